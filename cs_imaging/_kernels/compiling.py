"""How kernels are compiled and cached, when their plain forms run instead, and the buffers that they work in."""

import ctypes
import logging
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial, wraps
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.core.compiler import Compiler
from numpy.typing import DTypeLike

from cs_imaging._arrays import Array, Shape

logger = logging.getLogger("cs_imaging")

Form = TypeVar("Form", bound=Callable[..., Any])

_CACHE_LINE = 64


class _WithoutReferenceCounts(Compiler):
    """Kernels allocate nothing, so they need no reference counts, which would cost more than a short loop does."""

    def __init__(self, typing: Any, target: Any, library: Any, arguments: Any, result: Any, flags: Any, *rest: Any):
        flags.nrt = False
        super().__init__(typing, target, library, arguments, result, flags, *rest)


_compiled: Any = partial(
    numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True, pipeline_class=_WithoutReferenceCounts
)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep it on disk if there is anywhere to write."""
    try:
        compiled = _compiled(function, cache=True)
    except RuntimeError:  # numba found no writable folder
        return _compiled(function)
    if compiled is function:  # NUMBA_DISABLE_JIT is set
        return function
    # Before it reads its cache, numba imports its whole library, which takes 0.3 s. Only compiling needs that, and
    # the compiler has a context of its own.
    compiled.targetctx = compiled.targetctx.subtarget(refresh=lambda: None)
    compiled.compile = partial(_compile_despite_cache, compiled, compiled.compile)
    return compiled


def _compile_despite_cache(compiled: Any, through_cache: Callable[..., Any], signature: Any) -> Any:
    """A cache that is full or damaged is emptied and passed over. An error in the kernel itself comes up again."""
    try:
        return through_cache(signature)
    except Exception:
        with suppress(OSError, RuntimeError):
            _compiled(compiled.py_func, cache=True).recompile()
    if signature not in compiled.overloads:
        uncached = _compiled(compiled.py_func)
        uncached.compile(signature)
        compiled.add_overload(uncached.overloads[signature])
    return compiled.overloads[signature].entry_point


def is_compiled_for(array: Any) -> bool:
    """The one switch between the kernels and their plain forms."""
    return isinstance(array, np.ndarray) and not numba.config.DISABLE_JIT  # type: ignore[attr-defined]


def defined_by(plain: Form) -> Callable[[Callable[..., Any]], Form]:
    """A decorator: run the plain form instead, unless kernels are compiled for the first argument."""

    def decorate(fused: Callable[..., Any]) -> Any:
        @wraps(fused, updated=())
        def run(array: Any, *arguments: Any, **keywords: Any) -> Any:
            return (fused if is_compiled_for(array) else plain)(array, *arguments, **keywords)

        return run

    return decorate


def subroutine(function: Callable[..., Any], **options: bool) -> Any:
    """Compile a function that only kernels call."""
    compiled = _compiled(function, no_cpython_wrapper=True, **options)
    if compiled is not function:
        # numba would compile it anew for each constant argument, although LLVM folds constants anyway.
        typed = compiled.get_call_template
        compiled.get_call_template = lambda kinds, keywords: typed(tuple(map(numba.types.unliteral, kinds)), keywords)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a few lines into each kernel that calls them."""
    return subroutine(function, forceinline=True)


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


class _Announcer(event.Listener):
    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.announced = True
            logger.warning("compiling kernels for this machine; later runs skip this if the cache is writable")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
