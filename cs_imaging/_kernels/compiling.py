"""How a function becomes a kernel, and when its plain form runs instead.

Numba is imported only to compile, since importing it takes longer than a slice does. Until then the decorators give
stand-ins, and a kernel that has been compiled before is called straight from its machine code.
"""

import ctypes
import logging
import os
import threading
import time
from collections.abc import Callable
from functools import cached_property, partial, update_wrapper, wraps
from importlib import import_module
from typing import Any, ClassVar, TypeVar

import numpy as np

from cs_imaging._kernels import machine_code
from cs_imaging._kernels.buffers import data_address

logger = logging.getLogger("cs_imaging")

Form = TypeVar("Form", bound=Callable[..., Any])

# Numba's calling convention starts with places for a result and for an exception.
_UNREAD = (ctypes.c_void_p * 1)()
_FLOATS: Any = float, np.floating
_IS_DISABLED = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")


def is_compiled_for(array: Any) -> bool:
    """The one switch between the kernels and their plain forms."""
    return isinstance(array, np.ndarray) and not _IS_DISABLED


def defined_by(plain: Form) -> Callable[[Callable[..., Any]], Form]:
    """A decorator: run the plain form instead, unless kernels are compiled for the first argument."""

    def decorate(fused: Callable[..., Any]) -> Any:
        @wraps(fused, updated=())
        def run(array: Any, *arguments: Any, **keywords: Any) -> Any:
            return (fused if is_compiled_for(array) else plain)(array, *arguments, **keywords)

        return run

    return decorate


class Fixed(int):
    """A size that a kernel is compiled for, so that its loops become straight code."""


class Kernel:
    """A function that Python calls with arrays, numbers and tuples of them. It allocates, returns and raises nothing.

    It is compiled for each kind of arguments that it meets, and runs without the interpreter's lock. Floats arrive in
    single precision.

    Attributes:
        seconds_loading: What this process has spent on compiling and loading all kernels.
    """

    seconds_loading: ClassVar[float] = 0.0
    _lock: ClassVar = threading.Lock()
    _has_compiled: ClassVar[bool] = False

    def __init__(self, function: Callable[..., None]) -> None:
        self._function, self._entries = function, dict[Any, Callable[..., int]]()
        update_wrapper(self, function, updated=())

    def __call__(self, *arguments: Any) -> None:
        words: list[Any] = [_UNREAD, _UNREAD]
        kinds = _flatten(arguments, words)
        (self._entries.get(kinds) or self._load(kinds, words))(*words)

    def _load(self, kinds: Any, words: list[Any]) -> Callable[..., int]:
        with self._lock:
            began = time.perf_counter()
            if kinds not in self._entries:
                address = machine_code.address_of(self._function, kinds, partial(self._compile, kinds))
                types = (type(word) if isinstance(word, ctypes._SimpleCData) else ctypes.c_void_p for word in words)
                self._entries[kinds] = ctypes.CFUNCTYPE(ctypes.c_int, *types)(address)
            Kernel.seconds_loading += time.perf_counter() - began
        return self._entries[kinds]

    def _compile(self, kinds: Any) -> tuple[str, bytes]:
        if not Kernel._has_compiled:
            Kernel._has_compiled = True
            logger.warning("compiling kernels for this machine; later runs skip this if the cache is writable")
        return _compiler().compile_kernel(self._function, kinds)


def _flatten(values: tuple[Any, ...], words: list[Any]) -> tuple[Any, ...]:
    """Append the values as Numba passes them, and return their kinds, which `compiler` turns into types."""
    kinds: list[Any] = []
    for value in values:
        if isinstance(value, np.ndarray):
            words += (0, 0, value.size, value.itemsize, data_address(value), *value.shape, *value.strides)
            kinds += [(value.dtype, value.ndim, value.flags.c_contiguous)]
        elif isinstance(value, tuple):
            kinds += [_flatten(value, words)]
        elif isinstance(value, _FLOATS):
            words += [ctypes.c_float(value)]
            kinds += [float]
        else:
            words += [int(value)]
            kinds += [int(value) if type(value) is Fixed else int]
    return tuple(kinds)


class _StandIn:
    """Something that only kernels call. Numba asks for `_numba_type_` when it meets one."""

    def __init__(self, define: Callable[[Any], Any]) -> None:
        self._define = define

    @cached_property
    def _numba_type_(self) -> Any:
        return self._define(_compiler())


def _compiler() -> Any:
    return import_module("cs_imaging._kernels.compiler")


def kernel(function: Callable[..., None]) -> Any:
    return Kernel(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """A function that only kernels call."""
    return _StandIn(lambda compiler: compiler.subroutine(function, inline=False))


def inlined(function: Callable[..., Any]) -> Any:
    """A few lines, compiled into each kernel that calls them."""
    return _StandIn(lambda compiler: compiler.subroutine(function, inline=True))


def instruction(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator for a function that writes LLVM instructions, and returns a value of the LLVM type `result`, or None.

    A kernel calls it without its first argument, which is the builder. Arrays arrive as the address of their data.
    """
    return lambda build: _StandIn(lambda compiler: compiler.instruction(build, result))
