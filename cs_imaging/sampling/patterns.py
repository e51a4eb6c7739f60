"""Patterns that take a given number of samples: points, lines and spokes."""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging.errors import InputError, shape_text

# The default width of the fully sampled centre (the ACS region), which calibrates the coils.
_ACS_WIDTH = 24
# It spans at most this fraction of an axis.
_MAX_ACS_FRACTION_OF_AXIS = 1 / 4
# It takes at most this fraction of the samples, which the rest of k-space needs too.
_MAX_ACS_FRACTION_OF_SAMPLES = 1 / 2
# The density is (1 − radius)^(power · axes) + floor. A higher power favours contrast over detail.
_DENSITY_POWER = 2
# The floor keeps the edge of k-space sampled.
_DENSITY_FLOOR = 0.02
# Whole lines may miss the acceleration by this relative error. Beyond it the outermost line is cut short.
_ACCELERATION_TOLERANCE = 0.02
# Poisson discs shrink by this factor whenever no more fit. Nearer 1 is more even, and slower.
_DISC_SHRINKAGE = 0.9
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


@dataclass(frozen=True)
class Request:
    """The arguments of `mask`, checked. `count` is the number of samples that its acceleration stands for."""

    shape: Shape
    count: int
    acceleration: float
    rng: np.random.Generator
    centre_width: float | None
    flat: bool
    real: bool
    frame: int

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
        return (1 - self.radius()) ** (_DENSITY_POWER * self.long_axes) + _DENSITY_FLOOR

    def centre(self) -> Array:
        if self.centre_width is not None:
            widths = [width_along(length, self.centre_width) for length in self.shape]
            if math.prod(widths) > self.count:
                raise InputError(f"a centre of {shape_text(widths)} takes more than all samples. Make it narrower.")
        elif self.flat:
            widths = [0] * len(self.shape)
        else:
            widths = [default_width(length) for length in self.shape]
            while math.prod(widths) > max(self.count * _MAX_ACS_FRACTION_OF_SAMPLES, 1):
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


def width_along(length: int, centre: float) -> int:
    """A `centre` below 1 is a share of the axis."""
    return min(round(centre * length if centre < 1 else centre), length)


def default_width(length: int) -> int:
    return min(_ACS_WIDTH, math.ceil(length * _MAX_ACS_FRACTION_OF_AXIS))


def check_centre(centre: float | None) -> None:
    if centre is not None and not (isinstance(centre, Real) and centre >= 0 and (centre < 1 or centre % 1 == 0)):
        raise InputError(f"the centre cannot be {centre!r}. Give a number of lines, or a share from 0 to below 1.")


def _variable_density(request: Request) -> Array:
    # The lowest keys, each exponential over its density, are a weighted sample without replacement.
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
    # On a padded grid a disc is one list of flat offsets wherever it lies: the first `disc_sizes` of `offsets`.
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
    whole = length == 1 or abs(lines * length - request.count) + 0.5 <= _ACCELERATION_TOLERANCE * lines * length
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

    def reach_the_count(spokes: int) -> bool:
        """When they are one sample wide."""
        return bool(np.count_nonzero(distance(spokes, turn.flat[0]) <= 0.5) * math.prod(stack) >= request.count)

    fewest = bisect.bisect_left(range(2 * (rows + columns)), True, lo=1, key=reach_the_count)
    return replace(request, flat=True).lowest(distance(fewest, turn))


COUNTED: dict[str, Callable[[Request], Array]] = {
    "variable-density": _variable_density,
    "uniform": _uniform,
    "poisson-disc": _poisson_disc,
    "random-lines": partial(_lines, draw=_variable_density),
    "regular-lines": partial(_lines, draw=_evenly_spaced),
    "radial": _radial,
}
