"""Block compressive sensing: one small matrix measures each tile of an image."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging._arrays import Array, Constant, Shape, as_floating, finite_copy
from cs_imaging.errors import InputError, shape_text
from cs_imaging.operators.base import Operator, checked_shape


class Blocks(Operator):
    """The same matrix applied to each block of an image. The result is (blocks, rows of the matrix).

    Blocks, and the pixels in each, are counted in row-major order. Where the last blocks reach beyond the image, it
    is taken to be zero, as in the usual benchmarks.

    Args:
        matrix: A row for each measurement, and a column for each pixel of a block.
        shape: The image's shape.
        block: The side of a square block in the last two axes, or a block's length along each of the last axes.

    >>> Blocks([[1, 1, 1, 1]], (2, 4), 2)([[1, 2, 10, 20], [3, 4, 30, 40]])
    array([[ 10.],
           [100.]])
    """

    def __init__(self, matrix: ArrayLike, shape: Shape, block: int | Shape) -> None:
        self.matrix = finite_copy(matrix, "the matrix")
        self.in_shape = checked_shape(shape)
        self.block = _checked_block(block, self.in_shape)
        if self.matrix.ndim != 2 or self.matrix.shape[1] != math.prod(self.block) or not self.matrix.size:
            raise InputError(
                f"a block of {shape_text(self.block)} has {math.prod(self.block)} pixels, but the matrix is "
                f"{shape_text(self.matrix.shape)}. Give it a row for each measurement, and a column for each pixel."
            )
        self._counts = tuple(-(-length // side) for length, side in zip(self.in_shape, self.block, strict=True))
        self.out_shape = (math.prod(self._counts), len(self.matrix))
        self.is_local = math.prod(self._counts[-2:]) > 1
        self._inside = tuple(slice(length) for length in self.in_shape)
        self._matrix = Constant(self.matrix)

    def forward(self, x: Array) -> Array:
        return self._cut(x) @ self._matrix.like(x).T

    def adjoint(self, y: Array) -> Array:
        y = as_floating(y).reshape(self.out_shape)
        return self._join(y @ self._matrix.like(y).conj())

    def normal(self, x: Array) -> Array:
        """One product with the Gram matrix, where that is less work than two with the matrix."""
        rows, columns = self.matrix.shape
        return self._join(self._cut(x) @ self._gram.like(x)) if 2 * rows > columns else super().normal(x)

    def norm(self) -> float:
        return self._norm

    @cached_property
    def _gram(self) -> Constant:
        return Constant(self.matrix.T @ self.matrix.conj())

    @cached_property
    def _norm(self) -> float:
        """That of the first block, which is the fullest."""
        patterns = self.matrix.reshape(-1, *self.block)[:, *self._inside]
        return float(np.linalg.norm(patterns.reshape(len(patterns), -1), 2))

    def _cut(self, image: Array) -> Array:
        """The image as (block, pixel)."""
        padded = np.pad(image, [(0, -length % side) for length, side in zip(self.in_shape, self.block, strict=True)])
        tiled = padded.reshape(np.column_stack([self._counts, self.block]).ravel())
        return tiled.transpose(*range(0, tiled.ndim, 2), *range(1, tiled.ndim, 2)).reshape(self.out_shape[0], -1)

    def _join(self, blocks: Array) -> Array:
        interleaved = np.arange(2 * len(self.block)).reshape(2, -1).T.ravel()
        tiled = blocks.reshape(*self._counts, *self.block).transpose(interleaved)
        padded = tiled.reshape(np.multiply(self._counts, self.block))
        return np.ascontiguousarray(padded[self._inside])


def _checked_block(block: int | Shape, shape: Shape) -> Shape:
    """The block's length along every axis."""
    sides = checked_shape(block) * (min(len(shape), 2) if np.ndim(block) == 0 else 1)
    if len(sides) > len(shape):
        raise InputError(f"a block of {shape_text(sides)} has more axes than the {shape_text(shape)} image.")
    if len(sides) < len(shape) and shape[-1] < min(sides[-1], shape[0]):
        raise InputError(
            f"blocks lie in the last axes, and the last of {shape_text(shape)} looks like channels. "
            f"Put those first, or give the block as {(*sides, 1)}."
        )
    return (1,) * (len(shape) - len(sides)) + sides
