"""Differences between neighbours: the transform of total variation."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from cs_imaging._arrays import Array, Shape, as_floating
from cs_imaging.errors import InputError
from cs_imaging.groups import Groups
from cs_imaging.operators.base import Operator, checked_axes, checked_shape, lazy


class FiniteDifferences(Operator):
    """From an image to its forward differences, shaped (direction, *shape). The last along each axis is zero.

    Its `groups` hold a place's differences in all directions and along all the other axes, such as channels, so that
    their group lasso is the isotropic, joint total variation.

    Args:
        shape: The image's shape.
        axes: The axes to take differences along; default: all.
        weights: A factor for each of those axes, in rising order; default: 1.

    >>> FiniteDifferences((4,))([1, 2, 4, 8])
    array([[1., 2., 4., 0.]])
    """

    is_local = True

    def __init__(self, shape: Shape, axes: Sequence[int] | None = None, weights: Sequence[float] | None = None) -> None:
        self.in_shape = checked_shape(shape)
        self.axes = checked_axes(axes, self.in_shape)
        self.weights = [1.0] * len(self.axes) if weights is None else [float(weight) for weight in weights]
        if len(self.weights) != len(self.axes):
            raise InputError(f"there are {len(self.weights)} weights for {len(self.axes)} axes. Give one for each.")
        self.out_shape = (len(self.axes), *self.in_shape)

    def forward(self, x: Array) -> Array:
        differences = np.zeros(self.out_shape, x.dtype)
        for along, axis, weight in zip(differences, self.axes, self.weights, strict=True):
            np.subtract(x[_after(axis)], x[_before(axis)], out=along[_before(axis)])
            if weight != 1:
                along *= weight
        return differences

    def adjoint(self, y: Array) -> Array:
        y = as_floating(y)
        image = np.zeros(self.in_shape, y.dtype)
        for along, axis, weight in zip(y, self.axes, self.weights, strict=True):
            flow = along[_before(axis)] if weight == 1 else weight * along[_before(axis)]
            image[_after(axis)] += flow
            image[_before(axis)] -= flow
        return image

    def norm(self) -> float:
        largest = (2 * math.cos(math.pi / (2 * self.in_shape[axis])) for axis in self.axes)
        return math.hypot(*(weight * value for weight, value in zip(self.weights, largest, strict=True)))

    @lazy
    def groups(self) -> Groups:
        block = [1 if axis in self.axes else length for axis, length in enumerate(self.in_shape)]
        return Groups.blocks(self.out_shape, (len(self.axes), *block))


def _before(axis: int) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(-1))


def _after(axis: int) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(1, None))
