"""From a text file to its table: the separator, and which lines are a title, the header and the numbers."""

import csv
import json
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.data.stored import Stored
from cs_imaging.errors import InputError
from cs_imaging.io.text.numbers import decimal_mark, is_number, number
from cs_imaging.io.text.table import Table
from cs_imaging.limits import parsing, require_memory

_HEAD_BYTES = 4096
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|\"?sep=)")  # A spreadsheet's #N/A or #DIV/0! is no comment.
_SPACED_IMAGINARY = re.compile(r" +([-+]) +(?=[\d.,]+(?:[eE][-+]?\d+)?[ij]\b)")
# The separator is judged by this many lines from the middle, and this many characters of each.
_SAMPLE_LINES, _SAMPLE_WIDTH = 30, 400
# Lines, and cells as Python strings, take about this many bytes for each byte of the file.
_BYTES_PER_BYTE = 30


@dataclass(frozen=True)
class _Row:
    """The cells of a line, with their values. `numeric` marks the cells that have one."""

    line: int
    cells: list[str]
    values: Array
    numeric: tuple[bool, ...]


def read(path: Path) -> dict[str, Stored] | None:
    """None if the file is not text, or holds no table of numbers."""
    with parsing(path, "text"):
        lines = _lines(path)
        filled = {at: line for at, line in enumerate(lines, 1) if line.strip(' \t,;|"') and not _COMMENT.match(line)}
        if not filled:
            return None
        separator = _separator(list(filled.values()), path)
        cells = {at: _cells(line, separator) for at, line in filled.items()}
        from_last = (cell for row in reversed(cells.values()) if is_number(row[-1]) for cell in row)
        decimal, doubtful = decimal_mark(from_last)
        if doubtful:
            raise InputError(
                f"{path} holds {doubtful}, whose comma may mark decimals or thousands. "
                "Save the numbers with a decimal point, and no separator of thousands."
            )
        rows = [_row(at, row, decimal) for at, row in cells.items()]
        kinds = Counter(row.numeric for row in reversed(rows) if any(row.numeric))
        if not kinds or 2 * kinds.total() < len(rows) - _SAMPLE_LINES:
            return None
        return {"": _table(rows, kinds.most_common(1)[0][0], lines, separator, path)}


def _lines(path: Path) -> list[str]:
    if path.is_dir():
        return []
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        encoding = json.detect_encoding(head)  # by the byte-order mark, or by where the zero bytes lie
        if _CONTROL.search(head.decode(encoding, "replace")):
            return []
        require_memory(_BYTES_PER_BYTE * path.stat().st_size, f"reading {path} as text")
        content = head + file.read()
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252" if encoding.startswith("utf-8") else encoding, "replace")
    return re.split(r"\r*\n|\r", text.replace("\ufeff", "").rstrip("\x1a"))


def _separator(lines: list[str], path: Path) -> str:
    """A space stands for any run of blanks."""
    start = max(0, len(lines) - _SAMPLE_LINES) // 2
    sample = [line[:_SAMPLE_WIDTH] for line in lines[start : start + _SAMPLE_LINES]]
    sample = [line for line in sample if any(map(str.isdigit, line))] or sample
    for separator in ";|\t":
        if 2 * sum(separator in line for line in sample) > len(sample):
            return separator

    def numeric_share(separator: str) -> float:
        return float(np.mean([is_number(cell) for line in sample for cell in _cells(line, separator) if cell]))

    with_commas, with_blanks = numeric_share(","), numeric_share(" ")
    pairs = [line.strip() for line in lines if re.fullmatch(r"\s*[-+−]?\d+(,\d+([eE][-+]?\d+)?)?\s*", line)]
    if 2 * len(pairs) > len(lines) and any("," in line for line in pairs):
        return _for_digits_around_a_comma(pairs, lines, path)
    return "," if with_commas > with_blanks or (with_commas == with_blanks and "," in "".join(sample)) else " "


def _for_digits_around_a_comma(pairs: list[str], lines: list[str], path: Path) -> str:
    """Lines such as 12,5 are one number with a decimal comma, or two whole numbers."""
    if any(re.search(r"^[-−]0,|,0\d|[eE]|^[^,]*$", line) for line in pairs):
        return " "
    first = next(index for index, line in enumerate(lines) if line.strip() == pairs[0])
    counts = np.diff([int(line.partition(",")[0].replace("−", "-")) for line in pairs])
    if (first and len(_cells(lines[first - 1], ",")) == 2) or (len(counts) > 1 and (counts == 1).all()):
        return ","
    raise InputError(
        f"{path} has lines such as {pairs[0]}, which may be one number or two. "
        "Save it with a decimal point, or with a header row that names both columns."
    )


