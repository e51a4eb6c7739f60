"""Operators that scale or rearrange entries."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging._arrays import Array, Constant, Shape, as_operand, copied, finite_copy, namespace, squared_modulus
from cs_imaging.errors import InputError, shape_text
from cs_imaging.operators.base import Operator, checked_axes, checked_shape


class Reshape(Operator):
    """The same entries in another shape, in C order. If an `order` is given, the axes are first transposed to it."""

    uses_array_api = is_isometry = is_coisometry = is_local = True

    def __init__(self, in_shape: Shape | int, out_shape: Shape | int, order: Sequence[int] | None = None) -> None:
        self.in_shape, self.out_shape = checked_shape(in_shape), checked_shape(out_shape)
        if math.prod(self.in_shape) != math.prod(self.out_shape):
            raise InputError(f"cannot reshape {shape_text(self.in_shape)} to {shape_text(self.out_shape)}.")
        self.pixel_mask = np.broadcast_to(True, self.in_shape)
        self._order = list(order or range(len(self.in_shape)))
        self._inverse_order = np.argsort(self._order).tolist()

    def view(self, x: Array) -> Array:
        """`forward`, without a copy where none is needed."""
        return namespace(x).permute_dims(x.reshape(self.in_shape), self._order).reshape(self.out_shape)

    def restored(self, y: Array) -> Array:
        """`adjoint`, without a copy where none is needed."""
        return namespace(y).permute_dims(y.reshape([self.in_shape[axis] for axis in self._order]), self._inverse_order)

    def forward(self, x: Array) -> Array:
        return copied(self.view(x))

    def adjoint(self, y: Array) -> Array:
        return copied(self.restored(as_operand(y)))


class Identity(Reshape):
    """Leaves arrays of `shape` as they are."""

    def __init__(self, shape: Shape | int) -> None:
        super().__init__(shape, shape)

    def diagonal_factors(self) -> Array:
        return np.ones(self.in_shape)


class Diagonal(Operator):
    """Multiplies each entry by its weight. The weights are broadcast to `shape`, which by default is their own."""

    uses_array_api = is_local = True

    def __init__(self, weights: ArrayLike, shape: Shape | None = None) -> None:
        self.weights = finite_copy(weights, "the weights")
        self.in_shape = self.out_shape = checked_shape(self.weights.shape if shape is None else shape)
        try:
            np.broadcast_to(self.weights, self.in_shape)
        except ValueError:
            shapes = f"{shape_text(self.weights.shape)} do not fit {shape_text(self.in_shape)}"
            raise InputError(f"weights of shape {shapes}. Give one for each entry, or axes of length one.") from None
        self.is_isometry = self.is_coisometry = bool(np.all(np.abs(np.abs(self.weights) - 1) < 1e-14))
        self.pixel_mask = np.broadcast_to(self.weights != 0, self.in_shape)
        self._weights = Constant(self.weights)

    def forward(self, x: Array) -> Array:
        return x * self._weights.like(x)

    def adjoint(self, y: Array) -> Array:
        y = as_operand(y)
        return y * self._weights.like(y).conj()

    def normal(self, x: Array) -> Array:
        return x * squared_modulus(self._weights.like(x))

    def norm(self) -> float:
        return float(np.abs(self.weights).max())

    def known_column_norms(self) -> Array:
        return np.abs(self.diagonal_factors())

    def diagonal_factors(self) -> Array:
        return np.broadcast_to(self.weights, self.in_shape)


class ChannelGrouping(Reshape):
    """The permutation from an image with its channels along `axis` to a vector with each pixel's channels adjacent.

    >>> ChannelGrouping((2, 3))([[1, 2, 3], [10, 20, 30]])
    array([ 1., 10.,  2., 20.,  3., 30.])
    """

    def __init__(self, shape: Shape, axis: int = 0) -> None:
        shape = checked_shape(shape)
        (self.axis,) = checked_axes(axis, shape)
        super().__init__(shape, math.prod(shape), [*range(self.axis), *range(self.axis + 1, len(shape)), self.axis])
