"""The fast Walsh–Hadamard transform, as a single-pixel camera measures it."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.operators.partial import PartialTransform

# The transform is a Kronecker product of small ones. Larger factors mean fewer passes, but more arithmetic in each.
_LARGEST_FACTOR = 32


class PartialHadamard(PartialTransform):
    """The coefficients at `mask` of the orthonormal Walsh–Hadamard transform, as a flat vector.

    They are in sequency order: along an axis, pattern k changes sign k times. `axes` are the axes to transform;
    default: all.

    An axis whose length is not a power of two is cut into runs that are (352 = 256 + 64 + 32). Each run has its own
    patterns, and all are ordered by sign changes per pixel. Unlike padding, that keeps the transform orthonormal, with
    as many patterns as pixels.
    """

    def _transform(self, x: Array, axes: tuple[int, ...]) -> Array:
        if np.iscomplexobj(x):
            return self._transform(x.real, axes) + 1j * self._transform(x.imag, axes)
        for axis in axes:
            lines = x.reshape(math.prod(x.shape[:axis]), x.shape[axis], -1)
            runs = np.split(lines, np.cumsum(_runs(x.shape[axis]))[:-1], axis=1)
            x = np.concatenate([_natural_order_transform(run) for run in runs], axis=1).reshape(x.shape)
        return x

    def _invert(self, coefficients: Array, axes: tuple[int, ...]) -> Array:
        return self._transform(coefficients, axes)  # in natural order the matrix is its own inverse

    def _order(self, length: int) -> Array:
        return np.argsort(np.concatenate([_sign_changes(run) / run for run in _runs(length)]), kind="stable")


def _runs(length: int) -> list[int]:
    return [1 << bit for bit in reversed(range(length.bit_length())) if length >> bit & 1]


def _sign_changes(length: int) -> Array:
    """The number of sign changes in each row of Sylvester's matrix."""
    changes = np.zeros(1, int)
    while changes.size < length:
        changes = np.stack([changes, 2 * changes.size - 1 - changes], axis=1).ravel()
    return changes


def _natural_order_transform(lines: Array) -> Array:
    """Sylvester's matrix applied along the middle of three axes, whose length is a power of two."""
    shape = lines.shape
    _, remaining, stride = shape
    while remaining > 1:
        size = min(remaining, _LARGEST_FACTOR)
        factor = _sylvester(size, lines.dtype)
        lines = lines.reshape(-1, size) @ factor if stride == 1 else factor @ lines.reshape(-1, size, stride)
        remaining, stride = remaining // size, stride * size
    return lines.reshape(shape)


@cache
def _sylvester(size: int, dtype: np.dtype[Any]) -> Array:
    matrix = np.ones((1, 1))
    while len(matrix) < size:
        matrix = np.block([[matrix, matrix], [matrix, -matrix]])
    return (matrix / math.sqrt(size)).astype(dtype)
