"""Whole lines, as scanners and fastMRI (Zbontar et al., 2018) choose them. Each rule picks along one axis."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.errors import InputError
from cs_imaging.sampling.patterns import Request, default_width, width_along

# fastMRI's centre fraction is this over the acceleration: 8% of k-space at 4, and 4% at 8.
_FASTMRI_CENTRE = 0.32
# An acceleration this near to a whole number stands for it, so that a ratio of 0.33 or 0.17 can be typed.
_WHOLE_TOLERANCE = 0.05

# From the request and each line's distance from frequency zero, to the lines that are taken.
Rule = Callable[[Request, Array], Array]


def _equispaced(request: Request, lines: Array) -> Array:
    """Of fastMRI's offsets, one is drawn among those that come nearest to the acceleration."""
    centre, wanted = _fastmri_centre(request, lines), lines.size / request.acceleration
    if centre.sum() >= wanted:
        return centre
    spacing = (lines.size - centre.sum()) / (wanted - centre.sum())
    offsets = range(min(round(spacing), lines.size))
    masks = [centre | np.isin(lines - lines[0], np.rint(np.arange(at, lines.size - 1, spacing))) for at in offsets]
    counts = np.sum(masks, axis=1)
    nearest = counts[np.abs(counts - wanted).argmin()]
    return masks[request.rng.choice(np.flatnonzero(counts == nearest))]


def _fastmri_random(request: Request, lines: Array) -> Array:
    """FastMRI tosses a coin for each line. This is its mask given that the count is the expected one."""
    chosen = _fastmri_centre(request, lines)
    missing = _count(request, lines) - chosen.sum()
    chosen[request.rng.choice(np.flatnonzero(~chosen), missing, replace=False)] = True
    return chosen


def _every_nth(request: Request, lines: Array) -> Array:
    return (lines % _step(request, "every-nth") == 0) | _centre(request, lines, default_width(lines.size))


def _partial_fourier(request: Request, lines: Array) -> Array:
    if request.acceleration > 2:
        ratio = f"{1 / request.acceleration:.3g}"
        raise InputError(f"partial Fourier keeps at least half of the lines, not {ratio}. For 6/8, give ratio 0.75.")
    chosen = lines >= min(lines[-_count(request, lines)], 0)
    if (_centre(request, lines, 0) & ~chosen).any():
        raise InputError("the centre reaches into the lines that partial Fourier leaves out. Make it narrower.")
    return chosen


def _interleaved(request: Request, lines: Array) -> Array:
    offsets = request.frame + np.indices(request.shape[:-2]).sum(0)
    return ((lines - offsets[..., None]) % _step(request, "interleaved") == 0) | _centre(request, lines, 0)


def _count(request: Request, lines: Array) -> int:
    return max(round(lines.size / request.acceleration), 1)


def _step(request: Request, pattern: str) -> int:
    step = round(request.acceleration)
    if abs(request.acceleration - step) > _WHOLE_TOLERANCE * step:
        ratio = f"{1 / request.acceleration:.3g}"
        raise InputError(f"{pattern} takes one line in a whole number, so its ratio cannot be {ratio}. Give 1/n: 0.25.")
    return step


def _centre(request: Request, lines: Array, default: float) -> Array:
    if request.centre_width is not None:
        width = width_along(lines.size, request.centre_width)
    else:
        width = 0 if request.flat else width_along(lines.size, default)
    return (lines >= -(width // 2)) & (lines < width - width // 2)


def _fastmri_centre(request: Request, lines: Array) -> Array:
    centre, count = _centre(request, lines, _FASTMRI_CENTRE / request.acceleration), _count(request, lines)
    if centre.sum() > count:
        raise InputError(f"a centre of {centre.sum()} lines takes more than all {count}. Make it narrower.")
    return centre


def _as_lines(rule: Rule) -> Callable[[Request], Array]:
    """Lines run along the last axis, the readout. A mask of one axis is the lines alone."""

    def draw(request: Request) -> Array:
        if len(request.shape) == 1:
            return rule(request, request.frequencies()[0])
        return np.broadcast_to(rule(request, request.frequencies()[-2].ravel())[..., None], request.shape).copy()

    return draw


PROTOCOLS = {
    "equispaced": _as_lines(_equispaced),
    "fastmri-random": _as_lines(_fastmri_random),
    "every-nth": _as_lines(_every_nth),
    "partial-fourier": _as_lines(_partial_fourier),
    "interleaved": _as_lines(_interleaved),
}
