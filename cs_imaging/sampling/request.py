"""What is asked of a pattern, and the centre and the density that patterns share."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging.errors import InputError, shape_text

# The fully sampled centre calibrates coils and holds most of the energy, but its samples are taken from the rest.
_CENTRE_WIDTH = 24
_CENTRE_SHARE_OF_AXIS = 1 / 4
_CENTRE_SHARE_OF_SAMPLES = 1 / 2
# Density is (1 − radius)^power + floor. A higher power favours contrast over detail; the floor keeps the edge sampled.
_POWER_PER_AXIS = 2
_DENSITY_FLOOR = 0.02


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
        return (1 - self.radius()) ** (_POWER_PER_AXIS * self.long_axes) + _DENSITY_FLOOR

    def centre(self) -> Array:
        if self.centre_width is not None:
            widths = [width_along(length, self.centre_width) for length in self.shape]
            if math.prod(widths) > self.count:
                raise InputError(f"a centre of {shape_text(widths)} takes more than all samples. Make it narrower.")
        elif self.flat:
            widths = [0] * len(self.shape)
        else:
            widths = [default_width(length) for length in self.shape]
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


def width_along(length: int, centre: float) -> int:
    """A `centre` below 1 is a share of the axis."""
    return min(round(centre * length if centre < 1 else centre), length)


def default_width(length: int) -> int:
    return min(_CENTRE_WIDTH, math.ceil(length * _CENTRE_SHARE_OF_AXIS))


def check_centre(centre: float | None) -> None:
    if centre is not None and not (isinstance(centre, Real) and centre >= 0 and (centre < 1 or centre % 1 == 0)):
        raise InputError(f"the centre cannot be {centre!r}. Give a number of lines, or a share from 0 to below 1.")
