"""The origin of an array's image: its middle, or its first pixel if a shift was left out of an FFT."""

from collections.abc import Iterable

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.assembly import heuristics

# An image of this many pixels across shows where the object lies.
_COARSE = 24
# Limits on (the energy in the middle of an axis) / (that at its edges). A head that fills the field gives 0.13.
_EMPTY = 0.05  # Below this there is certainly a gap in the middle.
_GAP = 0.2  # Below this there may be one.
_DIMMER = 0.7  # Below this the edges are the brighter.
# The edges cut through the object if they have this share of the energy of its brightest row.
_CUT = 0.25


def misplaced_axes(kspace: Array, corner: tuple[int, ...]) -> tuple[int, ...]:
    """The axes along which the object of k-space (channel, *grid) lies across the edges of the field, around a gap.

    So it does after a plain FFT of an image, whose origin is its first pixel and not its middle. That is to be
    expected along the axes that have frequency zero in the `corner`. Otherwise only a clear case is mended.
    """
    windows = [np.arange(max(0, n // 2 - _COARSE // 2), min(n, n // 2 + _COARSE // 2)) for n in kspace.shape[1:]]
    for axis in corner:
        windows[axis] = (windows[axis] - kspace.shape[axis + 1] // 2) % kspace.shape[axis + 1]
    centre = np.nan_to_num(kspace[np.ix_(np.arange(len(kspace)), *windows)].astype(complex), posinf=0, neginf=0)
    for axis, size in enumerate(centre.shape[1:], start=1):
        centre *= np.hanning(size + 2)[1:-1].reshape(-1, *[1] * (centre.ndim - 1 - axis))
    image = heuristics.power(np.fft.ifftn(centre, axes=range(1, centre.ndim))).sum(0)
    axes = corner or tuple(axis for axis in range(image.ndim) if image.shape[axis] >= _COARSE // 3)
    profiles = [heuristics.profile(image, axis) for axis in axes]
    ratios = np.array([along[0] / max(along[len(along) // 2], 1e-12) for along in profiles])
    cut = np.array([along[len(along) // 2] > _CUT * along.max() for along in profiles], bool)
    gap = ratios[cut].min(initial=np.inf)
    if (ratios < 1).all() and ratios.min() < _GAP if corner else (ratios < _DIMMER).all() and gap < _EMPTY:
        remarks.note("The object lay across the edges of the image, as a plain FFT leaves it, and was recentred.")
        return axes
    if corner:
        remarks.note("If the image is cut in pieces, its origin was its first pixel: ifftshift it before the FFT.")
    elif gap < (_GAP if (ratios < _DIMMER).all() else _EMPTY):
        remarks.warn(
            "The object seems to lie across the edges of the image, around a gap. If it is cut in pieces, its origin "
            "was its first pixel: ifftshift it before the FFT, or fftshift the result."
        )
    return ()


def shift_by_half(kspace: Array, axes: Iterable[int]) -> None:
    """Change centred k-space in place, so that its image's first pixel along these axes goes to the middle."""
    for axis in axes:
        size = kspace.shape[axis]
        ramp = np.exp(2j * np.pi * (np.arange(size) - size // 2) * (size // 2) / size).astype(kspace.dtype)
        np.moveaxis(kspace, axis, -1)[...] *= ramp
