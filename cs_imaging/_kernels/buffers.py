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
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + _CACHE_LINE, np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)
