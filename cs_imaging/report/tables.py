"""Tables in which a user's text stays text. CSV and JSON hold every run; the others are summaries."""

import csv
import io
import json
import re
import unicodedata
from typing import Any

from cs_imaging._text import printable, strict_json
from cs_imaging.report.contents import Contents
from cs_imaging.report.summary import summarise

_LATEX = {letter: "\\" + letter for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # After a line's end, LaTeX would read these two as its arguments.
    "*": "{*}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "−": "$-$",
}


def as_text(contents: Contents) -> str:
    columns, lines = summarise(contents.rows)
    table = [[column.heading for column in columns], *([cell.text for cell in line] for line in lines)]
    widths = [max(map(len, texts)) for texts in zip(*table, strict=True)]
    forms = [f"{'>' if column.form else '<'}{width}" for column, width in zip(columns, widths, strict=True)]
    return "\n".join("  ".join(map(format, line, forms)).rstrip() for line in table)


def as_json(contents: Contents) -> str:
    return strict_json(contents.records()) + "\n"


def as_csv(contents: Contents) -> str:
    file, records = io.StringIO(), contents.records()
    writer = csv.writer(file)
    writer.writerow(records[0])
    writer.writerows(map(_csv_cell, record.values()) for record in records)
    return file.getvalue()


def _csv_cell(value: Any) -> Any:
    if isinstance(value, dict):
        value = json.dumps(json.loads(strict_json(value)))
    if not isinstance(value, str):
        return value
    # A spreadsheet runs a cell that starts like a formula, and in many countries it splits cells at semicolons.
    return re.sub(r"""(^|;)(?=[ "]*[=+\-@])""", r"\1'", printable(value))


def as_markdown(contents: Contents) -> str:
    columns, lines = summarise(contents.rows)
    table = [
        [column.heading for column in columns],
        ["---:" if column.form else "---" for column in columns],
        *([f"**{cell.text}**" if cell.best else _markdown(cell.text) for cell in line] for line in lines),
    ]
    remarks = (f"- {_markdown(remark)}\n" for remark in (*contents.warnings, *contents.notes))
    return "".join(f"| {' | '.join(line)} |\n" for line in table) + "\n" + "".join(remarks)


def _markdown(text: str) -> str:
    text = re.sub(r"([\\`*_\[\]|$~])", r"\\\1", printable(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def as_latex(contents: Contents) -> str:
    """A `tabular` that needs the booktabs package."""
    columns, lines = summarise(contents.rows)
    body = ([rf"\textbf{{{_latex(cell.text)}}}" if cell.best else _latex(cell.text) for cell in line] for line in lines)
    parts = [
        *(f"% {_latex(remark)}" for remark in (*contents.warnings, *contents.notes)),
        rf"\begin{{tabular}}{{{''.join('r' if column.form else 'l' for column in columns)}}}",
        r"\toprule",
        " & ".join(column.heading for column in columns) + r" \\",
        r"\midrule",
        *(" & ".join(line) + r" \\" for line in body),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(parts) + "\n"


def _latex(text: str) -> str:
    """Beyond Latin-1, pdfLaTeX stops at most letters."""
    letters = unicodedata.normalize("NFKC", printable(text))
    return "".join(_LATEX.get(letter, letter if ord(letter) < 256 else "?") for letter in letters)


FORMATS = {".csv": as_csv, ".json": as_json, ".md": as_markdown, ".tex": as_latex}
