"""Positions that pass for measured, and hold nothing: round-off, and readouts or contrasts that were set to zero."""

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.imaging.mri.acquisition import Acquisition

# Where there were zeros, FFTs in single precision leave less than _OF_PEAK · peak + _OF_RMS · root mean square.
_OF_PEAK = 2e-7
_OF_RMS = 3e-6
# Round-off is told from a spectrum that fades smoothly by an empty band, from that level up to this multiple of it.
_BAND_FACTOR = 5
# The band is empty if it holds less than this fraction of the samples above the level.
_MAX_IN_BAND = 0.02
# Round-off at a smaller fraction of the positions is a blank line, or the scanner's own rounding, and does no harm.
_MIN_ROUND_OFF = 0.03
# A smaller fraction of a trajectory's points may be zero by chance, and gets no note.
_MIN_ZEROS = 0.002
# The positions that are looked at first, to spare a clean scan the full search.
_PREVIEW_POSITIONS = 512
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # Its multiples fall on no regular pattern of lines.


def without_round_off(acquisition: Acquisition) -> Acquisition:
    """An inverse and a forward FFT turn the zeros that mark the gaps into small numbers."""
    if acquisition.mask is not None and not acquisition.mask_is_inferred:
        return acquisition
    samples = acquisition.samples
    indices = (np.arange(_PREVIEW_POSITIONS) * _GOLDEN_RATIO % 1 * samples[0, 0].size).astype(int)
    preview = np.abs(samples[:: max(len(samples) - 1, 1), :, *np.unravel_index(indices, samples.shape[2:])]).max(1)
    if not (preview[preview > 0] < _BAND_FACTOR * _OF_RMS * preview.max()).any():
        return acquisition
    found = np.stack([_round_off(contrast) for contrast in samples])
    if not found.any():
        return acquisition
    remarks.note(
        "Some positions hold only round-off, as an FFT there and back leaves it, and count as not sampled. "
        "If they were measured, give a --mask."
    )
    return acquisition.without(found)


def without_blank_contrasts(acquisition: Acquisition) -> Acquisition:
    """A frame or contrast that is zero throughout was not measured, whatever its mask says: it lacks even noise."""
    is_blank = np.array([not any(coil.any() for coil in contrast) for contrast in acquisition.samples])
    if is_blank.all():
        remarks.warn("Nothing was measured of a whole slice or volume, so its image is black.")
    if not is_blank.any():
        return acquisition
    return acquisition.without(is_blank.reshape(-1, *[1] * (acquisition.samples.ndim - 2)))


def without_blank_readouts(acquisition: Acquisition) -> Acquisition:
    """Readouts that are zero in every coil, between others that are not. Zeros at the margins are padding."""
    if acquisition.mask is None:
        sampled = acquisition.sampled[acquisition.measured_contrasts]
        if sampled.size and (zeros := 1 - sampled.mean()) > _MIN_ZEROS:
            remarks.note(f"{zeros:.1%} of the samples are zero in every coil or masked, and count as not sampled.")
        return acquisition
    if acquisition.mask_is_inferred:
        return acquisition
    mask, is_nonzero = acquisition.mask, np.asarray(acquisition.samples.any(1))
    if not (mask & ~is_nonzero).any():
        return acquisition
    by_direction = [_blank_lines(mask, is_nonzero, axis) for axis in range(1, mask.ndim)]
    found = [lines for lines in by_direction if lines.any()]
    # The spectrum of a box with no noise has lines of true zeros, in every direction.
    if len(found) in (0, len(by_direction)):
        return acquisition
    remarks.note("Some readouts that are marked as sampled are zero in every coil, and were left out.")
    return acquisition.without(np.any(found, axis=0))


def _round_off(coils: Array) -> Array:
    size = np.abs(coils[0])
    for coil in coils[1:]:
        np.maximum(size, np.abs(coil), out=size)
    size /= size.max() or 1
    level = _OF_PEAK + _OF_RMS * np.sqrt(np.mean(size**2))
    small, above = size <= level, np.count_nonzero(size > level)
    in_band = above - np.count_nonzero(size > _BAND_FACTOR * level)
    rounded = np.count_nonzero(size[small])
    return small & (rounded > max(_MIN_ROUND_OFF * size.size, in_band) and in_band < _MAX_IN_BAND * above)


def _blank_lines(mask: Array, is_nonzero: Array, direction: int) -> Array:
    lines = is_nonzero.any(direction, keepdims=True)
    is_between = np.zeros_like(lines)
    for axis in range(1, mask.ndim):
        behind = np.flip(np.logical_or.accumulate(np.flip(lines, axis), axis), axis)
        is_between |= np.logical_or.accumulate(lines, axis) & behind
    is_marked = 2 * mask.sum(direction, keepdims=True) > mask.shape[direction]
    return mask & is_marked & is_between & ~lines
