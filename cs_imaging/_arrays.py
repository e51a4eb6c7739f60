"""NumPy arrays and PyTorch tensors: precision rules, and reductions that are safe in single precision at any scale."""

import math
import sys
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cs_imaging.errors import InputError

Array = NDArray[Any]
Shape = tuple[int, ...]

# Single-precision sums of squares are trusted inside this range, and redone in double precision outside it.
_SAFE_SQUARES = (1e-25, 1e30)
_LARGEST_PEAK = 1e120


def is_tensor(values: object) -> bool:
    """Whether this is a PyTorch tensor. It cannot be one unless the user has imported PyTorch."""
    return not isinstance(values, np.ndarray) and isinstance(values, getattr(sys.modules.get("torch"), "Tensor", ()))


def namespace(array: Array) -> Any:
    """The array's library, as the array API standard defines it."""
    if isinstance(array, np.ndarray):
        return np
    return _torch() if is_tensor(array) else array.__array_namespace__()


def _torch() -> Any:
    try:
        from array_api_compat import torch
    except ImportError:
        raise InputError("PyTorch tensors and devices need an extra: pip install 'cs-imaging[torch]'") from None
    return torch


def checked_device(name: Any) -> Any:
    """The PyTorch device of this name, after a small sum on it has shown that it works."""
    torch = _torch()
    try:
        # PyTorch loads CUDA's linear algebra on first use, which must not happen in two threads at once.
        probe = torch.linalg.inv(torch.ones((1, 1), dtype=torch.complex128, device=name))
        probe.item()
    except Exception as error:  # Each backend has its own kind.
        reason = str(error).partition("\n")[0].partition(". ")[0]
        raise InputError(f"PyTorch cannot use the device {name!r} ({reason}). Leave out --device.") from None
    return probe.device


def cast(array: Any, dtype: np.dtype[Any]) -> Array:
    """The array or tensor in a NumPy type, copied only if it has another."""
    return array.to(getattr(namespace(array), dtype.name)) if is_tensor(array) else array.astype(dtype, copy=False)


def copied(array: Any) -> Array:
    """A copy in C order. A tensor's copy passes gradients on."""
    return array.clone().contiguous() if is_tensor(array) else array.copy()


def contiguous(array: Any) -> Array:
    """In C order, copied only if it is not."""
    return array.contiguous() if is_tensor(array) else np.ascontiguousarray(array)


def to_numpy(values: Any) -> Array:
    """The values as a NumPy array. A tensor is fetched from its device."""
    if is_tensor(values) and values.requires_grad:
        raise InputError("a tensor requires a gradient, but only an operator's input gets one. Pass it as .detach().")
    return values.numpy(force=True) if is_tensor(values) else np.asarray(values)


@cache
def floating_type(dtype: Any) -> np.dtype[Any]:
    """The NumPy type that data of this type is computed in: single precision stays single, the rest is double."""
    if hasattr(dtype, "is_complex"):  # PyTorch's
        kind = "c" if dtype.is_complex else "f" if dtype.is_floating_point else "i"
    else:
        kind = (dtype := np.dtype(dtype)).kind
    if kind == "c":
        return np.dtype(np.complex64 if dtype.itemsize <= 8 else np.complex128)
    return np.dtype(np.float32 if kind == "f" and dtype.itemsize <= 4 else np.float64)


@cache
def complex_type(dtype: Any) -> np.dtype[Any]:
    return np.result_type(floating_type(dtype), np.complex64)


@cache
def real_type(dtype: Any) -> np.dtype[Any]:
    return np.finfo(floating_type(dtype)).dtype


def in_precision_of(array: Any, x: Array) -> Any:
    """A dense or sparse array in the precision of `x`. Real stays real, and complex stays complex."""
    return array.astype((complex_type if array.dtype.kind == "c" else real_type)(x.dtype), copy=False)


def device_of(values: Any) -> Any:
    """A tensor's device, and None for anything else."""
    return values.device if is_tensor(values) else None


def on_device(array: Array, device: Any) -> Array:
    """As a tensor on a PyTorch device. None leaves the array as it is."""
    if device is None:
        return array
    with _torch().inference_mode(False):  # a tensor made while validating could not serve in training afterwards
        return _torch().asarray(array if is_tensor(array) else array.copy(), device=device)


def on_device_of(array: Array, x: Array) -> Array:
    return on_device(array, device_of(x))


class Constant:
    """An operator's own array, converted once for each precision and device that the operator is applied in.

    An `exact` array, such as a mask or indices, keeps its type.
    """

    def __init__(self, array: Any, *, exact: bool = False) -> None:
        self.array, self._exact = array, exact
        self._converted: dict[Any, Any] = {}

    def like(self, x: Array) -> Array:
        """The array in the library and precision of `x`, and on its device."""
        if (key := (real_type(x.dtype), x.device)) not in self._converted:
            self._converted[key] = on_device_of(self.array if self._exact else in_precision_of(self.array, x), x)
        return self._converted[key]


def as_floating(values: ArrayLike, what: str = "the data") -> Array:
    """The values as a native floating-point array, copied only if they are not one already."""
    array = to_numpy(values)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{what} must be numbers, not {array.dtype}. Pass a numeric array.")
    return array.astype(floating_type(array.dtype), copy=False)


def as_operand(values: Any) -> Array:
    """`as_floating`, except that a tensor stays one."""
    return cast(values, floating_type(values.dtype)) if is_tensor(values) else as_floating(values)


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
    is_complex = floating_type(array.dtype).kind == "c" if is_tensor(array) else np.iscomplexobj(array)
    return array.real**2 + array.imag**2 if is_complex else array**2


def divided(array: Array, number: float) -> Array:
    """`array / number`, which NumPy does ten times as slowly for complex arrays."""
    return array * (1 / number) if 1e-30 < abs(number) < 1e30 else array / number


def nonzero(flags: Array) -> tuple[Array, ...]:
    """`np.nonzero`, which takes three times as long for more than one axis."""
    return np.unravel_index(np.flatnonzero(flags), flags.shape)


def quantile(values: Any, fraction: float) -> Array:
    """The entry at this fraction of the sorted last axis. `np.quantile` interpolates, and takes five times as long."""
    rank = round(fraction * (values.shape[-1] - 1))
    return values.kthvalue(rank + 1).values if is_tensor(values) else np.partition(values, rank)[..., rank]


def inner(a: Array, b: Array) -> float:
    """The real part of aᴴb: the inner product of complex arrays seen as real ones."""
    vdot = _tensor_vdot if is_tensor(a) else np.vdot
    with np.errstate(over="ignore", invalid="ignore"):
        value = float(vdot(a, b).real)
        if _SAFE_SQUARES[0] < abs(value) < _SAFE_SQUARES[1] or real_type(a.dtype) == np.float64:
            return value
        return float(vdot(cast(a, np.result_type(floating_type(a.dtype), np.float64)), b).real)


def _tensor_vdot(a: Array, b: Array) -> Array:
    return namespace(a).vecdot(a.ravel(), b.ravel())


def norm(array: Array) -> float:
    """The Euclidean norm of all entries, as a Python float, which never promotes a single-precision array."""
    return math.sqrt(inner(array, array))
