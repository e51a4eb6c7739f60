"""Readouts that do not belong with the rest: a burst of noise, a lost excitation, a navigator, another gain or sign."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cs_imaging import remarks
from cs_imaging._arrays import Array, squared_modulus
from cs_imaging._text import counted
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.corrections.lines import Lines

# A readout is a stray if its root mean square differs by this factor from the median of this many lines on each side.
_MAX_LEVEL_RATIO = 4
_NEIGHBOURS = 5
# A periodic or box-like object has strong and empty lines too, but in pairs: the line at −k is within this factor.
_MIRROR_RATIO = 2
# Within this distance of the centre, in cycles per pixel, lines are judged by their ends: the peak may lie anywhere.
_CENTRAL = 1 / 16
# This near to it, a straight edge makes even the ends strong.
_PEAK_LINES = 2
# Only within this distance does a weak line lack anything that matters.
_INNER = 1 / 4


def without_strays(acquisition: Acquisition) -> Acquisition:
    lines = Lines.of(acquisition)
    if lines is None or len(lines.indices) <= 4 * _NEIGHBOURS:
        return acquisition
    values, sampled = lines.read()
    counts, quarter = sampled.sum(1), sampled.shape[1] // 4
    if not quarter or np.quantile(counts, 0.25) < 2 * quarter:  # a mask of points
        return acquisition
    energy = squared_modulus(values).sum(1)
    ends = np.r_[:quarter, -quarter:0]
    whole, outer = energy.sum(1) / counts, energy[:, ends].sum(1) / np.maximum(sampled[:, ends].sum(1), 1)
    is_central = (lines.distances < _CENTRAL) & (acquisition.mask is not None)
    is_stray = np.zeros(len(counts), bool)
    for levels, may_be_strong in (whole, ~is_central), (outer, np.abs(lines.offsets).max(1) > _PEAK_LINES):
        is_stray |= _stand_out(lines, np.sqrt(levels), may_be_strong | (acquisition.mask is None))
    if not is_stray.any():
        return acquisition
    count = counted(int(is_stray.sum()), "readout")
    remarks.note(f"Left out {count} far stronger or weaker than the lines around, which would paint stripes.")
    return lines.without(np.flatnonzero(is_stray))


def _stand_out(lines: Lines, levels: Array, may_be_strong: Array) -> Array:
    # Nearly always no two neighbours differ that much, and nothing more need be done.
    low, high = np.minimum(levels[1:], levels[:-1]), np.maximum(levels[1:], levels[:-1])
    found = np.zeros(len(levels), bool)
    for contrast in np.unique(lines.indices[1:, 0][high > _MAX_LEVEL_RATIO * low]):
        own = np.flatnonzero(lines.indices[:, 0] == contrast)
        if len(own) <= 4 * _NEIGHBOURS:
            continue
        level, offsets = levels[own], lines.offsets[own]
        # The neighbours in the array's order, and those at the same distance from the centre.
        by_distance = np.argsort(lines.distances[own], kind="stable")
        around = np.vstack([_side_medians(level), _side_medians(level[by_distance])[:, np.argsort(by_distance)]])
        is_strong = (level > _MAX_LEVEL_RATIO * around.max(0)) & may_be_strong[own]
        is_weak = (_MAX_LEVEL_RATIO * level < around.min(0)) & (lines.distances[own] < _INNER)
        suspects = np.flatnonzero(is_strong | is_weak)
        is_mirror = (offsets[suspects, None] == -offsets).all(2) & offsets.any(1)
        is_alike = np.maximum.outer(level[suspects], level) <= _MIRROR_RATIO * np.minimum.outer(level[suspects], level)
        is_paired = (is_mirror & is_alike).any(1)
        # Where some come in pairs, so may one whose mirror was not sampled.
        is_excused = is_paired | (is_paired.any() & ~(is_mirror.any(1)))
        found[own[suspects[~is_excused]]] = True
    return found


def _side_medians(levels: Array) -> Array:
    """(2, line): the median of the lines before each, and of those after it."""
    medians = np.median(sliding_window_view(np.pad(levels, _NEIGHBOURS, "reflect"), _NEIGHBOURS), axis=1)
    return np.stack([medians[: len(levels)], medians[_NEIGHBOURS + 1 :]])
