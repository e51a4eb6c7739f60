"""Precision rules and reductions that are safe for single-precision data of any scale."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from cs_imaging.errors import InputError

Array = NDArray[Any]
Shape = tuple[int, ...]

# Single-precision sums of squares are trusted inside this range, and redone in double precision outside it.
_SAFE_SQUARES = (1e-25, 1e30)
_LARGEST_PEAK = 1e120


def namespace(array: Array) -> Any:
    """The array's library, as the array API standard defines it."""
    return array.__array_namespace__()


def floating_type(dtype: DTypeLike) -> np.dtype[Any]:
    """The native type that data of this type is computed in: single precision stays single, the rest is double."""
    dtype = np.dtype(dtype)
    if dtype.kind == "c":
        return np.dtype(np.complex64 if dtype.itemsize <= 8 else np.complex128)
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)


def complex_type(dtype: DTypeLike) -> np.dtype[Any]:
    return np.result_type(floating_type(dtype), np.complex64)


def real_type(dtype: DTypeLike) -> np.dtype[Any]:
    return np.finfo(floating_type(dtype)).dtype


def in_precision_of(array: Any, x: Array) -> Any:
    """A dense or sparse array in the precision of `x`. Real stays real, and complex stays complex."""
    return array.astype((complex_type if array.dtype.kind == "c" else real_type)(x.dtype), copy=False)


class Constant:
    """An operator's own array, converted once for each precision that the operator is applied in."""

    def __init__(self, array: Any) -> None:
        self.array = array
        self._by_precision: dict[np.dtype[Any], Any] = {}

    def like(self, x: Array) -> Array:
        if (precision := real_type(x.dtype)) not in self._by_precision:
            self._by_precision[precision] = in_precision_of(self.array, x)
        return self._by_precision[precision]


def as_floating(values: ArrayLike, what: str = "the data") -> Array:
    """The values as a native floating-point array, copied only if they are not one already."""
    array = np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{what} must be numbers, not {array.dtype}. Pass a numeric array.")
    return array.astype(floating_type(array.dtype), copy=False)


def finite_copy(values: ArrayLike, what: str) -> Array:
    """A private floating-point copy of an argument, which is refused if it holds NaN or infinity."""
    array = as_floating(values, what).copy()
    require_finite(array, what)
    return array


def require_finite(array: Array, what: str = "the data") -> None:
    count = array.size - np.count_nonzero(np.isfinite(array))
    if count:
        raise InputError(f"{what}: {count} of {array.size} values are NaN or infinite. Remove or zero them first.")


def require_squarable(array: Array, what: str = "the data") -> None:
    """Energies are sums of squares, which must stay within double precision."""
    if real_type(array.dtype) == np.float64 and array.size:
        peak = float(max(np.abs(array.real).max(), np.abs(array.imag).max() if np.iscomplexobj(array) else 0))
        if peak and not 1 / _LARGEST_PEAK < peak < _LARGEST_PEAK:
            raise InputError(f"{what} peaks at {peak:.2g}, too far from 1 to compute with. Divide it by that.")


def middle(outer: Shape, inner: Shape) -> tuple[slice, ...]:
    """The index of the part of shape `inner` that shares its centre, at n // 2, with an array of shape `outer`."""
    return tuple(slice(n // 2 - m // 2, n // 2 - m // 2 + m) for n, m in zip(outer, inner, strict=True))


def squared_modulus(array: Array) -> Array:
    return array.real**2 + array.imag**2 if np.iscomplexobj(array) else array**2


def divided(array: Array, number: float) -> Array:
    """`array / number`, which NumPy does ten times as slowly for complex arrays."""
    return array * (1 / number) if 1e-30 < abs(number) < 1e30 else array / number


def inner(a: Array, b: Array) -> float:
    """The real part of aᴴb: the inner product of complex arrays seen as real ones."""
    with np.errstate(over="ignore", invalid="ignore"):
        value = float(np.vdot(a, b).real)
        if _SAFE_SQUARES[0] < abs(value) < _SAFE_SQUARES[1] or real_type(a.dtype) == np.float64:
            return value
        return float(np.vdot(a.astype(np.result_type(a.dtype, np.float64)), b).real)


def norm(array: Array) -> float:
    """The Euclidean norm of all entries, as a Python float, which never promotes a single-precision array."""
    return math.sqrt(inner(array, array))
