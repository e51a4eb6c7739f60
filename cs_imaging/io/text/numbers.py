"""Numbers as people spell them: with a decimal point or comma, in groups of thousands, complex, or as truth values."""

import re
from collections.abc import Iterable

_TRUTH = {"true": 1.0, "wahr": 1.0, "vrai": 1.0, "false": 0.0, "falsch": 0.0, "faux": 0.0}
_PLAIN_SIGNS = str.maketrans("−–", "--", "()'’")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)\s(?=\d{3}(?!\d))")
_SPACED_SIGN = re.compile(r"\s*([-+])\s*")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])d(?=[-+]?\d+$)")
# By the decimal mark: the other mark between groups of three digits.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_OTHER = {".": ",", ",": "."}


def number(cell: str, decimal: str) -> complex | None:
    """The value of a cell, or None if it holds none.

    >>> number("−1.234,5", ","), number("(1 - 2i)", "."), number("1,5", ".")
    (-1234.5, (1-2j), None)
    """
    text = cell.strip().lower()
    if text in _TRUTH:
        return _TRUTH[text]
    if text.startswith("(") and not text.endswith(("i)", "j)")):  # In accounts, brackets stand for a minus.
        return None
    text = _SPACED_SIGN.sub(r"\1", _SPACED_THOUSANDS.sub("", text.translate(_PLAIN_SIGNS)))
    if _OTHER[decimal] in text:
        if not _GROUPED[decimal].fullmatch(text):
            return None
        text = text.replace(_OTHER[decimal], "")
    text = _FORTRAN_EXPONENT.sub("e", text.replace(",", "."))
    try:
        if text.endswith(("i", "j")) and any(map(str.isdigit, text)):
            return complex(text[:-1].replace("+-", "-") + "j")
        return None if "_" in text else float(text)
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def decimal_mark(cells: Iterable[str]) -> tuple[str, str | None]:
    """The mark under which the cells are numbers, and a cell that shows the doubt if either would do.

    >>> decimal_mark(["1,250", "0,5"]), decimal_mark(["1,250", "980"])
    ((',', None), (',', '1,250'))
    """
    doubtful = None
    for cell in cells:
        if "," in cell or "." in cell:
            with_point, with_comma = number(cell, "."), number(cell, ",")
            if (with_point is None) != (with_comma is None):
                return "." if with_comma is None else ",", None
            if with_point is not None and "," in cell:
                doubtful = doubtful or cell
    return "," if doubtful else ".", doubtful
