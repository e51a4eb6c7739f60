"""Unitary maps, fitted to an image, that make it sparser: removing its smooth phase, and decorrelating its channels."""

from __future__ import annotations

from functools import reduce

import numpy as np

from cs_imaging._arrays import Array, cast, copied, namespace, norm, on_device_of, real_type
from cs_imaging.operators.partial import fft

# The phase is that of the image under a Gaussian blur of at most this width in pixels, and at least a third of it.
# A narrower blur follows noise and aliasing, and a wider one misses real changes.
MAX_PHASE_WIDTH = 4.5
# The width is this over ‖imaginary part‖/‖image‖, as the widest blur leaves it: a rough phase is blurred less.
PHASE_ROUGHNESS = 0.55
# Principal components are those of the differences between means over this many pixels. Finer details are mostly
# noise, aliasing and the speckle of a coded aperture.
PCA_SCALE = 4


def smooth_phase(image: Array, shared: bool = False) -> Array:
    """The low-resolution phase of (set, channel, *grid), as numbers of modulus 1.

    If it is `shared`, as by the frames of a series, it is that of the first principal component, times a far smoother
    phase for each channel: a drift of the field, or a change of sign.
    """
    if shared:
        first = _first_component(image)
        return smooth_phase(first) * _blurred_phase(_spectrum(image * first.conj()), max(image.shape[2:]) / 8)
    spectrum = _spectrum(image)
    phase = _blurred_phase(spectrum, MAX_PHASE_WIDTH)
    width = PHASE_ROUGHNESS * norm(image) / (norm((image * phase.conj()).imag) or 1e-30)
    return _blurred_phase(spectrum, max(width, MAX_PHASE_WIDTH / 3)) if 0 < width < MAX_PHASE_WIDTH else phase


def _spectrum(image: Array) -> Array:
    return fft(image, tuple(range(2, image.ndim)))


def _blurred_phase(spectrum: Array, width: float) -> Array:
    gaussians = [np.exp(-2 * (np.pi * width * np.fft.fftfreq(n)) ** 2) for n in spectrum.shape[2:]]
    # Cutting off the tails keeps subnormal numbers, which are slow, out of the transform.
    window = reduce(np.multiply.outer, [(each * (each > 1e-6)).astype(np.float32) for each in gaussians])
    smooth = fft(spectrum * on_device_of(window, spectrum), tuple(range(2, spectrum.ndim)), inverse=True)
    smooth += 1e-20
    smooth *= 1 / abs(smooth)
    return smooth


def principal_components(image: Array) -> Array | None:
    """The orthogonal matrix that decorrelates the details of (channel, …), strongest first. None for one channel."""
    if len(image) == 1:
        return None
    xp = namespace(image)
    rows, columns = (max(n // PCA_SCALE, 1) for n in image.shape[-2:])
    blocks = image.real[..., : rows * PCA_SCALE, : columns * PCA_SCALE]
    means = blocks.reshape(len(image), -1, blocks.shape[-2] // rows, columns, blocks.shape[-1] // columns).mean((2, 4))
    details = xp.diff(means).reshape(len(image), -1)
    return copied(xp.flip(xp.linalg.eigh(details @ details.T)[1].T, axis=0))


def mixed(matrix: Array | None, images: Array) -> Array:
    """The matrix applied along the channels of (any, channel, *grid). None stands for the identity."""
    if matrix is None:
        return images
    flat = images.reshape(*images.shape[:2], -1)
    return (cast(matrix, real_type(images.dtype)) @ flat).reshape(images.shape)


class Rotation:
    """Removes the `smooth_phase` of an image (set, channel, *grid), and then takes its `principal_components`."""

    def __init__(self, image: Array, shared_phase: bool = False, mixes_channels: bool = True) -> None:
        self.phase = smooth_phase(image, shared_phase) if np.iscomplexobj(image) else None
        self.components = None
        if mixes_channels:
            self.components = principal_components(self.turned(image).swapaxes(0, 1))

    def turned(self, image: Array) -> Array:
        return mixed(self.components, image if self.phase is None else image * _like(self.phase, image).conj())

    def restored(self, turned: Array) -> Array:
        """The inverse of `turned`."""
        level = mixed(None if self.components is None else self.components.T, turned)
        return level if self.phase is None else level * _like(self.phase, turned)


def _first_component(image: Array) -> Array:
    """Unlike the channels' sum, it does not cancel where the contrast changes its sign or phase."""
    rows = image.swapaxes(0, 1).reshape(image.shape[1], -1)
    curve = namespace(image).linalg.eigh(rows @ rows.conj().T)[1][:, -1].conj()
    return (curve @ rows).reshape(len(image), 1, *image.shape[2:])


def _like(phase: Array, image: Array) -> Array:
    return phase.astype(np.result_type(image.dtype, np.complex64), copy=False)
