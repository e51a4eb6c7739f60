"""How kernels are compiled and cached, and the aligned buffers that they work in."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numba
import numpy as np
from numba.core import event
from numpy.typing import DTypeLike

from cs_imaging._arrays import Array, Shape

logger = logging.getLogger("cs_imaging")

_CACHE_LINE = 64
# Kernels allocate nothing, so they need no reference counts, which would cost more than a short loop does.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_inner: Any = partial(numba.njit, no_cpython_wrapper=True, **_OPTIONS)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep it on disk if there is anywhere to write."""
    try:
        compiled: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # numba found no writable folder
        return numba.njit(**_OPTIONS)(function)
    with suppress(AttributeError):  # The shortcut uses private names. Without them, numba's own way stays.
        compiled._cache.load_overload = partial(_load_quickly, compiled._cache._load_overload)
    return compiled


def _load_quickly(load: Callable[..., Any], *key: Any) -> Any:
    """Numba imports its whole library before it reads its cache, which takes 0.3 s. These kernels use none of it."""
    try:
        return load(*key)
    except Exception:  # A damaged cache counts as an empty one.
        return None


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return _inner()(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a few lines into each kernel that calls them."""
    return _inner(forceinline=True)(function)


def aligned_zeros(shape: Shape, dtype: DTypeLike = np.float32) -> Array:
    """Zeros that start on a cache line, so that no pack straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


class _Announcer(event.Listener):
    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.announced = True
            logger.warning("compiling kernels for this machine; later runs skip this if the cache is writable")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
