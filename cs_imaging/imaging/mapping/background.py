"""The noise of a series of images (contrast, …, y, x), and the pixels that hold nothing else."""

from __future__ import annotations

import math

import numpy as np

from cs_imaging._arrays import Array, squared_modulus

# The median modulus of real and of complex Gaussian noise of size 1.
_MEDIAN_REAL, _MEDIAN_COMPLEX = 0.6745, math.sqrt(math.log(2))
# The mean of the magnitude of one coil's noise is this multiple of the standard deviation of each part.
_RAYLEIGH_MEAN = math.sqrt(math.pi / 2)
# The floor is at most this multiple of its own standard deviation, 2√coils, for a root sum of squares of 36 coils.
_MAX_FLOOR = 12
# The floor is read in this fraction of the pixels, the darkest after a mean over squares of this side.
_DARK_FRACTION, _DARK_SIDE = 0.1, 5
# The chance that noise passes for signal, if it is larger than its estimate by this factor.
_FALSE_ALARM, _NOISE_MARGIN = 1e-4, 1.2
# Below this fraction of a bright pixel (the 99th percentile), even a clean scan has only ringing and aliasing.
_MIN_SIGNAL = 0.03


def image_noise(images: Array) -> float:
    """From the median of the diagonal Haar details. Pixels that were masked to zero do not count.

    Only every other pixel is used, since scanners interpolate their images.
    """
    spaced = images[..., ::2, ::2]
    details = np.abs(np.diff(np.diff(spaced, axis=-1), axis=-2))[spaced[..., 1:, 1:] != 0] / 2
    return (
        float(np.median(details)) / (_MEDIAN_COMPLEX if np.iscomplexobj(images) else _MEDIAN_REAL)
        if details.size
        else 0
    )


def noise_floor(images: Array, noise: float) -> float:
    """The mean of the noise, which is not zero in magnitudes. A background shows it, for any number of coils."""
    from scipy import ndimage

    if np.iscomplexobj(images) or images.min() < 0:
        return 0.0
    level = ndimage.uniform_filter(images.mean(0), _DARK_SIDE, axes=(-2, -1))
    dark = images[:, level <= np.quantile(level, _DARK_FRACTION)].mean(1)
    is_background = np.ptp(dark) < noise and dark.mean() < _MAX_FLOOR * noise
    return max(float(dark.mean()) if is_background else 0, _RAYLEIGH_MEAN * noise)


def holds_signal(images: Array, noise: float, floor: float = 0.0) -> Array:
    """A flag for each pixel, by a χ² test of its energy over all contrasts."""
    from scipy.special import chdtri

    parts = 2 if np.iscomplexobj(images) else 1
    energy = squared_modulus(np.maximum(images - floor, 0) if floor else images).sum(0)
    of_noise = chdtri(parts * len(images), _FALSE_ALARM) / parts * (_NOISE_MARGIN * noise) ** 2
    return np.asarray(energy > max(of_noise, _MIN_SIGNAL**2 * np.percentile(energy, 99)))
