"""The arrays that kernels work in."""

import ctypes
import math

import numpy as np
from numpy.typing import DTypeLike

from cs_imaging._arrays import Array, Shape

_CACHE_LINE = 64


def aligned_zeros(shape: Shape, dtype: DTypeLike = np.float32) -> Array:
    """Zeros that start on a cache line, so that no pack straddles two."""
    array = aligned_empty(shape, dtype)
    array.fill(0)
    return array


def aligned_empty(shape: Shape, dtype: DTypeLike = np.float32) -> Array:
    raw = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, -data_address(raw) % _CACHE_LINE)


def data_address(array: Array) -> int:
    """`array.ctypes.data` in a fifth of the time. In NumPy's C interface it is the first field of the object."""
    return ctypes.c_size_t.from_address(id(array) + object.__basicsize__).value
