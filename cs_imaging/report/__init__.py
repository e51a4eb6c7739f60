"""A comparison as a web page, or as a table for a spreadsheet, a program or a paper."""

import os
from collections.abc import Iterable
from pathlib import Path

from cs_imaging.errors import InputError, unknown_name
from cs_imaging.io.atomic import PathLike, replacing, require_writable
from cs_imaging.report import page, tables
from cs_imaging.report.contents import Contents, Row

__all__ = ["FORMATS", "Contents", "Row", "check_output", "save"]

FORMATS = {".html": page.as_html, **tables.FORMATS}


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work, a report that could not be written or that would replace an input."""
    path = Path(path)
    if path.suffix.lower() not in FORMATS:
        raise unknown_name("report suffix", path.suffix, FORMATS)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if os.path.realpath(path) in map(os.path.realpath, inputs):
        raise InputError(f"{path} is an input, and would be lost. Choose another name.")
    require_writable(path)


def save(path: PathLike, contents: Contents) -> None:
    check_output(path)
    text = FORMATS[Path(path).suffix.lower()](contents)
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")
