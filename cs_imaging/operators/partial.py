"""Some of the coefficients of an orthonormal transform: pixels, Fourier or cosine."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging._arrays import Array, as_floating
from cs_imaging.operators._arguments import checked_axes, checked_mask
from cs_imaging.operators._fft import fft
from cs_imaging.operators.base import Operator


class PartialTransform(Operator):
    """`transform(x)[mask]`, for an orthonormal transform that acts on each of `axes` in turn.

    A subclass may compute coefficients in whatever order is fastest, and says with `_order` where each one lands.
    Only the samples are then moved, never the whole array.
    """

    is_coisometry = True

    def __init__(self, mask: ArrayLike, axes: Sequence[int] | None = None) -> None:
        self.mask = checked_mask(mask)
        self.axes = checked_axes(axes, self.mask.shape)
        self.in_shape, self.out_shape = self.mask.shape, (int(np.count_nonzero(self.mask)),)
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
        return self._transform(x, self.axes).take(self._positions)

    def adjoint(self, y: Array) -> Array:
        y = as_floating(y)
        coefficients = np.zeros(self.mask.size, y.dtype)
        coefficients[self._positions] = y
        return self._invert(coefficients.reshape(self.in_shape), self.axes)

    def normal(self, x: Array) -> Array:
        axes, mask = self._projection
        if not axes:
            return x * mask
        coefficients = self._transform(x, axes)
        coefficients *= mask
        return self._invert(coefficients, axes)

    @cached_property
    def _positions(self) -> Array:
        indices = list(np.nonzero(self.mask))
        for axis in self.axes:
            indices[axis] = self._order(self.in_shape[axis])[indices[axis]]
        return np.ravel_multi_index(tuple(indices), self.in_shape)

    @cached_property
    def _projection(self) -> tuple[tuple[int, ...], Array]:
        """The axes that AᴴA has to transform, and its mask. Where the mask is constant, the two transforms cancel."""
        mask, varying = self.mask, []
        for axis in self.axes:
            first = mask.take([0], axis)
            if np.all(mask == first):
                mask = first
            else:
                mask = mask.take(np.argsort(self._order(self.in_shape[axis])), axis)
                varying.append(axis)
        return tuple(varying), mask


class Mask(PartialTransform):
    """The pixels `x[mask]`, as a flat vector."""

    is_local = True

    def __init__(self, mask: ArrayLike) -> None:
        super().__init__(mask)
        self.axes, self.pixel_mask = (), self.mask

    def forward(self, x: Array) -> Array:
        return x.take(self._positions)

    def _transform(self, x: Array, axes: tuple[int, ...]) -> Array:
        return x.copy()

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

    def forward(self, x: Array) -> Array:
        samples = super().forward(x)
        samples *= self._centring.astype(samples.dtype, copy=False)
        return samples

    def adjoint(self, y: Array) -> Array:
        y = as_floating(y)
        return super().adjoint(y * np.conjugate(self._centring, dtype=np.result_type(y.dtype, np.complex64)))

    def _transform(self, x: Array, axes: tuple[int, ...]) -> Array:
        return fft(x, axes)

    def _invert(self, coefficients: Array, axes: tuple[int, ...]) -> Array:
        return fft(coefficients, axes, inverse=True)

    def _order(self, length: int) -> Array:
        return (np.arange(length) - length // 2) % length

    def normal(self, x: Array) -> Array:
        return super().normal(x).astype(np.result_type(x.dtype, np.complex64), copy=False)

    @cached_property
    def transfer_axes(self) -> tuple[int, ...]:
        return tuple(axis - self.mask.ndim for axis in self.axes)

    @cached_property
    def transfer_function(self) -> Array:
        return np.fft.ifftshift(self.mask, self.axes)

    @cached_property
    def _centring(self) -> Array:
        """The phase that moves the image's origin to its centre. It cancels in AᴴA."""
        phase = np.ones(self.out_shape, complex)
        indices = np.nonzero(self.mask)
        for axis in self.axes:
            length = self.in_shape[axis]
            turns = self._order(length) * (length // 2) % length / length
            phase *= np.exp(2j * np.pi * turns)[indices[axis]]
        return phase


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
