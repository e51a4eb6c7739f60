"""The report as one HTML file that needs no other, and its short form for a notebook."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from cs_imaging import __version__
from cs_imaging._display import data_uri, figures_html
from cs_imaging._text import options_text, printable
from cs_imaging.report import figures, tables
from cs_imaging.report.contents import Contents, Row, grouped
from cs_imaging.report.summary import summarise

_DOWNLOADS = {".csv": "CSV", ".json": "JSON", ".md": "Markdown", ".tex": "LaTeX"}


@dataclass(frozen=True)
class _Panel:
    name: str
    picture: str
    score: str = ""
    error_map: str | None = None


def as_html(contents: Contents) -> str:
    methods = list(grouped(contents.rows, lambda row: row.method))
    settings = []
    for rows in _first_seeds(contents):
        panels, scale = _panels(contents, rows)
        settings.append(
            {
                "name": "" if rows[0].ratio is None else f"ratio {rows[0].ratio:g}, noise {rows[0].noise:g}",
                "panels": panels,
                "scale": scale,
                "plotted": any(row.picture is not None and row.picture.ndim == 1 for row in rows),
                "curves": figures.convergence(rows, methods),
                "options": [(row, options_text(row.options)) for row in rows if not row.error],
            }
        )
    downloads = [
        (name, suffix, data_uri("text/plain;charset=utf-8", tables.FORMATS[suffix](contents).encode()))
        for suffix, name in _DOWNLOADS.items()
    ]
    return _rendered(
        "page.html",
        contents,
        methods=methods,
        seeds=len({row.seed for row in contents.rows}),
        settings=settings,
        sweeps=figures.sweeps(contents.rows, methods),
        colour_bar=figures.colour_bar(),
        downloads=downloads,
        version=__version__,
    )


def as_notebook_html(contents: Contents) -> str:
    panels, _ = _panels(contents, _first_seeds(contents)[0])
    pictures = figures_html((f"{panel.name} {panel.score}", panel.picture) for panel in panels)
    return _rendered("table.html", contents) + pictures


def _first_seeds(contents: Contents) -> list[list[Row]]:
    rows = (row for row in contents.rows if row.seed == contents.rows[0].seed)
    return list(grouped(rows, lambda row: (row.ratio, row.noise)).values())


def _panels(contents: Contents, rows: list[Row]) -> tuple[list[_Panel], figures.Scale | None]:
    """The truth and the estimates. With no truth, the estimate with the least held-out error is the reference."""
    shown = [(row, row.picture) for row in rows if row.picture is not None]
    if not shown:
        return [], None
    reference = contents.truth
    if reference is None:
        _, reference = min(shown, key=lambda pair: math.inf if pair[0].held_out is None else pair[0].held_out)
    scale = figures.Scale.of(reference, [picture for _, picture in shown], contents.white)
    panels = [] if contents.truth is None else [_Panel("Truth", scale.picture(reference))]
    for row, picture in shown:
        error_map = None if picture is reference else scale.error_map(picture, reference)
        panels.append(_Panel(row.label, scale.picture(picture), _score(row), error_map))
    return panels, scale


def _score(row: Row) -> str:
    if row.psnr is not None:
        return f"{row.psnr:.2f} dB"
    return "" if row.held_out is None else f"held-out {row.held_out:#.4g}"


def _rendered(template: str, contents: Contents, **values: Any) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cs_imaging.report"),
        autoescape=True,
        finalize=lambda value: value if hasattr(value, "__html__") else printable(value),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    columns, lines = summarise(contents.rows)
    return environment.get_template(template).render(contents=contents, columns=columns, lines=lines, **values)
