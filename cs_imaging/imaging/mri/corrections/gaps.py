"""Positions that pass for measured, and hold nothing: round-off, and readouts that were set to zero."""

from dataclasses import replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.data import Scan, Slab

# FFTs in single precision leave less than these shares of the peak and of the root mean square where there were zeros.
_OF_PEAK, _OF_TYPICAL = 2e-7, 3e-6
# Round-off is told from a spectrum that fades smoothly by an empty band above it: up to this many times its level
# lie fewer than this share of the other samples.
_BAND, _IN_BAND = 5, 0.02
# Fewer positions than this share are small or zero by chance.
_CHANCE = 0.002
# Round-off at fewer than this share is a blank line, or zeros of the scanner's own rounding, and does no harm.
_HARMLESS = 0.03
# Whether there is any round-off is seen from this many positions.
_GLANCE = 512
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples fall on no regular pattern of lines.


def with_gaps_found(slab: Slab, scan: Scan) -> Slab:
    if slab.mask is None or scan.mask_is_inferred:
        slab = _without_round_off(slab)
    if slab.mask is not None:
        return slab if scan.mask_is_inferred else _without_empty_lines(slab, slab.mask)
    measured = np.asarray(slab.samples.any(1))
    if (share := 1 - measured[measured.any(1)].mean() if measured.any() else 0) > _CHANCE:
        remarks.note(f"{share:.1%} of the samples are zero in every coil or masked, and count as not sampled.")
    return slab


def left_out(slab: Slab, positions: Array) -> Slab:
    """The slab without the samples at these positions, (contrast, …)."""
    mask = None if slab.mask is None else slab.mask & ~positions
    return replace(slab, samples=slab.samples * ~positions[:, None], mask=mask)


def _without_round_off(slab: Slab) -> Slab:
    values = (
        slab.samples[np.linspace(0, len(slab.samples) - 1, 2).astype(int)] if len(slab.samples) > 2 else slab.samples
    )
    places = (np.arange(_GLANCE) * _GOLDEN % 1 * values[0, 0].size).astype(int)
    glance = np.abs(values[..., *np.unravel_index(places, values.shape[2:])]).max(1)
    if not (glance[glance > 0] < _BAND * _OF_TYPICAL * glance.max()).any():
        return slab
    found = np.stack([_round_off(contrast) for contrast in slab.samples])
    if not found.any():
        return slab
    remarks.note(
        "Some positions hold only round-off, as an FFT there and back leaves it, and count as not sampled. "
        "If they were measured, give a --mask."
    )
    return left_out(slab, found)


def _round_off(coils: Array) -> Array:
    size = np.abs(coils[0])
    for coil in coils[1:]:
        np.maximum(size, np.abs(coil), out=size)
    size /= size.max() or 1
    level = _OF_PEAK + _OF_TYPICAL * np.sqrt(np.mean(size**2))
    small, above = size <= level, np.count_nonzero(size > level)
    in_band = above - np.count_nonzero(size > _BAND * level)
    rounded = np.count_nonzero(size[small])
    return small & (rounded > max(_HARMLESS * size.size, in_band) and in_band < _IN_BAND * above)


def _without_empty_lines(slab: Slab, mask: Array) -> Slab:
    """Marked lines that are zero in every coil, between others that are not. Zeros at the margins are padding."""
    held = np.asarray(slab.samples.any(1))
    empty = mask & ~held
    if not empty.any():
        return slab
    by_direction = []
    for readout in range(1, mask.ndim):
        lines = held.any(readout, keepdims=True)
        between = np.zeros_like(lines)
        for axis in range(1, mask.ndim):
            behind = np.flip(np.logical_or.accumulate(np.flip(lines, axis), axis), axis)
            between |= np.logical_or.accumulate(lines, axis) & behind
        marked = 2 * mask.sum(readout, keepdims=True) > mask.shape[readout]
        by_direction.append(empty & marked & between & ~lines)
    found = [lines for lines in by_direction if lines.any()]
    # The spectrum of a box with no noise has lines of true zeros, in every direction.
    if len(found) in (0, len(by_direction)):
        return slab
    remarks.note("Some readouts that are marked as sampled are zero in every coil, and were left out.")
    return left_out(slab, np.any(found, axis=0))
