"""Patterns that take a given number of samples: points, lines and spokes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.errors import InputError
from cs_imaging.sampling.request import Request

_ACCELERATION_TOLERANCE = 0.02
# Poisson discs shrink by this factor whenever no more fit. Nearer 1 is more even, and slower.
_DISC_SHRINKAGE = 0.9
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def _variable_density(request: Request) -> Array:
    # The first to ring among exponential clocks are a weighted sample without replacement.
    keys = request.rng.exponential(size=request.shape) / request.density()
    if request.real:
        opposite = np.ix_(*((2 * (length // 2) - np.arange(length)) % length for length in request.shape))
        keys = keys + keys.max() * ((keys > keys[opposite]) | request.centre()[opposite])
    return request.lowest(keys)


def _uniform(request: Request) -> Array:
    return _variable_density(replace(request, flat=True, real=False))


def _poisson_disc(request: Request) -> Array:
    """Throw darts until none fits, shrink the discs, and go on until the count is reached."""
    density = request.density()
    radii = (density * request.count / density.sum()) ** (-1 / request.long_axes)
    chosen = request.centre()
    while (missing := request.count - np.count_nonzero(chosen)) > 0:
        chosen.flat[_throw_darts(chosen, radii, request.rng)[:missing]] = True
        radii *= _DISC_SHRINKAGE
    return chosen


def _throw_darts(chosen: Array, radii: Array, rng: np.random.Generator) -> Array:
    """The flat indices, in random order, of new points that lie outside each other's discs and clear of `chosen`."""
    from scipy.ndimage import distance_transform_edt

    free = distance_transform_edt(~chosen) >= radii if chosen.any() else ~chosen
    darts = rng.permutation(np.flatnonzero(free))
    # On a padded grid a disc is one list of flat offsets wherever it lies: the nearest so many of these.
    margins = [min(math.ceil(radii.max()), length - 1) for length in chosen.shape]
    padded = [length + 2 * margin for length, margin in zip(chosen.shape, margins, strict=True)]
    window = np.indices([2 * margin + 1 for margin in margins]).reshape(chosen.ndim, -1)
    distances = np.linalg.norm(window - np.array(margins)[:, None], axis=0)
    offsets = np.asarray(np.ravel_multi_index(tuple(window), padded))[np.argsort(distances)]
    disc_sizes = np.searchsorted(np.sort(distances), radii.flat[darts])
    corners = np.ravel_multi_index(np.unravel_index(darts, chosen.shape), padded)
    covered, middle, kept = np.zeros(math.prod(padded), bool), int(offsets[0]), []
    for index, (corner, size) in enumerate(zip(corners.tolist(), disc_sizes.tolist(), strict=True)):
        if not covered[corner + middle]:
            covered[corner + offsets[:size]] = True
            kept.append(index)
    return darts[kept]


def _evenly_spaced(request: Request) -> Array:
    if request.long_axes > 1:  # a lattice whose slope is irrational has no preferred direction
        *slow, fast = (k for k in request.frequencies() if k.size > 1)
        shear = sum(k / _GOLDEN_RATIO ** (1 / (axis + 1)) for axis, k in enumerate(slow))
        keys = (fast * (math.sqrt(2) - 1) + shear + request.rng.random()) % 1
        return request.lowest(keys)
    chosen = request.centre()
    outside, missing = np.flatnonzero(~chosen), request.count - np.count_nonzero(chosen)
    chosen.flat[outside[((np.arange(missing) + request.rng.random()) * outside.size / max(missing, 1)).astype(int)]] = 1
    return chosen


def _lines(request: Request, draw: Callable[[Request], Array]) -> Array:
    if len(request.shape) == 1:
        return draw(request)
    length = request.shape[-1]
    lines = max(round(request.count / length), 1)
    # Half a sample allows for the rounding of the count.
    whole = abs(lines * length - request.count) + 0.5 <= _ACCELERATION_TOLERANCE * lines * length
    plane = replace(
        request, shape=request.shape[:-1], count=lines if whole else -(-request.count // length), real=False
    )
    encodes = draw(plane)
    chosen = np.repeat(encodes[..., None], length, axis=-1)
    if not whole:
        outermost = np.argmax(np.where(encodes, plane.radius(), -1))
        kept = request.count - (plane.count - 1) * length
        chosen.reshape(-1, length)[outermost] = np.roll(np.arange(length) < kept, length // 2 - kept // 2)
    return chosen


def _radial(request: Request) -> Array:
    if len(request.shape) < 2:
        raise InputError("radial spokes need two axes. Use variable-density for one.")
    *stack, rows, columns = request.shape
    *_, y, x = request.frequencies()
    radius, angle = np.hypot(y, x), np.arctan2(y, x)
    turn = request.rng.random() + _GOLDEN_RATIO * np.arange(math.prod(stack)).reshape(*stack, 1, 1)

    def distance(spokes: int, turn: Array | float) -> Array:
        return radius * np.sin(np.abs((angle * spokes / np.pi + turn) % 1 - 0.5) * np.pi / spokes)

    # The fewest spokes that reach the count when they are one sample wide.
    low, high = 1, 2 * (rows + columns)
    while low < high:
        spokes = (low + high) // 2
        enough = np.count_nonzero(distance(spokes, turn.flat[0]) <= 0.5) * math.prod(stack) >= request.count
        low, high = (low, spokes) if enough else (spokes + 1, high)
    return replace(request, flat=True).lowest(distance(low, turn))


def _random_lines(request: Request) -> Array:
    return _lines(request, _variable_density)


def _regular_lines(request: Request) -> Array:
    return _lines(request, _evenly_spaced)


COUNTED = {
    "variable-density": _variable_density,
    "uniform": _uniform,
    "poisson-disc": _poisson_disc,
    "random-lines": _random_lines,
    "regular-lines": _regular_lines,
    "radial": _radial,
}
