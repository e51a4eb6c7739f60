"""A blur that is the same everywhere."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging import remarks
from cs_imaging._arrays import (
    Array,
    Constant,
    Shape,
    as_floating,
    complex_type,
    finite_copy,
    middle,
    norm,
    squared_modulus,
)
from cs_imaging.errors import InputError, shape_text, unknown_name
from cs_imaging.operators.base import Operator, checked_shape

BOUNDARIES = ("reflect", "periodic", "zero")
# A blur is local if its kernel, without values under this fraction of the peak, spans at most half of the image.
_TAIL = 0.01
# A kernel of the image's size is in FFT order if over this fraction of its energy lies within n/4 of index 0.
_CORNER_ENERGY = 0.9
# Along a shorter axis, the corner cannot be told from the centre.
_MIN_CORNER_LENGTH = 8


class Convolution(Operator):
    """An image convolved with a kernel, in the image's own shape. The kernel's centre is at index n // 2.

    AᴴA takes one pair of fast transforms if the boundary is periodic, or if it reflects and the kernel is symmetric
    along each axis. Otherwise it takes two.

    Args:
        kernel: The point spread function. It acts on the last axes, so (channel, y, x) is blurred a channel at a time.
            One of the image's size whose weight lies around index 0 is taken to be in FFT order, and is centred.
        shape: The image's shape.
        boundary: What lies beyond the edges: `reflect`, the mirror image, which suits photographs; `periodic`, the
            opposite side; or `zero`. They are the modes `reflect`, `wrap` and `constant` of `scipy.ndimage.convolve`.

    >>> Convolution([1, 2, 3], 4, "zero")([0, 1, 0, 10]).round()
    array([ 1.,  2., 13., 20.])
    """

    def __init__(self, kernel: ArrayLike, shape: Shape | int, boundary: str = "reflect") -> None:
        from scipy.fft import next_fast_len

        if boundary not in BOUNDARIES:
            raise unknown_name("boundary", boundary, BOUNDARIES)
        self.in_shape = self.out_shape = checked_shape(shape)
        self.kernel, self.boundary = _centred(_checked_kernel(kernel, self.in_shape), self.in_shape), boundary
        self._axes = tuple(axis for axis, length in enumerate(self.kernel.shape) if length > 1) or (0,)
        support = np.nonzero(np.abs(self.kernel) >= _TAIL * np.abs(self.kernel).max())
        self.is_local = all(2 * np.ptp(along) < length for along, length in zip(support, self.in_shape, strict=True))
        # The image is extended so far that a periodic convolution is the right one inside it.
        self._extended = tuple(
            next_fast_len(length + width - 1, real=True) if boundary != "periodic" and width > 1 else length
            for length, width in zip(self.in_shape, self.kernel.shape, strict=True)
        )
        self._inside = tuple(slice(length) for length in self.in_shape)
        spectrum = self._spectrum(self._extended)
        self._response, self._conjugate = Constant(spectrum), Constant(spectrum.conj())

    def forward(self, x: Array) -> Array:
        return np.ascontiguousarray(self._filter(self._extend(x), self._response)[self._inside])

    def adjoint(self, y: Array) -> Array:
        y = as_floating(y).reshape(self.out_shape)
        return self._fold(self._filter(self._zero_padded(y), self._conjugate))

    def normal(self, x: Array) -> Array:
        from scipy.fft import dctn, idctn

        if self._power is None:
            return super().normal(x)
        if self.boundary == "periodic":
            return self._filter(x, self._power)
        cosines = dctn(x, axes=self._axes) * self._power.like(x)
        return idctn(cosines, axes=self._axes, overwrite_x=True)

    def norm(self) -> float:
        return super().norm() if self._power is None else float(np.sqrt(self._power.like(self.kernel).max()))

    @cached_property
    def _power(self) -> Constant | None:
        """The eigenvalues of AᴴA, if the Fourier or the cosine transform makes it diagonal."""
        if self.boundary == "periodic":
            return Constant(squared_modulus(self._spectrum(self.in_shape)))
        kernel = self.kernel
        symmetric = all(kernel.shape[axis] % 2 and np.array_equal(kernel, np.flip(kernel, axis)) for axis in self._axes)
        if self.boundary == "zero" or not symmetric or np.iscomplexobj(kernel):
            return None
        # An image and its mirror image together are periodic.
        return Constant(squared_modulus(self._spectrum(tuple(2 * length for length in self.in_shape))[self._inside]))

    def _spectrum(self, shape: Shape) -> Array:
        """The Fourier transform of the kernel, with its centre at the origin of a periodic grid."""
        from scipy.fft import fftn

        lengths = [length if axis in self._axes else 1 for axis, length in enumerate(shape)]
        places = [(np.arange(width) - width // 2) % n for width, n in zip(self.kernel.shape, lengths, strict=True)]
        wrapped = np.zeros(lengths, np.result_type(self.kernel, float))
        np.add.at(wrapped, np.ix_(*places), self.kernel)
        return fftn(wrapped)

    def _filter(self, x: Array, response: Constant) -> Array:
        from scipy import fft

        if np.iscomplexobj(x) or np.iscomplexobj(self.kernel):
            spectrum = fft.fftn(x.astype(complex_type(x.dtype), copy=False), axes=self._axes)
            return fft.ifftn(spectrum * response.like(x), axes=self._axes, overwrite_x=True)
        spectrum = fft.rfftn(x, axes=self._axes)
        spectrum *= response.like(x)[tuple(slice(length) for length in spectrum.shape)]
        return fft.irfftn(spectrum, [x.shape[axis] for axis in self._axes], self._axes, overwrite_x=True)

    def _zero_padded(self, x: Array) -> Array:
        return np.pad(x, [(0, extended - length) for extended, length in zip(self._extended, x.shape, strict=True)])

    def _extend(self, x: Array) -> Array:
        if self.boundary != "reflect":
            return self._zero_padded(x)
        for axis in self._axes:
            x = np.concatenate([x, x.take(self._mirrored(axis), axis)], axis)
        return x

    def _fold(self, x: Array) -> Array:
        """The adjoint of `_extend`."""
        if self.boundary == "reflect":
            for axis in self._axes:
                x, margin = np.split(x, [self.in_shape[axis]], axis)
                np.add.at(np.moveaxis(x, axis, 0), self._mirrored(axis), np.moveaxis(margin, axis, 0))
        return np.ascontiguousarray(x[self._inside])

    def _mirrored(self, axis: int) -> Array:
        """The pixels that fill the margin: those beyond the end, and then, wrapping round, those before the start."""
        length, extended, after = self.in_shape[axis], self._extended[axis], self.kernel.shape[axis] // 2
        places = np.arange(length, extended)
        places = np.where(places < length + after, places, places - extended) % (2 * length)
        return np.minimum(places, 2 * length - 1 - places)


def _checked_kernel(kernel: ArrayLike, shape: Shape) -> Array:
    """A private copy, with as many axes as the image."""
    array = finite_copy(kernel, "the kernel")
    if not array.size or not 1 <= array.ndim <= len(shape):
        raise InputError(
            f"a kernel of {shape_text(array.shape)} does not fit an image of {shape_text(shape)}. "
            "Give it an axis for each axis that is blurred."
        )
    if 1 < array.ndim < len(shape) and shape[-1] <= 4 < shape[0]:
        raise InputError(
            f"the kernel acts on the last axes, and the last of {shape_text(shape)} looks like colours. "
            "Put those first, or pass kernel[..., None]."
        )
    return array.reshape((1,) * (len(shape) - array.ndim) + array.shape)


def _centred(kernel: Array, shape: Shape) -> Array:
    """A kernel in FFT order, moved to the centre. No blur of the image's size has its weight in the corners."""
    axes = [axis for axis, width in enumerate(kernel.shape) if width > 1]
    if not axes or not all(kernel.shape[axis] == shape[axis] >= _MIN_CORNER_LENGTH for axis in axes):
        return kernel
    shifted = np.fft.fftshift(kernel, axes)
    corners = shifted[middle(kernel.shape, tuple(n // 4 * 2 + 1 for n in kernel.shape))]
    if norm(corners) ** 2 <= _CORNER_ENERGY * norm(kernel) ** 2:
        return kernel
    remarks.note("The kernel's weight lies around index 0, as in FFT order, so that was taken for its centre.")
    return shifted
