"""Tables of numbers as text. `csv` splits the lines, and `table` knows what the columns mean."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import compress
from pathlib import Path

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.data.stored import Stored
from cs_imaging.errors import InputError
from cs_imaging.io.foreign import head_of
from cs_imaging.io.table import MOST_NAMED_ROWS, Table
from cs_imaging.limits import parsing, require_memory

BYTES_PER_BYTE = 30  # of memory, for each byte of the file
_SAMPLE_LINES = 30  # from the middle of the file, which show its separator and its columns of numbers

_COMMENT = re.compile(r"\s*+(#(?!N/A|[A-Z/0]+[!?])|%|//|sep=)")  # A spreadsheet's #N/A or #DIV/0! is no comment.
_TRUE, _FALSE = "true|wahr|vrai", "false|falsch|faux"
_HAS_VALUE = re.compile(rf"(?i)\d|{_TRUE}|{_FALSE}")
# Digits, perhaps in groups of three; then decimals after a point or a comma; then an exponent.
_REAL = r"[-+]?(?:(?:\d++(?:[\s.,'’\ufffd]\d{3}(?!\d))*+(?:\.\d*+|,\d++)?|[.,]\d++)(?:[ed][-+]?\d++)?|nan|inf)"
_NUMBER = re.compile(rf"(?i)\s*+(?:{_REAL}|\(?(?:{_REAL}\+?)?{_REAL}[ij]\)?|{_TRUE}|{_FALSE})\s*+")
_WITH_BRACKET_OR_UNIT = re.compile(rf"(?i)[\s\[({{$€£]*+{_REAL}(?<=\d)(?!\.)\D{{0,6}}")
_AS_IN_PYTHON = {_TRUE: "1", _FALSE: "0", r"[^\S\n]|['’\ufffd]": "", r"\+-": "-", "d": "e", r"i\b": "j"}
_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789", b"000000000")

# In a line such as 12,5 every comma could be a decimal mark.
_DECIMAL_COMMAS = re.compile(r"(?i)(\s*+([-+]?(\d++|[1-9]\d{0,2}(\.\d{3})+),\d++(e[-+]?\d+)?|[^\s,]++)(?!\S))++\s*+")
# It is one if the file has -0,5 or 1,05 or 1,5e3 or "1,5 2,5", or a line with one whole number.
_ONE_NUMBER = re.compile(r"(?im)-0,|,0\d|,\d++e|,\d++ ++[-\d]++,\d|\d\n *+-?\d++ *+$")
# It separates two columns if the first of them counts the rows, or if a header has a comma too.
_TWO_COLUMNS = re.compile(r"([^,]*\n)?(0,\d+\n)?1,\d+\n2,\d+\n3,|[^,]*+((?<!\d),|,\D)")
# A mark {0} cannot separate thousands in 1.25, 0.125, 1000.125 or .125, nor after a group with the other mark {1}.
_DECIMAL_MARK = r"[{0}](?:(?!\d{{3}}\b)|(?<=\b0.)|(?<=\d{{4}}.)|(?<!\d.))|[{1}]\d{{3}}[.,]\d"


def read(path: Path) -> dict[str, Stored] | None:
    """The run of rows that have numbers in the same cells. None if the file is not text, or has no numbers."""
    with parsing(path, "text"):
        if path.is_dir() or re.search(r"[\x00-\x08\x0e-\x19]", _decoded(head_of(path))):
            return None
        require_memory(BYTES_PER_BYTE * path.stat().st_size, f"reading {path} as text")
        text = re.sub(r"\r++\n?", "\n", re.sub("[−–]", "-", _decoded(path.read_bytes()).rstrip("\x1a")))
        lines = re.sub(r" ([-+]) +(?=[-+\d.,eE]++[ij]\b)", r"\1", text).split("\n")  # MATLAB writes 1 + 2i.
        sample = [line for line in lines if _HAS_VALUE.search(line) and not _COMMENT.match(line)]
        sample = sample[max(0, len(sample) - _SAMPLE_LINES) // 2 :][:_SAMPLE_LINES]
        separator = _separator(sample, text, path)
        rows = [row for _, row in _rows(sample, separator)]
        for cell in rows[len(rows) // 2] if rows else ():
            if _WITH_BRACKET_OR_UNIT.fullmatch(cell) and not _NUMBER.fullmatch(cell):
                raise InputError(f"{path} has cells such as {cell[:40]!r}. Save numbers with no bracket or unit.")
        if not (layouts := Counter(filter(any, (_layout(row, separator) for row in reversed(rows))))):
            return None
        return {"": _table(lines, separator, layouts.most_common(1)[0][0], path)}


def _decoded(content: bytes) -> str:
    """UTF-8, -16 or -32. A Windows code page has the same digits, and its letters beyond ASCII become U+FFFD."""
    return content.decode(json.detect_encoding(content), "replace")


def _separator(sample: list[str], text: str, path: Path) -> str:
    """The mark that most lines have. A space stands for any run of blanks."""
    separator = next((mark for mark in ";|\t," if 2 * sum(mark in line for line in sample) > len(sample)), " ")
    pairs = [line for line in sample if _DECIMAL_COMMAS.fullmatch(line)]
    if separator != "," or 2 * len(pairs) <= len(sample):
        return separator
    if _ONE_NUMBER.search(text):
        return " "
    if _TWO_COLUMNS.match(text):
        return ","
    raise InputError(
        f"{path} has lines such as {pairs[-1][:40]}, which may be one number or two. "
        "Save it with a decimal point, or with a header row that names both columns."
    )


def _rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """The cells of each row that is not blank, with the number of its line."""
    trimmed = (line.expandtabs(1).strip() for line in lines) if separator == " " else lines
    reader = csv.reader((f"{line}\n" for line in trimmed), delimiter=separator, skipinitialspace=True)
    return ((reader.line_num, row) for row in reader if "".join(row).strip())


def _layout(row: list[str], separator: str) -> bytes:
    """A flag for each cell that holds a number. Remarks may follow the last, unless only blanks set them apart."""
    flags = _numeric_cells("\0".join(row).encode().translate(_DIGITS_AS_ZEROS))
    return flags if separator == " " else flags.rstrip(b"\0")


@lru_cache(256)
def _numeric_cells(row: bytes) -> bytes:
    """Most rows differ only in their digits, so few are looked at."""
    return b"" if _COMMENT.match(text := row.decode()) else bytes(map(bool, map(_NUMBER.fullmatch, text.split("\0"))))


def _table(lines: list[str], separator: str, usual: bytes, path: Path) -> Table:
    """The rows with the `usual` layout. Text above them is a title or a header, and text below them a footer.

    A `stray` row is one that would be a damaged row of numbers, if a usual row came after it.
    """
    headers: list[list[str]] = []
    labels: list[str] = []
    cells, width, stray = bytearray(), 0, None
    for line, row in _rows(lines, separator):
        layout = _layout(row, separator)
        if not width and _is_default_header(row, lines[line : line + _SAMPLE_LINES]) and not any(map(all, headers)):
            headers, stray = [row], None
        elif layout == usual and not stray:
            cells += "\n".join(compress(row, usual)).encode() + b"\n"
            width = len(row)
            if not usual[0] and len(labels) < MOST_NAMED_ROWS:
                labels.append(row[0])
        elif layout == usual or (width and any(layout) and (layout[0] or not row[0])):
            line, row = stray or (line, row)
            fault = f"{separator.join(row)[:60]!r}, does not have its numbers where the others have their {sum(usual)}"
            raise InputError(f"line {line} of {path}, {fault}. Correct that line, or export the table again.")
        elif not width:
            headers = [*headers[-1:], [*filter(None, [row[0].lstrip("#%/ ")]), *row[1:]] if row[0] else row]
            is_data = 2 * sum(layout) >= sum(usual) and (len(layout) == len(usual) or all(layout))
            stray = (line, row) if is_data else None
        elif not (_COMMENT.match(row[0]) or row in headers):
            stray = stray or (line, row)
    if stray:
        remarks.note(f"The text from line {stray[0]} of {path} on is no part of its table, and was left out.")
    if separator == " ":  # A unit stands apart from its name, and so do the words of a single column's name.
        headers = [[" ".join(row)] if width == 1 else [name for name in row if name[:1] not in "(["] for row in headers]
    headers = [row for row in headers if len(row) == width or (separator != " " and len(row) >= len(usual))]
    lines.clear()  # They take most of the memory.
    values = _values(cells.decode().lower(), sum(usual), separator, path)
    return Table.of(str(path), values, usual.ljust(width, b"\0"), headers, labels)


def _is_default_header(row: list[str], below: list[str]) -> bool:
    """Whether this is the 0, 1, 2, … with which pandas heads columns that have no names, and not a row of values."""
    names, start = [cell for cell in row if cell], row[:2] == ["", "1"]  # R counts from 1.
    is_unlike = len(names) > 2 or not row[0] or all("." in line for line in below if line)
    return names == [str(start + at) for at in range(len(names))] and is_unlike and any(below)


def _values(text: str, columns: int, separator: str, path: Path) -> Array:
    """(row, column), from a cell on each line."""
    for spelling, plain in _AS_IN_PYTHON.items() if re.search(r"[^-+\d.,e\n]", text) else ():
        text = re.sub(spelling, plain, text)
    point, comma = (re.search(_DECIMAL_MARK.format(*marks), text) for marks in (".,", ",."))
    if point and comma:
        raise InputError(f"{path} has both decimal points and decimal commas. Save all numbers with a decimal point.")
    if not (point or comma) and (doubtful := re.search(r"(?m)^.*([.,]).*", text)):  # Three digits follow each mark.
        marked = np.reshape([doubtful[1] in cell[0] for cell in re.finditer(".+", text)], (-1, columns))
        mixed, comma = (marked != marked[0]).any(), re.search(",", text)  # Whole numbers among them suggest thousands.
        if (mixed or separator != ";") if comma else (mixed and separator != ","):
            raise InputError(
                f"{path} holds {doubtful[0]}, whose {'comma' if comma else 'point'} may mark decimals or thousands. "
                "Save the numbers with no separator of thousands, and with more or fewer decimals than three."
            )
    text = text.replace(".", "").replace(",", ".") if comma else text.replace(",", "")
    return np.loadtxt(io.BytesIO(text.encode()), complex if "j" in text else float).reshape(-1, columns)
