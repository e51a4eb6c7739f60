"""The orthonormal FFT. It does without SciPy's, which takes as long to import as a slice takes to recover."""

import math

import numpy as np

from cs_imaging._arrays import Array, as_floating, complex_type

# Smaller planes are not worth loading the compiled loop for.
_FEWEST_PIXELS = 2**13


def fft(x: Array, axes: tuple[int, ...], inverse: bool = False) -> Array:
    """A new array, in the precision of `x`."""
    x = as_floating(x)
    are_planes = axes == (x.ndim - 2, x.ndim - 1) and math.prod(x.shape[-2:]) >= _FEWEST_PIXELS
    if are_planes and x.dtype == np.complex64:
        from cs_imaging._kernels import fourier

        if fourier.fits(x.shape):
            return fourier.fft2(x, inverse)
    result = x.astype(complex_type(x.dtype), order="C")
    return (np.fft.ifftn if inverse else np.fft.fftn)(result, axes=axes, norm="ortho", out=result)
