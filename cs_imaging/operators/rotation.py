"""Orthogonal maps, fitted to an image, after which it is sparser than it is as it stands."""

from __future__ import annotations

from functools import reduce

import numpy as np

from cs_imaging._arrays import Array, norm
from cs_imaging.operators._fft import fft

# The phase is smoothed over between these many pixels. Fewer follows the noise and the aliasing; more misses real
# changes. The width is the last figure over the share of the image that the widest leaves imaginary.
_NARROWEST, _WIDEST, _ROUGHNESS = 1.5, 4.5, 0.55
# A blur over this many pixels hides the speckle of a coded aperture.
_SPECKLE = 2.5


class Rotation:
    """Takes the smooth phase out of images like this one, and turns their channels into principal components.

    Most of a complex image is then in its real part, and most of a colour image in its first channel. Images are
    (set, channel, *grid).

    Args:
        image: What it is fitted to.
        shared_phase: All channels get the phase of their first principal component, as a series' frames should.
        mixes_channels: False leaves the channels as they are.
        speckled: The finest details are no guide to the channels' components, so coarser ones are taken.
    """

    def __init__(
        self, image: Array, shared_phase: bool = False, mixes_channels: bool = True, speckled: bool = False
    ) -> None:
        self.phase: Array | None = None
        if np.iscomplexobj(image):
            self.phase = smooth_phase(_first_component(image) if shared_phase else image)
            self._conjugate = self.phase.conj()
        self.components: Array | None = None
        if image.shape[1] > 1 and mixes_channels:
            # Details are what is shrunk, so it is they that must be uncorrelated.
            level = _blurred(image.real, _SPECKLE) if speckled else self.parts(image)[0]
            details = np.moveaxis(np.diff(level, axis=-1), 1, 0).reshape(image.shape[1], -1)
            self.components = np.linalg.eigh(details @ details.T)[1].T[::-1].copy()

    def turned(self, image: Array) -> Array:
        """The rotated image."""
        level = image if self.phase is None else image * _like(self._conjugate, image)
        return _mixed(self.components, level[None])[0]

    def restored(self, turned: Array) -> Array:
        """The inverse of `turned`."""
        level = _mixed(None if self.components is None else self.components.T, turned[None])[0]
        return level if self.phase is None else level * _like(self.phase, turned)

    def parts(self, image: Array) -> Array:
        """The real and any imaginary part of the rotated image, as (part, set, channel, *grid)."""
        if self.phase is None:
            return _mixed(self.components, image[None])
        level = np.multiply(image, self._conjugate, order="C")
        return _mixed(self.components, np.moveaxis(level[..., None].view(level.real.dtype), -1, 0))

    def image(self, parts: Array) -> Array:
        """The inverse of `parts`."""
        parts = _mixed(None if self.components is None else self.components.T, parts)
        if self.phase is None:
            return parts[0]
        image = np.empty(parts.shape[1:], self.phase.dtype)
        image.real, image.imag = parts
        image *= self.phase
        return image


def smooth_phase(image: Array) -> Array:
    """The phase of each channel after a Gaussian blur, as numbers of modulus 1. A rough phase is blurred less."""
    axes = tuple(range(2, image.ndim))
    spectrum = fft(image, axes)

    def blurred(width: float) -> Array:
        gaussians = [np.exp(-2 * (np.pi * width * np.fft.fftfreq(n)) ** 2) for n in image.shape[2:]]
        # Cutting off the tails keeps subnormal numbers, which are slow, out of the transform.
        window = reduce(np.multiply.outer, [(each * (each > 1e-6)).astype(np.float32) for each in gaussians])
        smooth = fft(spectrum * window, axes, inverse=True) + np.float32(1e-20)
        return smooth * (1 / np.abs(smooth))

    phase = blurred(_WIDEST)
    width = _ROUGHNESS * norm(image) / (norm((image * phase.conj()).imag) or 1e-30)
    return blurred(max(width, _NARROWEST)) if 0 < width < _WIDEST else phase


def _first_component(image: Array) -> Array:
    """Unlike the channels' sum, it does not cancel where the contrast changes sign."""
    rows = np.moveaxis(image, 1, 0).reshape(image.shape[1], -1)
    curve = np.linalg.eigh((rows @ rows.conj().T).real)[1][:, -1].astype(image.dtype)
    return (curve @ rows).reshape(len(image), 1, *image.shape[2:])


def _blurred(image: Array, width: float) -> Array:
    from scipy import ndimage

    return ndimage.gaussian_filter(image, width, axes=(-2, -1))


def _like(phase: Array, image: Array) -> Array:
    return phase.astype(np.result_type(image.dtype, np.complex64), copy=False)


def _mixed(matrix: Array | None, parts: Array) -> Array:
    if matrix is None:
        return parts
    return (matrix.astype(parts.real.dtype, copy=False) @ parts.reshape(*parts.shape[:3], -1)).reshape(parts.shape)
