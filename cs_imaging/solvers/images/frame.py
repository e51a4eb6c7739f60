"""Real planes in which an image is sparser than it is as it stands."""

from __future__ import annotations

from functools import reduce

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging.errors import InputError, shape_text

# The phase is smoothed over this many pixels. Fewer follows the noise and the aliasing; more misses real changes.
_PHASE_WIDTH = 4.0
# Of an unknown with three axes, the first or last is taken for the channels if it is no longer than this.
_MOST_CHANNELS = 16


class Layout:
    """Reads an unknown as (set, channel, *grid). Sets are independent, and channels share their structure."""

    def __init__(self, shape: Shape) -> None:
        if not 2 <= len(shape) <= 5:
            raise InputError(
                f"this method needs an image, and the unknown is {shape_text(shape)}. "
                "Give the operator the image's shape, as in Matrix(A, (64, 64)), or use group-l0."
            )
        self.original = shape
        self.channels_last = len(shape) == 3 and shape[2] < shape[0] and shape[2] <= _MOST_CHANNELS
        if self.channels_last:
            self.shape = (1, shape[2], *shape[:2])
        elif len(shape) == 3 and shape[0] > _MOST_CHANNELS:
            self.shape = (1, 1, *shape)
        else:
            self.shape = (1,) * (4 - len(shape)) + shape

    def image(self, x: Array) -> Array:
        return (np.moveaxis(x, 2, 0) if self.channels_last else x).reshape(self.shape)

    def unknown(self, image: Array) -> Array:
        return np.moveaxis(image[0], 0, 2) if self.channels_last else image.reshape(self.original)


class Frame:
    """Takes the smooth phase out of images like this one, and turns their channels into principal components.

    Most of a complex image is then in its real part, and most of a colour image in its first channel. The map is
    orthogonal, and gives real parts of the shape (part, set, channel, *grid).
    """

    def __init__(self, image: Array) -> None:
        self.phase = _smooth_phase(image) if np.iscomplexobj(image) else None
        self.components: Array | None = None
        if image.shape[1] > 1:
            # Details are what is shrunk, so it is they that must be uncorrelated.
            details = np.moveaxis(np.diff(self.parts(image)[0], axis=-1), 1, 0).reshape(image.shape[1], -1)
            self.components = np.linalg.eigh(details @ details.T)[1].T[::-1].copy()

    def parts(self, image: Array) -> Array:
        if self.phase is None:
            return _mixed(self.components, image[None])
        level = image * self.phase.conj()
        return _mixed(self.components, np.stack([level.real, level.imag]))

    def image(self, parts: Array) -> Array:
        parts = _mixed(None if self.components is None else self.components.T, parts)
        if self.phase is None:
            return parts[0]
        image = np.empty(parts.shape[1:], np.complex64)
        image.real, image.imag = parts
        image *= self.phase
        return image


def _mixed(matrix: Array | None, parts: Array) -> Array:
    return parts if matrix is None else (matrix @ parts.reshape(*parts.shape[:3], -1)).reshape(parts.shape)


def _smooth_phase(image: Array) -> Array:
    from scipy.fft import fftn, ifftn

    axes = tuple(range(2, image.ndim))
    gaussians = [np.exp(-2 * (np.pi * _PHASE_WIDTH * np.fft.fftfreq(n)) ** 2) for n in image.shape[2:]]
    # Cutting off the tails keeps subnormal numbers, which are slow, out of the transform.
    window = reduce(np.multiply.outer, [(gaussian * (gaussian > 1e-6)).astype(np.float32) for gaussian in gaussians])
    smooth = ifftn(fftn(image, axes=axes) * window, axes=axes, overwrite_x=True) + np.float32(1e-20)
    return smooth * (1 / np.abs(smooth))
