"""Sampling masks for centred k-space, or for pixels."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging.errors import InputError, shape_text, unknown_name

__all__ = ["PATTERNS", "mask"]

# The fully sampled centre calibrates coils and holds most of the energy, but its samples are taken from the rest.
_CENTRE_WIDTH = 24
_CENTRE_SHARE_OF_AXIS = 1 / 4
_CENTRE_SHARE_OF_SAMPLES = 1 / 2
# Density is (1 − radius)^power + floor. A higher power favours contrast over detail; the floor keeps the edge sampled.
_POWER_PER_AXIS = 2
_DENSITY_FLOOR = 0.02
_ACCELERATION_TOLERANCE = 0.02
# Poisson discs shrink by this factor whenever no more fit. Nearer 1 is more even, and slower.
_DISC_SHRINKAGE = 0.9
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def mask(
    pattern: str,
    shape: Sequence[int],
    acceleration: float,
    *,
    seed: int | Sequence[int] = 0,
    centre: int | None = None,
    flat: bool = False,
    real: bool = False,
) -> Array:
    """A Boolean mask that samples one position in `acceleration`. Frequency zero is at index n // 2.

    The count depends on the shape and the acceleration alone. It is the nearest whole number for points, and within 2%
    for lines: where whole lines cannot come that near, the outermost line is cut short.

    Args:
        pattern: One of `PATTERNS`.

            - `variable-density`: random points, denser towards the centre.
            - `uniform`: random points of one density, with no centre unless `centre` asks for it.
            - `poisson-disc`: random points that keep their distance, denser towards the centre.
            - `random-lines`: whole lines along the last axis (the readout), denser towards the centre.
            - `regular-lines`: the same lines, evenly spaced outside the centre.
            - `radial`: the grid points nearest to evenly spaced spokes; in 3-D, a stack of stars.
        shape: The size of the mask, with any number of axes.
        acceleration: The number of positions per sample: 1 or more.
        seed: A whole number, or several.
        centre: The width of the fully sampled centre. Default: 24, or less where the mask is small or sparse.
        flat: Give the centre no preference, as suits pixels.
        real: The image is real, so that frequencies k and −k say the same. Outside its centre, `variable-density`
            then takes only one of the two for as long as it can.

    >>> int(mask("poisson-disc", (64, 64), 4).sum())
    1024
    """
    if pattern not in _DRAW:
        raise unknown_name("pattern", pattern, _DRAW)
    shape = tuple(np.atleast_1d(shape).tolist())
    if not shape or not all(isinstance(length, int) and length > 0 for length in shape):
        raise InputError(f"a mask cannot have shape {shape_text(shape)}. Give whole numbers above zero.")
    size = math.prod(shape)
    if not (isinstance(acceleration, Real) and 1 <= float(acceleration) <= size):
        raise InputError(f"the acceleration cannot be {acceleration!r}. For {shape_text(shape)}, give 1 to {size}.")
    if centre is not None and not (isinstance(centre, Integral) and centre >= 0):
        raise InputError(f"the centre is a width in samples, so it cannot be {centre!r}. Give 0 or more.")
    if np.asarray(seed).dtype.kind not in "iu" or np.min(seed) < 0:
        raise InputError(f"the seed cannot be {seed!r}. Give a whole number, 0 or more.")
    request = _Request(shape, round(size / float(acceleration)), np.random.default_rng(seed), centre, flat, real)
    return np.ones(shape, bool) if request.count == size else _DRAW[pattern](request)


@dataclass(frozen=True)
class _Request:
    shape: Shape
    count: int
    rng: np.random.Generator
    centre_width: int | None
    flat: bool
    real: bool

    def frequencies(self) -> tuple[Array, ...]:
        return np.ix_(*(np.arange(length) - length // 2 for length in self.shape))

    def radius(self) -> Array:
        """0 at the centre and 1 in the corners."""
        squares = [(2 * k / length) ** 2 for k, length in zip(self.frequencies(), self.shape, strict=True)]
        return np.sqrt(sum(squares, np.zeros(self.shape)) / max(self.long_axes, 1))

    @property
    def long_axes(self) -> int:
        return sum(length > 1 for length in self.shape)

    def density(self) -> Array:
        if self.flat:
            return np.ones(self.shape)
        return (1 - self.radius()) ** (_POWER_PER_AXIS * self.long_axes) + _DENSITY_FLOOR

    def centre(self) -> Array:
        if self.centre_width is not None:
            widths = [min(self.centre_width, length) for length in self.shape]
            if math.prod(widths) > self.count:
                raise InputError(f"a centre of {shape_text(widths)} takes more than all samples. Make it narrower.")
        elif self.flat:
            widths = [0] * len(self.shape)
        else:
            widths = [min(_CENTRE_WIDTH, math.ceil(length * _CENTRE_SHARE_OF_AXIS)) for length in self.shape]
            while math.prod(widths) > max(self.count * _CENTRE_SHARE_OF_SAMPLES, 1):
                widths[widths.index(max(widths))] -= 1
        centre = np.zeros(self.shape, bool)
        starts = [length // 2 - width // 2 for length, width in zip(self.shape, widths, strict=True)]
        centre[tuple(slice(start, start + width) for start, width in zip(starts, widths, strict=True))] = True
        return centre

    def lowest(self, keys: Array) -> Array:
        """The centre, and the positions with the lowest keys."""
        chosen = np.zeros(self.shape, bool)
        chosen.flat[np.argpartition(np.where(self.centre(), -1, keys), self.count - 1, None)[: self.count]] = True
        return chosen


def _variable_density(request: _Request) -> Array:
    # The first to ring among exponential clocks are a weighted sample without replacement.
    keys = request.rng.exponential(size=request.shape) / request.density()
    if request.real:
        opposite = np.ix_(*((2 * (length // 2) - np.arange(length)) % length for length in request.shape))
        keys = keys + keys.max() * ((keys > keys[opposite]) | request.centre()[opposite])
    return request.lowest(keys)


def _uniform(request: _Request) -> Array:
    return _variable_density(replace(request, flat=True, real=False))


def _poisson_disc(request: _Request) -> Array:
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


def _evenly_spaced(request: _Request) -> Array:
    if request.long_axes > 1:  # a lattice whose slope is irrational has no preferred direction
        *slow, fast = (k for k in request.frequencies() if k.size > 1)
        shear = sum(k / _GOLDEN_RATIO ** (1 / (axis + 1)) for axis, k in enumerate(slow))
        keys = (fast * (math.sqrt(2) - 1) + shear + request.rng.random()) % 1
        return request.lowest(keys)
    chosen = request.centre()
    outside, missing = np.flatnonzero(~chosen), request.count - np.count_nonzero(chosen)
    chosen.flat[outside[((np.arange(missing) + request.rng.random()) * outside.size / max(missing, 1)).astype(int)]] = 1
    return chosen


def _lines(request: _Request, draw: Callable[[_Request], Array]) -> Array:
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


def _radial(request: _Request) -> Array:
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


def _random_lines(request: _Request) -> Array:
    return _lines(request, _variable_density)


def _regular_lines(request: _Request) -> Array:
    return _lines(request, _evenly_spaced)


_DRAW = {
    "variable-density": _variable_density,
    "uniform": _uniform,
    "poisson-disc": _poisson_disc,
    "random-lines": _random_lines,
    "regular-lines": _regular_lines,
    "radial": _radial,
}
PATTERNS = tuple(_DRAW)
