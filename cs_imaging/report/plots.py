"""The report's plots: convergence, a score over a sweep, and the phase transition."""

from __future__ import annotations

import io
import itertools
import math
import statistics
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cs_imaging._display import data_uri
from cs_imaging._text import printable
from cs_imaging.report.contents import Row, Setting, grouped, setting_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with any kind of colour vision tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
_DASHES = ("-", "--", "-.")
# A smaller change is rounding, and is drawn as this.
_LEAST_CHANGE = 1e-8
_MAPS_IN_A_ROW = 3


def convergence(rows: Sequence[Row], methods: Sequence[str]) -> Figure | None:
    """The relative change by iteration and by time. Each line spans its run's whole time, dotted between iterations."""
    rows = [row for row in rows if row.curve and row.seconds]
    if not rows:
        return None
    figure = _figure(5.6, 5.2 + 0.2 * len(rows))
    by_count, by_time = figure.subplots(2)
    for row in rows:
        seconds, changes, stages = zip(*row.curve, strict=True)
        heights, style = np.maximum(changes, _LEAST_CHANGE), _style(row.method, methods)
        starts = [index for index, stage in enumerate(stages) if index == 0 or stage != stages[index - 1]]
        marks = {"marker": "o", "markersize": 4, "markerfacecolor": "white", "markevery": starts}
        by_count.plot(range(1, len(heights) + 1), heights, **style, **marks)
        if len(starts) > 1:
            style["label"] += ": " + _plain(textwrap.shorten(", ".join(dict.fromkeys(stages)), 60, placeholder=" …"))
        by_time.plot(seconds, heights, **style, **marks)
        for ends, height in ((0, seconds[0]), heights[0]), ((seconds[-1], row["seconds"]), heights[-1]):
            by_time.plot(ends, [height] * 2, ":", color=style["color"], linewidth=1)
        by_time.plot(row["seconds"], heights[-1], "s", markersize=4, color=style["color"])
    by_count.set_xscale("log")
    by_time.set_xscale("function", functions=(lambda time: np.sqrt(np.abs(time)), np.square))
    longest = max(row["seconds"] for row in rows)
    by_time.set_xlim(0, 1.05 * longest)
    by_time.set_xticks(sorted({float(f"{fraction * longest:.1g}") for fraction in (0, 0.02, 0.1, 0.25, 0.5, 0.75)}))
    for axes, label in (by_count, "Iteration"), (by_time, "Seconds (square-root scale)"):
        axes.set_yscale("log")
        _dress(axes, label, "Relative change")
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    figure.legend(*by_time.get_legend_handles_labels(), loc="outside lower left", frameon=False, fontsize="small")
    return figure


def sweeps(rows: Sequence[Row]) -> list[Figure]:
    """The phase transition of a generator's trials, or else the mean PSNR along what was varied."""
    methods = list(grouped(rows, lambda row: row.method))
    settings = [dict(setting) for setting in grouped(rows, lambda row: row.setting)]
    names = dict.fromkeys(name for setting in settings for name in setting)
    varied = [name for name in names if len({setting.get(name) for setting in settings} - {None}) > 1]
    varied.sort(key="pattern".__eq__)  # A curve runs along a number, if one was varied.
    rows = [row for row in rows if set(varied) <= dict(row.setting).keys()]
    if not varied:
        return []
    if rows[0].recovered is None:
        scored = [row for row in rows if row.psnr is not None and math.isfinite(row.psnr)]
        parts = grouped(scored, lambda row: _without(row.setting, varied[:1]))
        return [_curves(part, varied[0], fixed, "psnr", methods) for fixed, part in parts.items()]
    parts = grouped(rows, lambda row: _without(row.setting, varied[:2]))
    if len(varied) == 1:
        return [_curves(part, varied[0], fixed, "recovered", methods) for fixed, part in parts.items()]
    return [_maps(part, varied[0], varied[1], fixed) for fixed, part in parts.items()]


def svg_uri(figure: Figure) -> str:
    file = io.BytesIO()
    figure.savefig(file, format="svg", metadata={"Date": None}, transparent=True)
    return data_uri("image/svg+xml", file.getvalue())


def _curves(rows: list[Row], along: str, fixed: Setting, score: str, methods: Sequence[str]) -> Figure:
    figure = _figure(6, 3.4)
    axes = figure.add_subplot()
    for method, runs in grouped(rows, lambda row: row.method).items():
        points = sorted(grouped(runs, lambda row: row[along]).items())
        places = [_plain(place) if isinstance(place, str) else place for place, _ in points]
        means = [statistics.fmean(getattr(row, score) for row in seeds) for _, seeds in points]
        (line,) = axes.plot(places, means, marker="o", **_style(method, methods))
        if isinstance(places[0], str):  # Nothing lies between two names.
            line.set_linestyle("")
    if score == "recovered":
        axes.set_ylim(-0.04, 1.04)
    label = along.capitalize() + (f", at {setting_text(fixed)}" if fixed else "")
    _dress(axes, label, "Success rate" if score == "recovered" else "PSNR (dB)")
    axes.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _maps(rows: list[Row], across: str, up: str, fixed: Setting) -> Figure:
    """For each method, the success rate over two parameters, with a line where it is a half."""
    by_method = grouped(rows, lambda row: row.method)
    columns, lines = min(len(by_method), _MAPS_IN_A_ROW), math.ceil(len(by_method) / _MAPS_IN_A_ROW)
    figure = _figure(1 + 2.6 * columns, 2.9 * lines)
    ticks = [sorted({row[name] for row in rows}) for name in (across, up)]
    for number, (method, runs) in enumerate(by_method.items(), 1):
        points = grouped(runs, lambda row: (row[across], row[up]))
        rates = np.array([[np.mean([row.recovered for row in points[x, y]]) for x in ticks[0]] for y in ticks[1]])
        axes = figure.add_subplot(lines, columns, number, xlabel=_plain(across), ylabel=_plain(up))
        image = axes.imshow(rates, origin="lower", aspect="auto", cmap="Blues", vmin=0, vmax=1)
        if rates.min() < 0.5 < rates.max():
            axes.contour(rates, [0.5], colors=_COLOURS[1])
        for axis, values in zip((axes.xaxis, axes.yaxis), ticks, strict=True):
            shown = range(0, len(values), math.ceil(len(values) / 6))
            axis.set_ticks(shown, [_plain(setting_text((("", values[index]),)).strip()) for index in shown])
        axes.set_title(_plain(method), fontsize="medium")
    figure.colorbar(image, ax=figure.axes, label="Success rate")
    figure.suptitle(_plain(setting_text(fixed)))
    return figure


def _without(setting: Setting, names: list[str]) -> Setting:
    return tuple(item for item in setting if item[0] not in names)


def _figure(width: float, height: float) -> Figure:
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def _dress(axes: Axes, xlabel: str, ylabel: str) -> None:
    axes.set(xlabel=_plain(xlabel), ylabel=ylabel)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e8e8e8")


def _style(method: str, methods: Sequence[str]) -> dict[str, Any]:
    styles = list(itertools.product(_DASHES, _COLOURS))
    dashes, colour = styles[methods.index(method) % len(styles)]
    # A legend leaves out a label that starts with an underscore.
    return {"color": colour, "linestyle": dashes, "label": " " + _plain(method)}


def _plain(text: str) -> str:
    """Matplotlib would set what stands between dollar signs as a formula."""
    return printable(text).replace("$", r"\$")
