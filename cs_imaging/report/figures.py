"""The report's pictures and plots, each as an address that holds its own data."""

from __future__ import annotations

import io
import itertools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging._display import data_uri, png_uri, stems_uri, white_level
from cs_imaging._text import printable
from cs_imaging.report.contents import Row, grouped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Error maps share one scale, which ends at this percentile of a typical method's errors. Higher shows less of the best.
_ERROR_PERCENTILE = 99.5
_ERROR_COLOURS = "inferno"
# Okabe and Ito's colours, which readers with any kind of colour vision tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
_DASHES = ("-", "--", ":", "-.")


@dataclass(frozen=True)
class Scale:
    """One grey scale and one error scale for a set of pictures. A vector is plotted, between the same limits."""

    black: float
    white: float
    largest_error: float

    @classmethod
    def of(cls, reference: Array, pictures: Sequence[Array], white: float | None) -> Scale:
        shown = _real(reference)
        white = white or (white_level(shown) if shown.ndim > 1 else float(np.abs(shown).max()) or 1.0)
        errors = [np.percentile(_error(picture, reference), _ERROR_PERCENTILE) for picture in pictures]
        typical = float(np.median([error for error in errors if error > 0] or [white]))
        return cls(-white if shown.min() < -white / 4 else 0.0, white, float(f"{typical:.1g}"))

    def picture(self, plane: Array) -> str:
        if plane.ndim == 1:
            return stems_uri(_real(plane), self.black, self.white)
        return png_uri((_real(plane) - self.black) / (self.white - self.black))

    def error_map(self, plane: Array, reference: Array) -> str:
        error = _error(plane, reference)
        return stems_uri(error, 0, 2 * self.largest_error) if plane.ndim == 1 else _coloured(error / self.largest_error)


def colour_bar() -> str:
    return _coloured(np.linspace(0, 1, 128)[None])


def convergence(rows: Sequence[Row], methods: Sequence[str]) -> list[str]:
    """The relative change by iteration and by time, for the methods that iterate."""
    plots = []
    for label in ("Iteration", "Seconds in the solver"):
        axes = _axes(label, "Relative change", xscale="log", yscale="log")
        for row in rows:
            steps = [(count, step) for count, step in enumerate(row.history, 1) if step.get("change")]
            places = [count if label == "Iteration" else step["seconds"] for count, step in steps]
            if steps:
                style = _style(row.method, methods)
                axes.plot(places, [step["change"] for _, step in steps], marker="." * (len(steps) < 20), **style)
        if axes.lines:
            plots.append(_svg(axes))
    return plots


def sweeps(rows: Sequence[Row], methods: Sequence[str]) -> list[str]:
    """Mean PSNR against the ratio at each noise level, or against the noise if there is only one ratio."""
    along, fixed = ("ratio", "noise") if len({row.ratio for row in rows}) > 1 else ("noise", "ratio")
    scored = [row for row in rows if row.psnr is not None and math.isfinite(row.psnr)]
    if len({getattr(row, along) for row in scored}) < 2:
        return []
    plots = []
    for level, at_level in grouped(scored, lambda row: getattr(row, fixed)).items():
        axes = _axes(f"{along.capitalize()}, at {fixed} {level:g}", "PSNR (dB)")
        for method, runs in grouped(at_level, lambda row: row.method).items():
            points = sorted(grouped(runs, lambda row: getattr(row, along)).items())
            means = [statistics.fmean(row["psnr"] for row in seeds) for _, seeds in points]
            axes.plot([place for place, _ in points], means, marker="o", **_style(method, methods))
        plots.append(_svg(axes))
    return plots


def _real(plane: Array) -> Array:
    return np.abs(plane) if np.iscomplexobj(plane) else plane


def _error(plane: Array, reference: Array) -> Array:
    error = np.abs(plane.astype(np.result_type(plane.dtype, float)) - reference)
    return np.sqrt(np.mean(error**2, axis=-1)) if error.ndim == 3 else error


def _coloured(values: Array) -> str:
    from matplotlib import colormaps

    return png_uri(colormaps[_ERROR_COLOURS](np.clip(values, 0, 1))[..., :3])


def _axes(xlabel: str, ylabel: str, **settings: Any) -> Axes:
    from matplotlib.figure import Figure

    axes = Figure((5.6, 3.2), layout="constrained").add_subplot(xlabel=xlabel, ylabel=ylabel, **settings)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e8e8e8")
    return axes


def _style(method: str, methods: Sequence[str]) -> dict[str, Any]:
    styles = list(itertools.product(_DASHES, _COLOURS))
    dashes, colour = styles[methods.index(method) % len(styles)]
    return {"color": colour, "linestyle": dashes, "label": printable(method).replace("$", r"\$")}


def _svg(axes: Axes) -> str:
    file = io.BytesIO()
    axes.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    axes.figure.canvas.print_figure(file, format="svg", metadata={"Date": None})
    return data_uri("image/svg+xml", file.getvalue())
