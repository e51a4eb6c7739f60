"""The report as one HTML file that needs no other, and its short form for a notebook."""

from typing import Any

import numpy as np

from cs_imaging import __version__
from cs_imaging._display import data_uri, figures_html, png_uri
from cs_imaging._pages import render
from cs_imaging._text import options_text
from cs_imaging.report import gallery, plots, summary, tables
from cs_imaging.report.contents import Contents, grouped, row_warnings

_DOWNLOADS = {".csv": "CSV", ".json": "JSON", ".md": "Markdown", ".tex": "LaTeX"}


def as_html(contents: Contents) -> str:
    methods, cases = list(grouped(contents.rows, lambda row: row.method)), gallery.cases(contents)
    curves = (plots.convergence(case.rows, methods) for case in cases)
    downloads = [
        (name, suffix, data_uri("text/plain;charset=utf-8", tables.FORMATS[suffix](contents).encode()))
        for suffix, name in _DOWNLOADS.items()
    ]
    return _rendered(
        "report.html",
        contents,
        methods=methods,
        cases=cases,
        all_cases=len({row.trial for row in contents.rows}),
        curves=[figure and plots.svg_uri(figure) for figure in curves],
        sweeps=[plots.svg_uri(figure) for figure in plots.sweeps(contents.rows)],
        grey_bar=png_uri(np.linspace(0, 1, 128)[None]),
        colour_bar=gallery.error_colours(np.arange(100)[None] / 89),  # The last tenth lies beyond the scale.
        options_text=options_text,
        downloads=downloads,
        version=__version__,
    )


def as_notebook_html(contents: Contents) -> str:
    case = gallery.cases(contents)[0]
    shown = [(f"{panel.name} {panel.score}", panel.views["picture"][case.scene.first_shown]) for panel in case.panels()]
    return _rendered("table.html", contents) + figures_html(shown)


def _rendered(template: str, contents: Contents, **values: Any) -> str:
    warnings = row_warnings(contents.rows)
    return render(template, contents=contents, tables=summary.tables(contents), row_warnings=warnings, **values)
