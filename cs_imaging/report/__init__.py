"""A comparison as a web page, or as a table for a spreadsheet, a program or a paper."""

from pathlib import Path

from cs_imaging.io.atomic import PathLike, replacing
from cs_imaging.report import page, tables
from cs_imaging.report.contents import Contents, Row

__all__ = ["FORMATS", "Contents", "Row", "save"]

FORMATS = {".html": page.as_html, **tables.FORMATS}


def save(path: PathLike, contents: Contents) -> None:
    text = FORMATS[Path(path).suffix.lower()](contents)
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")
