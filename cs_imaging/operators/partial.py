"""Some of the coefficients of an orthonormal transform: pixels, Fourier, cosine or Walsh–Hadamard."""

from __future__ import annotations

import itertools
import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging._arrays import (
    Array,
    Constant,
    as_operand,
    cast,
    complex_type,
    copied,
    is_tensor,
    namespace,
    nonzero,
    to_numpy,
)
from cs_imaging._kernels import fourier
from cs_imaging.errors import InputError
from cs_imaging.operators.base import Operator, checked_axes, lazy

# Smaller planes do not repay the time that it takes to load the compiled FFT.
_MIN_COMPILED_PIXELS = 2**13
# The Hadamard transform is a Kronecker product of small ones. Larger factors mean fewer passes, with more arithmetic.
_MAX_HADAMARD_FACTOR = 32


def fft(x: Array, axes: tuple[int, ...], inverse: bool = False, centred: bool = False) -> Array:
    """The orthonormal FFT, as a new array. It avoids SciPy's, which takes as long to import as a slice to recover.

    The origins of the image and of k-space are at index n // 2 if it is `centred`, and otherwise at 0.
    """
    library = namespace(x := as_operand(x)).fft
    are_planes = axes == (x.ndim - 2, x.ndim - 1) and math.prod(x.shape[-2:]) >= _MIN_COMPILED_PIXELS
    if are_planes and not is_tensor(x) and x.dtype == np.complex64 and fourier.fits(x.shape):
        return fourier.fft2(x, inverse, centred)
    if centred:
        return library.fftshift(fft(library.ifftshift(x, axes=axes), axes, inverse), axes=axes)
    if is_tensor(x):
        return (library.ifftn if inverse else library.fftn)(x, axes=axes, norm="ortho")
    result = x.astype(complex_type(x.dtype), order="C")
    return (np.fft.ifftn if inverse else np.fft.fftn)(result, axes=axes, norm="ortho", out=result)


def fast_length(least: int, largest_prime: int, step: int = 1) -> int:
    """The first multiple of `step` from `least` on that has no larger prime factor, so that its FFT is fast."""
    small_primes = math.factorial(largest_prime)
    return next(n for n in itertools.count(least + -least % step, step) if pow(small_primes, n, n) == 0)


def along_varying_axes(weights: Array, axes: Sequence[int]) -> tuple[Array, tuple[int, ...]]:
    """Those of `axes` along which frequency weights vary, and the weights cut to length 1 along the others.

    Along an axis where they are constant, such as a fully sampled readout, a transform and its inverse cancel.
    """
    for axis in axes:
        if np.all(weights == (first := weights.take([0], axis))):
            weights = first
    return weights, tuple(axis for axis in axes if weights.shape[axis] > 1)


