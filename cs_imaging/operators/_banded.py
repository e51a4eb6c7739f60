"""A narrow-banded real matrix, applied along one axis of an array."""

from __future__ import annotations

from typing import Any

import numpy as np

from cs_imaging._arrays import Array, real_type


class Banded:
    """A square matrix, given by its entries. Those that share a place are added."""

    def __init__(self, size: int, rows: Array, columns: Array, values: Array) -> None:
        from scipy.sparse import csr_array

        self.size, self._entries = size, (rows, columns, values)
        matrix = csr_array((values, (rows, columns)), shape=(size, size))
        self._by_precision: dict[np.dtype[Any], Any] = {np.dtype(t): matrix.astype(t) for t in (np.float32, np.float64)}

    def transposed(self) -> Banded:
        rows, columns, values = self._entries
        return Banded(self.size, columns, rows, values)

    def apply(self, x: Array, axis: int) -> Array:
        lines = np.ascontiguousarray(x.swapaxes(0, axis))
        precision = real_type(x.dtype)
        result = self._by_precision[precision] @ lines.reshape(self.size, -1).view(precision)
        return result.view(x.dtype).reshape(lines.shape).swapaxes(0, axis)
