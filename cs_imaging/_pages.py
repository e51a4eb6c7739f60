"""Web pages from `templates/`. Each is one file that needs no other, and in which users' text stays text."""

import re
from typing import Any

from cs_imaging._text import printable


def render(template: str, **values: Any) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cs_imaging"),
        autoescape=True,
        finalize=_as_text,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["file_stem"] = _file_stem
    return environment.get_template(template).render(values)


def _as_text(value: Any) -> Any:
    """Spell out control characters. Megabytes of pictures have none, and are not gone through letter by letter."""
    is_safe = hasattr(value, "__html__") or (isinstance(value, str) and value.isprintable())
    return value if is_safe else printable(value)


def _file_stem(title: str) -> str:
    """How the files that are saved from a page begin.

    >>> _file_stem("tête 1.nii.gz"), _file_stem("..")
    ('tête-1', 'input')
    """
    return re.sub(r"\W+", "-", re.sub(r"\.\w+(\.gz)?$", "", title)).strip("-") or "input"