class PartialTransform(Operator):
    """`transform(x)[mask]`, for an orthonormal transform that acts on each of `axes` in turn.

    A subclass may compute coefficients in whatever order is fastest, and says with `_order` where each one lands.
    Only the samples are then moved, never the whole array.
    """

    is_coisometry = True

    def __init__(self, mask: ArrayLike, axes: Sequence[int] | None = None) -> None:
        self.mask = _checked_mask(mask)
        self.axes = checked_axes(axes, self.mask.shape)
        self.in_shape, self.out_shape = self.mask.shape, (int(np.count_nonzero(self.mask)),)
        self.transfer_axes = tuple(axis - self.mask.ndim for axis in self.axes)
        self.is_isometry = self.out_shape[0] == self.mask.size

    @abstractmethod
    def _transform(self, x: Array, axes: tuple[int, ...]) -> Array:
        """The coefficients, as a new array."""

    @abstractmethod
    def _invert(self, coefficients: Array, axes: tuple[int, ...]) -> Array:
        """The inverse of `_transform`. It may overwrite its input."""

    def _order(self, length: int) -> Array:
        """For each index of the mask along an axis, the index of that coefficient in `_transform`'s result."""
        return np.arange(length)

    def forward(self, x: Array) -> Array:
        return self._transform(x, self.axes).take(self._positions.like(x))

    def adjoint(self, y: Array) -> Array:
        y = as_operand(y)
        coefficients = namespace(y).zeros(self.mask.size, dtype=y.dtype, device=y.device)
        coefficients[self._positions.like(y)] = y
        return self._invert(coefficients.reshape(self.in_shape), self.axes)

    def normal(self, x: Array) -> Array:
        axes, mask = self._projection
        if not axes:
            return x * mask.like(x)
        coefficients = self._transform(x, axes)
        coefficients *= mask.like(x)
        return self._invert(coefficients, axes)

    @cached_property
    def _positions(self) -> Constant:
        indices = list(nonzero(self.mask))
        for axis in self.axes:
            indices[axis] = self._order(self.in_shape[axis])[indices[axis]]
        return Constant(np.ravel_multi_index(tuple(indices), self.in_shape), exact=True)

    @cached_property
    def _projection(self) -> tuple[tuple[int, ...], Constant]:
        """The axes that AᴴA has to transform, and its mask, in the order of `_transform`."""
        mask, axes = along_varying_axes(self.mask, self.axes)
        for axis in axes:
            mask = mask.take(np.argsort(self._order(self.in_shape[axis])), axis)
        return axes, Constant(mask, exact=True)


class Mask(PartialTransform):
    """The pixels `x[mask]`, as a flat vector."""

    uses_array_api = is_local = True

    def __init__(self, mask: ArrayLike) -> None:
        super().__init__(mask)
        self.axes, self.transfer_axes, self.pixel_mask = (), (), self.mask

    def forward(self, x: Array) -> Array:
        return x.take(self._positions.like(x))

    def _transform(self, x: Array, axes: tuple[int, ...]) -> Array:
        return copied(x)

    def _invert(self, coefficients: Array, axes: tuple[int, ...]) -> Array:
        return coefficients