def _cells(line: str, separator: str) -> list[str]:
    """Without the empty ones at the end."""
    if separator == " ":
        line = re.sub(r"[ \t]+", " ", _SPACED_IMAGINARY.sub(r"\1", line)).strip()
    cells = (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else line.split(separator)
    )
    while len(cells) > 1 and not cells[-1].strip():
        cells.pop()
    return cells


def _row(line: int, cells: list[str], decimal: str) -> _Row:
    if decimal == "." and "_" not in "".join(cells):
        try:
            return _Row(line, cells, np.array(cells, float), (True,) * len(cells))
        except ValueError:
            pass
    values = [number(cell, decimal) for cell in cells]
    numeric = tuple(value is not None for value in values)
    return _Row(line, cells, np.array([value for value in values if value is not None]), numeric)


def _table(rows: list[_Row], numeric: tuple[bool, ...], lines: list[str], separator: str, path: Path) -> Table:
    """The body runs from the first row that has its numbers in the usual cells to the last."""
    usual = [index for index, row in enumerate(rows) if row.numeric == numeric]
    first, last = usual[0], usual[-1]
    if len(usual) > 2 and _numbers_the_columns(rows[first], rows[first + 1 :]):
        first = usual[1]
    header = rows[first - 1] if first else None
    titled = header is not None and (not _is_data(header, numeric) or _numbers_the_columns(header, rows[first:]))
    body = [row for row in rows[first : last + 1] if not (header and titled and row.cells == header.cells)]
    beside = [*([header] if header and not titled else []), *rows[last + 1 :]]
    for row in [*body, *(row for row in beside if row is header or _starts_with_number(row))]:
        if row.numeric != numeric:
            raise _irregular(row, numeric, path)
    if skipped := [row.line for row in rows[last + 1 :]]:
        remarks.note(f"The text from line {skipped[0]} of {path} on is no part of its table, and was left out.")
    if worded := [str(at) for at, cell in enumerate(body[0].cells, 1) if cell.strip() and not numeric[at - 1]]:
        remarks.note(f"Column {' and '.join(worded[:8])} of {path} holds no numbers, and was left out.")

    above = lines[body[0].line - 2] if body[0].line > 1 else ""
    names = header.cells if header and not _COMMENT.match(above) else _cells(above.lstrip("#%/ "), separator)
    if (
        first > 1
        and len(numeric) > 1
        and len(rows[first - 2].cells) == len(numeric)
        and not any(rows[first - 2].numeric)
    ):
        names = rows[first - 2].cells  # The row between holds their units.
    if len(numeric) == 1:  # The one name may hold the separator.
        names = [separator.join(names)] if any(names) else []
    places = [at for at, is_numeric in enumerate(numeric) if is_numeric]
    array = np.array([row.values for row in body])
    return Table(
        name=str(path),
        shape=array.shape,
        dtype=array.dtype,
        array=array,
        columns=tuple(names[at].strip() for at in places) if len(names) == len(numeric) else (),
        places=tuple(at + 1 for at in places),
    )


def _is_data(row: _Row, numeric: tuple[bool, ...]) -> bool:
    """Whether the row above a table is its first, with a bad cell, and not a header."""
    spoilt = len(row.cells) == len(numeric) and 2 * sum(row.numeric) >= len(numeric) and row.cells[0].strip()
    return _starts_with_number(row) or bool(spoilt)


def _starts_with_number(row: _Row) -> bool:
    return next(numeric for cell, numeric in zip(row.cells, row.numeric, strict=True) if cell.strip())


def _numbers_the_columns(row: _Row, below: list[_Row]) -> bool:
    """Whether this is the header 0, 1, 2, … that pandas and spreadsheets give to columns with no names."""
    labels = [cell.strip() for cell in row.cells if cell.strip()]
    if len(row.cells) != len(below[0].cells) or not any(
        labels == [str(start + at) for at in range(len(labels))] for start in (0, 1)
    ):
        return False
    whole_below = any(each.cells[-1].strip().lstrip("-").isdigit() for each in below)
    return len(labels) > 2 or not row.cells[0].strip() or (labels[0] == "0" and not whole_below)


def _irregular(row: _Row, numeric: tuple[bool, ...], path: Path) -> InputError:
    wrong = next((at for at, pair in enumerate(zip(row.numeric, numeric, strict=False)) if pair == (False, True)), None)
    if wrong is None:
        fault = f"has {sum(row.numeric)} numbers in {len(row.cells)} cells, where others have {sum(numeric)}"
    else:
        fault = f"has {row.cells[wrong].strip()[:40]!r} in column {wrong + 1}, where others have a number"
    return InputError(f"line {row.line} of {path} {fault}. Correct that line, or export the table again.")
