"""A comparison as one figure for a paper: each method's picture above its error, with a zoomed inset."""

import io
from typing import Any

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging._display import real_values
from cs_imaging._text import printable
from cs_imaging.errors import InputError
from cs_imaging.report.contents import Contents
from cs_imaging.report.gallery import Case, cases, error_size

SUFFIXES = (".png", ".pdf", ".svg")

# More sets of measurements would not fit a page.
_MAX_CASES = 6
_PANEL_INCHES = 2.0
_DOTS_PER_INCH = 200
# The zoomed region's side, over the picture's.
_REGION = 0.16
# The inset's side, over the picture's.
_INSET = 0.4
_FRAME: dict[str, Any] = {"edgecolor": "#ffd24a", "linewidth": 0.8}
# Journals want fonts that can be embedded and edited, and a label such as "$1" is no formula.
_STYLE: Any = {"font.size": 8, "axes.titlesize": 8, "pdf.fonttype": 42, "text.parse_math": False}


def as_figure(contents: Contents, suffix: str) -> bytes:
    import matplotlib
    from matplotlib.figure import Figure

    drawable = [case for case in cases(contents) if case.reference is not None and not case.plotted]
    if not (shown := drawable[:_MAX_CASES]):
        raise InputError("there is no picture to draw. Save the report as .html, which plots vectors too.")
    rows, columns = np.asarray(shown[0].reference).shape[1:3]
    width = max(len(case.rows) + (case.scene.truth is not None) for case in shown) * _PANEL_INCHES + 0.7
    height = 2 * _PANEL_INCHES * min(rows / columns, 2) + 0.6
    with matplotlib.rc_context(_STYLE):
        figure = Figure((width, height * len(shown)), layout="constrained")
        for strip, case in zip(figure.subfigures(len(shown), squeeze=False)[:, 0], shown, strict=True):
            _draw(strip, case)
            if len(drawable) > 1:
                strip.suptitle(printable(case.name), x=0.005, ha="left", weight="bold")
        if len(drawable) > len(shown):
            figure.supxlabel(f"The first {len(shown)} cases. The table has all.")
        figure.savefig(file := io.BytesIO(), format=suffix[1:], dpi=_DOTS_PER_INCH)
    return file.getvalue()


def _draw(strip: Any, case: Case) -> None:
    """With no truth, the errors are differences from the estimate that predicts the held-out samples best."""
    assert case.reference is not None
    assert case.scale is not None
    scale, reference, has_truth = case.scale, case.reference[case.scene.first_shown], case.scene.truth is not None
    pictures = [(row, row.planes[case.scene.first_shown]) for row in case.rows if row.planes is not None]
    errors = [error_size(picture - reference) for _, picture in pictures]
    region, percent = _hardest_region(np.median(errors, 0)), 100 / scale.white

    def show_picture(axes: Any, picture: Array, title: str) -> None:
        shades = np.clip((real_values(picture) - scale.black) / (scale.white - scale.black), 0, 1)
        _show(axes, shades, region, cmap="gray", vmin=0, vmax=1)
        axes.set_title(title)

    grid = strip.subplots(2, has_truth + len(pictures), squeeze=False)
    for axes in grid.flat:
        axes.set_axis_off()
    if has_truth:
        show_picture(grid[0, 0], reference, "Truth")
        if case.scene.mask is not None:
            grid[1, 0].imshow(case.scene.mask, cmap="gray", vmin=0, vmax=1, interpolation="none")
            grid[1, 0].set_title(f"Sampled: {case.rows[0].sampled:.1%}")
    for (above, below), (row, picture), error in zip(grid.T[int(has_truth) :], pictures, errors, strict=True):
        show_picture(above, picture, printable(row.label).replace(" (", "\n("))
        colours = _show(below, error * percent, region, cmap="inferno", vmin=0, vmax=scale.largest_error * percent)
        below.set_title(row.score_text + ("" if row.ssim is None else f", SSIM {row.ssim:.3f}"))
    label = ("Error" if has_truth else "Difference from the best") + " (% of white)"
    strip.colorbar(colours, cax=grid[1, -1].inset_axes((1.04, 0, 0.05, 1)), extend="max", label=label)


def _show(axes: Any, values: Array, region: tuple[slice, slice], **colours: Any) -> Any:
    """A plane with its region framed, and that region enlarged in the farthest corner."""
    from matplotlib.patches import Rectangle

    (rows, columns), (down, across) = values.shape[:2], region
    corner = across.start - 0.5, down.start - 0.5
    axes.add_patch(Rectangle(corner, across.stop - across.start, down.stop - down.start, fill=False, **_FRAME))
    is_left, is_high = across.start + across.stop < columns, down.start + down.stop < rows
    inset = axes.inset_axes(
        ((1 - _INSET) * is_left, (1 - _INSET) * (not is_high), _INSET, _INSET), xticks=[], yticks=[]
    )
    inset.imshow(values[region], interpolation="none", aspect="auto", **colours)
    inset.spines[:].set(**_FRAME)
    return axes.imshow(values, interpolation="none", **colours)


def _hardest_region(error: Array) -> tuple[slice, slice]:
    """The window in which the typical method errs most, since methods differ most there."""
    from scipy import ndimage

    sides = [max(round(_REGION * length), 1) for length in error.shape]
    centre = np.unravel_index(ndimage.uniform_filter(error**2, sides, mode="constant").argmax(), error.shape)
    top, left = np.clip(np.subtract(centre, np.floor_divide(sides, 2)), 0, np.subtract(error.shape, sides))
    return slice(top, top + sides[0]), slice(left, left + sides[1])
