"""Seeded Gaussian sensing, for images of any size."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Integral

import numpy as np

from cs_imaging._arrays import Array, Constant, Shape, as_floating
from cs_imaging.errors import InputError
from cs_imaging.operators.base import Operator, checked_shape
from cs_imaging.operators.matrix import Matrix

# One full matrix is drawn up to 2²⁴ entries (128 MB in double precision).
_MAX_FULL_ENTRIES = 2**24
# Wider blocks mix more pixels into each measurement; time per pixel grows in proportion.
_BLOCK_COLUMNS = 1024


class Gaussian(Operator):
    """A real Gaussian matrix whose columns have unit norm. A seed means the same matrix under every NumPy version.

    An image too large for one matrix is measured block by block: its pixels are shuffled, given random signs and dealt
    into blocks, and one small Gaussian matrix measures each block. Columns still have unit norm.

    Args:
        rows: The number of measurements.
        in_shape: The image's shape, or the number of columns.
        seed: A whole number below 2³², or several.
        block: The most pixels in a block. Default: all of them if the matrix has at most 2²⁴ entries, else 1024.
    """

    def __init__(
        self, rows: int, in_shape: Shape | int, seed: int | Sequence[int] = 0, *, block: int | None = None
    ) -> None:
        if not all(isinstance(count, Integral) and count > 0 for count in (rows, 1 if block is None else block)):
            raise InputError(f"rows and block are counts, so they cannot be {rows!r} and {block!r}. Give 1 or more.")
        self.in_shape, self.out_shape, self.seed = checked_shape(in_shape), (int(rows),), seed
        rows, columns = self.shape
        if block is None:
            block = columns if rows * columns <= _MAX_FULL_ENTRIES else _BLOCK_COLUMNS
        self.blocks = min(math.ceil(columns / block), rows)
        stream = _frozen_stream(seed)
        matrix = stream.standard_normal((math.ceil(rows / self.blocks), math.ceil(columns / self.blocks)))
        matrix /= np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
        self._whole = Matrix(matrix, self.in_shape) if self.blocks == 1 else None
        if self._whole is None:
            self._deal(matrix, stream)

    def _deal(self, matrix: Array, stream: np.random.RandomState) -> None:
        """Give each pixel a slot in a (block, column) table. Blocks at the end may lack the matrix's last row."""
        (rows, columns), (height, width) = self.shape, matrix.shape
        column, block = np.divmod(stream.permutation(columns), self.blocks)
        signs = np.where(stream.random_sample(columns) < 0.5, -1.0, 1.0)
        measured = np.arange(height) * self.blocks + np.arange(self.blocks)[:, None] < rows
        lost_energy = np.where(measured[block, -1], 0, matrix[-1, column] ** 2)
        weights = signs / np.sqrt(1 - lost_energy)
        self._slots, self._measured = block * width + column, np.flatnonzero(measured)
        self._matrix, self._weights = Constant(matrix), Constant(weights)

    def forward(self, x: Array) -> Array:
        if self._whole is not None:
            return self._whole.forward(x)
        if np.iscomplexobj(x):
            return self.forward(x.real) + 1j * self.forward(x.imag)
        matrix, weights = self._matrix.like(x), self._weights.like(x)
        table = np.zeros((self.blocks, matrix.shape[1]), x.dtype)
        table.ravel()[self._slots] = weights * x.ravel()
        return (table @ matrix.T).take(self._measured)

    def adjoint(self, y: Array) -> Array:
        y = as_floating(y)
        if self._whole is not None:
            return self._whole.adjoint(y)
        if np.iscomplexobj(y):
            return self.adjoint(y.real) + 1j * self.adjoint(y.imag)
        matrix, weights = self._matrix.like(y), self._weights.like(y)
        table = np.zeros((self.blocks, matrix.shape[0]), y.dtype)
        table.ravel()[self._measured] = y
        return (weights * (table @ matrix).take(self._slots)).reshape(self.in_shape)

    def known_column_norms(self) -> Array:
        return np.ones(self.in_shape)

    def stored_columns(self, indices: Array) -> Array | None:
        return None if self._whole is None else self._whole.stored_columns(indices)


def _frozen_stream(seed: int | Sequence[int]) -> np.random.RandomState:
    """NumPy promises that `RandomState` never changes its numbers (NEP 19). `Generator` has no such promise."""
    words = np.asarray(seed)
    if words.dtype.kind not in "iu" or words.size == 0 or words.min() < 0 or words.max() >= 2**32:
        raise InputError(f"the seed cannot be {seed!r}. Give a whole number from 0 to {2**32 - 1}.")
    return np.random.RandomState(words.tolist())
