"""Operators that scale or rearrange entries."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging._arrays import Array, Shape, as_floating, complex_type, real_type, require_finite, squared_modulus
from cs_imaging.errors import InputError, shape_text
from cs_imaging.operators._arguments import checked_axes, checked_shape
from cs_imaging.operators.base import Operator


class Reshape(Operator):
    """The same entries in another shape, in C order."""

    is_isometry = is_coisometry = is_local = True

    def __init__(self, in_shape: Shape | int, out_shape: Shape | int) -> None:
        self.in_shape, self.out_shape = checked_shape(in_shape), checked_shape(out_shape)
        if math.prod(self.in_shape) != math.prod(self.out_shape):
            raise InputError(f"cannot reshape {shape_text(self.in_shape)} to {shape_text(self.out_shape)}.")
        self.pixel_mask = np.broadcast_to(True, self.in_shape)

    def forward(self, x: Array) -> Array:
        return x.copy().reshape(self.out_shape)

    def adjoint(self, y: Array) -> Array:
        return as_floating(y).copy().reshape(self.in_shape)


class Identity(Reshape):
    """Leaves arrays of `shape` as they are."""

    def __init__(self, shape: Shape | int) -> None:
        super().__init__(shape, shape)

    def diagonal_factors(self) -> Array:
        return np.ones(self.in_shape)


class Diagonal(Operator):
    """Multiplies each entry by its weight. The weights are broadcast to `shape`, which by default is their own."""

    is_local = True

    def __init__(self, weights: ArrayLike, shape: Shape | None = None) -> None:
        self.weights = as_floating(weights, "the weights").copy()
        require_finite(self.weights, "the weights")
        self.in_shape = self.out_shape = checked_shape(self.weights.shape if shape is None else shape)
        try:
            np.broadcast_to(self.weights, self.in_shape)
        except ValueError:
            shapes = f"{shape_text(self.weights.shape)} do not fit {shape_text(self.in_shape)}"
            raise InputError(f"weights of shape {shapes}. Give one for each entry, or axes of length one.") from None
        self.is_isometry = self.is_coisometry = bool(np.all(np.abs(np.abs(self.weights) - 1) < 1e-14))
        self.pixel_mask = np.broadcast_to(self.weights != 0, self.in_shape)

    def forward(self, x: Array) -> Array:
        return x * self._in_precision_of(x)

    def adjoint(self, y: Array) -> Array:
        y = as_floating(y)
        return y * self._in_precision_of(y).conj()

    def normal(self, x: Array) -> Array:
        return x * squared_modulus(self._in_precision_of(x))

    def norm(self) -> float:
        return float(np.abs(self.weights).max())

    def known_column_norms(self) -> Array:
        return np.abs(self.diagonal_factors())

    def diagonal_factors(self) -> Array:
        return np.broadcast_to(self.weights, self.in_shape)

    def _in_precision_of(self, x: Array) -> Array:
        return self.weights.astype((complex_type if np.iscomplexobj(self.weights) else real_type)(x.dtype), copy=False)


class ChannelGrouping(Operator):
    """The permutation from an image with its channels along `axis` to a vector with each pixel's channels adjacent.

    >>> ChannelGrouping((2, 3))([[1, 2, 3], [10, 20, 30]])
    array([ 1., 10.,  2., 20.,  3., 30.])
    """

    is_isometry = is_coisometry = is_local = True

    def __init__(self, shape: Shape, axis: int = 0) -> None:
        self.in_shape = checked_shape(shape)
        self.out_shape = (math.prod(self.in_shape),)
        (self.axis,) = checked_axes(axis, self.in_shape)
        self.pixel_mask = np.broadcast_to(True, self.in_shape)

    def forward(self, x: Array) -> Array:
        return np.moveaxis(x, self.axis, -1).flatten()

    def adjoint(self, y: Array) -> Array:
        pixels = self.in_shape[: self.axis] + self.in_shape[self.axis + 1 :]
        return np.moveaxis(as_floating(y).reshape(*pixels, -1), -1, self.axis).copy()