class PartialFourier(PartialTransform):
    """The samples `kspace[mask]` of the centred orthonormal Fourier transform, as a flat vector.

    Frequency zero and the centre of the image are both at index n // 2.

    Args:
        mask: True where k-space is sampled, in the image's shape.
        axes: The axes to transform; default: all. With (1, 2), a (channel, y, x) mask gives each channel its own.

    >>> PartialFourier([False, False, True, False])(np.ones(4)).real
    array([2.])
    """

    uses_array_api = True

    def forward(self, x: Array) -> Array:
        samples = super().forward(x)
        samples *= self._centring.like(x)
        return samples

    def adjoint(self, y: Array) -> Array:
        y = as_operand(y)
        return super().adjoint(y * self._centring.like(y).conj())

    def _transform(self, x: Array, axes: tuple[int, ...]) -> Array:
        return fft(x, axes)

    def _invert(self, coefficients: Array, axes: tuple[int, ...]) -> Array:
        return fft(coefficients, axes, inverse=True)

    def _order(self, length: int) -> Array:
        return (np.arange(length) - length // 2) % length

    def normal(self, x: Array) -> Array:
        return cast(super().normal(x), complex_type(x.dtype))

    @lazy
    def transfer_function(self) -> Array:
        """AᴴA as a weight on each frequency, with frequency zero at index 0."""
        return np.fft.ifftshift(self.mask, self.axes)

    def weighted_transfer_function(self, weights: Array) -> Array:
        on_grid = np.zeros(self.in_shape, np.float32)
        on_grid[self.mask] = weights
        return np.fft.ifftshift(on_grid, self.axes)

    @cached_property
    def _centring(self) -> Constant:
        """The phase that moves the image's origin to its centre. It cancels in AᴴA."""
        phase = np.ones(self.out_shape, complex)
        indices = nonzero(self.mask)
        for axis in self.axes:
            length = self.in_shape[axis]
            cycles = self._order(length) * (length // 2) % length / length
            phase *= np.exp(2j * np.pi * cycles)[indices[axis]]
        return Constant(phase)


class PartialCosine(PartialTransform):
    """The coefficients at `mask` of the orthonormal cosine transform (type II), as a flat vector.

    Frequency zero is at index 0. `axes` are the axes to transform; default: all.
    """

    def _transform(self, x: Array, axes: tuple[int, ...]) -> Array:
        from scipy.fft import dctn

        return dctn(x, axes=axes, norm="ortho")

    def _invert(self, coefficients: Array, axes: tuple[int, ...]) -> Array:
        from scipy.fft import idctn

        return idctn(coefficients, axes=axes, norm="ortho", overwrite_x=True)


class PartialHadamard(PartialTransform):
    """The coefficients at `mask` of the orthonormal Walsh–Hadamard transform, as a flat vector.

    They are in sequency order: along an axis, pattern k changes sign k times. `axes` are the axes to transform;
    default: all.

    An axis whose length is not a power of two is cut into runs that are (352 = 256 + 64 + 32). Each run has its own
    patterns, and all are ordered by sign changes per pixel. Unlike padding, that keeps the transform orthonormal, with
    as many patterns as pixels.
    """

    def _transform(self, x: Array, axes: tuple[int, ...]) -> Array:
        if np.iscomplexobj(x):
            return self._transform(x.real, axes) + 1j * self._transform(x.imag, axes)
        for axis in axes:
            lines = x.reshape(math.prod(x.shape[:axis]), x.shape[axis], -1)
            runs = np.split(lines, np.cumsum(_runs(x.shape[axis]))[:-1], axis=1)
            x = np.concatenate([_natural_order_transform(run) for run in runs], axis=1).reshape(x.shape)
        return x

    def _invert(self, coefficients: Array, axes: tuple[int, ...]) -> Array:
        return self._transform(coefficients, axes)  # in natural order the matrix is its own inverse

    def _order(self, length: int) -> Array:
        return np.argsort(np.concatenate([_sign_changes(run) / run for run in _runs(length)]), kind="stable")


def _runs(length: int) -> list[int]:
    return [1 << bit for bit in reversed(range(length.bit_length())) if length >> bit & 1]


def _sign_changes(length: int) -> Array:
    """The number of sign changes in each row of Sylvester's matrix."""
    changes = np.zeros(1, int)
    while changes.size < length:
        changes = np.stack([changes, 2 * changes.size - 1 - changes], axis=1).ravel()
    return changes


def _natural_order_transform(lines: Array) -> Array:
    """Sylvester's matrix applied along the middle of three axes, whose length is a power of two."""
    shape = lines.shape
    _, remaining, stride = shape
    while remaining > 1:
        size = min(remaining, _MAX_HADAMARD_FACTOR)
        factor = _sylvester(size, lines.dtype)
        lines = lines.reshape(-1, size) @ factor if stride == 1 else factor @ lines.reshape(-1, size, stride)
        remaining, stride = remaining // size, stride * size
    return lines.reshape(shape)


@cache
def _sylvester(size: int, dtype: np.dtype[Any]) -> Array:
    matrix = np.ones((1, 1))
    while len(matrix) < size:
        matrix = np.block([[matrix, matrix], [matrix, -matrix]])
    return (matrix / math.sqrt(size)).astype(dtype)


def _checked_mask(mask: ArrayLike) -> Array:
    """A private Boolean copy. Weights and lists of indices are refused, as either would be silently misread."""
    array = to_numpy(mask)
    if array.ndim == 0 or array.size == 0 or array.dtype.kind not in "biufc":
        raise InputError("a mask is an array of the image's shape, true where a sample is taken. Pass one.")
    sampled = np.array(array != 0, order="C")
    if array.dtype.kind != "b" and np.any(array[sampled] != array[sampled][:1]):
        raise InputError(
            "a mask has two values, such as 0 and 1, but this one has more. Pass `mask > 0` if you meant it."
        )
    sampled.flags.writeable = False
    return sampled
