"""The non-uniform FFT (NUFFT), through finufft."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging._arrays import Array, Shape, as_floating, complex_type, real_type, require_finite
from cs_imaging._kernels.sense import normal_operator
from cs_imaging.errors import InputError, shape_text
from cs_imaging.operators.base import Operator, checked_shape, lazy
from cs_imaging.operators.partial import fast_length, fft

# Relative accuracy, by the bytes of a complex number.
_ACCURACY = {8: 1e-6, 16: 1e-11}
# More iterations of the density compensation flatten the spectrum only a little more.
_DENSITY_ITERATIONS = 8
# The weights only precondition, so their NUFFTs can be rough.
_DENSITY_ACCURACY = 1e-3
# Measured gradients overshoot the edge of k-space a little. Far beyond it, the units are wrong.
_MAX_FREQUENCY = 0.6


class NonuniformFourier(Operator):
    """The NUFFT: samples of the centred Fourier transform along a trajectory, on the scale of `PartialFourier`.

    y_j = √(w_j/N) Σ_r x_r exp(−2πi k_j·r), for N pixels whose positions r are counted from index n // 2.

    Its normal operator is one convolution on a grid of twice the size (a Toeplitz embedding).

    Args:
        trajectory: (…, axis), in cycles per pixel (−0.5 to 0.5), with the axes in the image's order.
        shape: The image's: one to three axes.
        weights: w, the density compensation of each sample; default: 1. See `density_weights`.

    >>> NonuniformFourier([[0.0], [0.25]], (4,))(np.ones(4)).real.round(6) + 0
    array([2., 0.])
    """

    def __init__(self, trajectory: ArrayLike, shape: Shape, weights: ArrayLike | None = None) -> None:
        points, self.in_shape = as_floating(trajectory, "the trajectory"), checked_shape(shape)
        if points.ndim < 2 or not points.shape[-1] == len(self.in_shape) <= 3 or points.dtype.kind == "c":
            raise InputError(
                f"a trajectory of {shape_text(points.shape)} does not fit an image of {shape_text(self.in_shape)}. "
                "Give one real coordinate for each axis of the image, up to three, along the last axis."
            )
        require_finite(points, "the trajectory")
        if (reach := np.abs(points).max(initial=0)) > _MAX_FREQUENCY:
            raise InputError(f"the trajectory reaches ±{reach:.3g}. Give it in cycles per pixel, from -0.5 to 0.5.")
        self.out_shape = points.shape[:-1]
        self._angles = 2 * np.pi * points.reshape(-1, len(self.in_shape)).T.astype(float, order="C")
        self.weights = np.ones(self.out_shape) if weights is None else np.array(weights, float)
        if self.weights.shape != self.out_shape or not (self.weights >= 0).all():
            raise InputError(f"the weights must be {shape_text(self.out_shape)}, and none negative. Give one a sample.")
        self.sample_weights, self.transfer_axes = self.weights, tuple(range(-len(self.in_shape), 0))
        self._factors = np.sqrt(self.weights / math.prod(self.in_shape))
        self._precision = complex_type(points.dtype)
        self._transfer_functions: dict[np.dtype[Any], Array] = {}

    @property
    def points(self) -> Array:
        """The trajectory as (point, axis), in cycles per pixel."""
        return self._angles.T / (2 * np.pi)

    def forward(self, x: Array) -> Array:
        dtype = complex_type(x.dtype)
        samples = self._plan(2, self.in_shape, _ACCURACY[dtype.itemsize]).execute(np.ascontiguousarray(x, complex))
        return (samples.reshape(self.out_shape) * self._factors).astype(dtype)

    def adjoint(self, y: Array) -> Array:
        dtype = complex_type(as_floating(y).dtype)
        return self._spread(y * self._factors, self.in_shape, _ACCURACY[dtype.itemsize]).astype(dtype, copy=False)

    def normal(self, x: Array) -> Array:
        """AᴴAx by Toeplitz embedding. It also takes several images, along further axes in front."""
        if len(self.in_shape) == 2 and x.dtype == np.complex64:
            return self._fused(x.reshape(1, -1, *self.in_shape)).reshape(x.shape)
        import scipy.fft

        transfer = self._transfer_function(complex_type(x.dtype))
        axes = range(-len(self.in_shape), 0)
        # An axis at a time, so that the padding of the others is never transformed.
        for axis in axes:
            x = scipy.fft.fft(x, transfer.shape[axis], axis)
        x *= transfer
        for axis in reversed(axes):
            whole = scipy.fft.ifft(x, axis=axis, overwrite_x=True)
            x = whole[..., : self.in_shape[axis], *[slice(None)] * (-1 - axis)]
        return x.copy()

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(complex)

    @lazy
    def transfer_function(self) -> Array:
        """AᴴA as a weight on each frequency of the zero-padded image, with frequency zero at index 0.

        It is as precise as the trajectory.
        """
        return self._transfer_function(self._precision)

    def weighted_transfer_function(self, weights: Array) -> Array:
        return self._toeplitz_kernel(weights * self._factors**2, np.dtype(np.complex64))

    def density_weights(self) -> Array:
        """Density compensation weights, by the iteration of Pipe and Menon (1999).

        They bring the singular values close to 1 or 0. They fall where samples crowd, and a lone sample's is about 1.
        """
        doubled = tuple(2 * n for n in self.in_shape)
        triangles = [((1 - np.abs(np.arange(-n, n)) / n) / n).astype(np.float32) for n in self.in_shape]
        window = reduce(np.multiply.outer, triangles)
        spread, sample = (self._plan(kind, doubled, _DENSITY_ACCURACY, np.complex64) for kind in (1, 2))
        weights: Array = np.ones(self._angles.shape[1], np.float32)
        for _ in range(_DENSITY_ITERATIONS):
            image = spread.execute(weights.astype(np.complex64))
            image *= window
            weights = weights / np.maximum(sample.execute(image).real, weights)
        return weights.reshape(self.out_shape).astype(float)

    @cached_property
    def _estimated_norm(self) -> float:
        return self._lanczos_norm(np.complex64)

    @cached_property
    def _fused(self) -> Callable[[Array], Array]:
        """AᴴA of planes in single precision: that of SENSE, with one uniform coil."""
        return normal_operator(np.ones((1, 1, *self.in_shape)), self._transfer_function(np.dtype(np.complex64))[None])

    def _transfer_function(self, dtype: np.dtype[Any]) -> Array:
        if dtype not in self._transfer_functions:
            self._transfer_functions[dtype] = self._toeplitz_kernel(self._factors**2, dtype)
        return self._transfer_functions[dtype]

    def _toeplitz_kernel(self, weights: Array, dtype: np.dtype[Any]) -> Array:
        padded = tuple(fast_length(2 * n, largest_prime=5) for n in self.in_shape)
        point_spread = self._spread(weights, padded, _ACCURACY[dtype.itemsize]).astype(dtype, copy=False)
        return fft(np.fft.ifftshift(point_spread), tuple(range(len(padded)))).real * math.sqrt(point_spread.size)

    def _spread(self, samples: Array, shape: Shape, accuracy: float) -> Array:
        return self._plan(1, shape, accuracy).execute(samples.astype(complex).ravel())

    def _plan(self, kind: int, shape: Shape, accuracy: float, dtype: type = np.complex128) -> Any:
        """A plan for each call, since one can be neither pickled nor shared between threads.

        Samples need double precision: in single, positions are too coarse for a large grid.
        """
        import finufft

        options: dict[str, Any] = {
            "nthreads": 1,
            "upsampfac": 2.0 if accuracy < _ACCURACY[8] else 1.25,
            "dtype": np.dtype(dtype).name,
        }
        plan = finufft.Plan(kind, shape, eps=accuracy, isign=1 if kind == 1 else -1, **options)
        plan.setpts(*self._angles.astype(real_type(dtype), copy=False))
        return plan
