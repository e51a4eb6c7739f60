"""Tables in which a user's text stays text. CSV and JSON hold every run; the others are summaries."""

import csv
import io
import json
import re
import unicodedata
from typing import Any

from cs_imaging._text import printable, strict_json
from cs_imaging.report.contents import Contents, row_warnings
from cs_imaging.report.summary import Table, tables

_LATEX_SYMBOLS = {
    **{letter: "\\" + letter for letter in "&%$#_{}"},
    **{letter: f"${letter}$" for letter in "<>|"},
    **{letter: f"{{{letter}}}" for letter in "[*"},  # After a line's end, LaTeX would read these as its arguments.
    **{letter: f"$\\{unicodedata.name(letter).split()[-1].lower()}$" for letter in "αβγδεζηθικμνξπρστυφχψω"},
    "λ": r"$\lambda$",  # Unicode spells it "lamda".
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': "''",
    "±": r"$\pm$",
    "×": r"$\times$",
    "°": r"$^\circ$",
    "ℓ": r"$\ell$",
    "ß": r"\ss{}",
    "ø": r"\o{}",
}
_LATEX_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0307\u0308\u030a\u030c\u0327", "`'^~=.\"rvc", strict=True))


def as_text(contents: Contents) -> str:
    return "\n\n".join(map(_text_table, tables(contents)))


def _text_table(table: Table) -> str:
    texts = [[column.heading for column in table.columns], *([cell.text for cell in line] for line in table.lines)]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    forms = [f"{'>' if column.form else '<'}{width}" for column, width in zip(table.columns, widths, strict=True)]
    return "\n".join([*("  ".join(map(format, line, forms)).rstrip() for line in texts), *map(printable, table.legend)])


def as_json(contents: Contents) -> str:
    return strict_json(contents.records()) + "\n"


def as_csv(contents: Contents) -> str:
    file, records = io.StringIO(), contents.records()
    writer = csv.writer(file)
    writer.writerow(map(_csv_cell, records[0]))
    writer.writerows(map(_csv_cell, record.values()) for record in records)
    return file.getvalue()


def _csv_cell(value: Any) -> Any:
    if isinstance(value, list):
        value = " ".join(value)
    if isinstance(value, dict):
        value = json.dumps(json.loads(strict_json(value)))
    if not isinstance(value, str):
        return value
    # A spreadsheet runs a cell that starts like a formula, and in many countries it splits cells at semicolons.
    return re.sub(r"""(^|;)(?=[ "]*[=+\-@])""", r"\1'", printable(value))


def as_markdown(contents: Contents) -> str:
    remarks = "".join(f"- {_markdown(remark)}\n" for remark in _remarks(contents))
    return "\n".join([*map(_markdown_table, tables(contents)), remarks])


def _markdown_table(table: Table) -> str:
    texts = [
        [_markdown(column.heading) for column in table.columns],
        ["---:" if column.form else "---" for column in table.columns],
        *([f"**{cell.text}**" if cell.best else _markdown(cell.text) for cell in line] for line in table.lines),
    ]
    legend = f"\n{_markdown(' '.join(table.legend))}\n" if table.legend else ""
    return "".join(f"| {' | '.join(line)} |\n" for line in texts) + legend


def _markdown(text: str) -> str:
    text = re.sub(r"([\\`*_\[\]|$~])", r"\\\1", printable(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def as_latex(contents: Contents) -> str:
    """A `tabular` for each table. They need the booktabs package."""
    remarks = "".join(f"% {printable(remark)}\n" for remark in _remarks(contents))
    return remarks + "\n".join(map(_latex_table, tables(contents)))


def _latex_table(table: Table) -> str:
    body = ([rf"\textbf{{{_latex(c.text)}}}" if c.best else _latex(c.text) for c in line] for line in table.lines)
    parts = [
        rf"\begin{{tabular}}{{{''.join('r' if column.form else 'l' for column in table.columns)}}}",
        r"\toprule",
        " & ".join(_latex(column.heading) for column in table.columns) + r" \\",
        r"\midrule",
        *(" & ".join(line) + r" \\" for line in body),
        r"\bottomrule",
        *(rf"\multicolumn{{{len(table.columns)}}}{{l}}{{\footnotesize {_latex(text)}}} \\" for text in table.legend),
        r"\end{tabular}",
    ]
    return "\n".join(parts) + "\n"


def _latex(text: str) -> str:
    r"""ASCII that pdfLaTeX sets with no further package. A letter that its fonts lack is given by its code point.

    >>> print(_latex("tête_1 λ 脑"))
    t\^{e}te\_1 $\lambda$ (U+8111)
    """
    return "".join(map(_latex_letter, unicodedata.normalize("NFC", printable(text))))


def _latex_letter(letter: str) -> str:
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and len(accents) == 1 and accents[0] in _LATEX_ACCENTS:
        return f"\\{_LATEX_ACCENTS[accents[0]]}{{{base}}}"
    return _LATEX_SYMBOLS.get(letter, letter if letter.isascii() else f"(U+{ord(letter):04X})")


def _remarks(contents: Contents) -> list[str]:
    return [*contents.warnings, *row_warnings(contents.rows), *contents.notes]


FORMATS = {".csv": as_csv, ".json": as_json, ".md": as_markdown, ".tex": as_latex}
