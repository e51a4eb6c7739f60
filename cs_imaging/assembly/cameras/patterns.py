"""Differential single-pixel imaging: a projector cannot show −1, so it shows a pattern and then its inverse."""

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array

# Two readings belong to a pattern and its inverse if their sums spread by less than this times their differences.
_MAX_SPREAD_OF_SUMS = 0.5
# Readings are differences already if more than this fraction of them is negative.
_MIN_NEGATIVE_FRACTION = 0.2
# An image is negative if the correlation of its readings with those of a white image is below this.
_NEGATIVE_CORRELATION = -0.5


def counted_first(stack: Array, counts: tuple[float, ...]) -> Array:
    """The patterns along the first axis, if only the last has one of these lengths. MATLAB's users put them there."""
    is_last = stack.ndim == 3 and len(stack) not in counts and stack.shape[2] in counts
    return np.moveaxis(stack, 2, 0) if is_last else stack


def signed(values: Array, stack: Array, are_pictures: bool) -> tuple[Array, Array] | None:
    """Readings (reading, *channel) and their patterns, where each pair of opposites has become its difference.

    That takes away any ambient light. None if there is no sign of pairs.
    """
    stack = counted_first(stack, (len(values), len(values) / 2, len(values) * 2))
    if len(stack) in (len(values), 2 * len(values)) and (halves := _opposite_patterns(stack)):
        differences = stack[halves[0]] - stack[halves[1]]
        if len(values) < len(stack):
            remarks.note("Each reading was taken to be the difference between a pattern's and its inverse's.")
            return _with_positive_light(values, differences)
        remarks.note("The patterns come in pairs of opposites, and each pair's readings were subtracted.")
        subtracted = values[halves[0]] - values[halves[1]]
        if differences.reshape(len(differences), -1).sum(1).any():
            return _with_positive_light(subtracted, differences)
        # No difference sees the image's mean, so the sum of a pair must tell it.
        return np.concatenate([subtracted, [values.mean(0)]]), np.concatenate([differences, [stack.mean(0)]])
    in_turn = values.ravel() if values.shape == (len(stack), 2) else values
    if len(in_turn) == 2 * len(stack) and (halves := _opposite_readings(in_turn)):
        remarks.note("Each pattern has two readings, which were taken to be its own and its inverse's, and subtracted.")
        return _with_positive_light(in_turn[halves[0]] - in_turn[halves[1]], _with_signs(stack))
    if len(values) == len(stack) and are_pictures and stack.min() == 0 and np.mean(values < 0) > _MIN_NEGATIVE_FRACTION:
        remarks.note("Many readings are negative, so black in the patterns was taken to stand for −1.")
        return values, _with_signs(stack)
    return None


def _pairings(count: int) -> list[tuple[slice, slice]]:
    """Opposites follow each other, or all inverses follow all patterns."""
    return [] if count % 2 or count < 4 else [(np.s_[::2], np.s_[1::2]), (np.s_[: count // 2], np.s_[count // 2 :])]


def _opposite_patterns(stack: Array) -> tuple[slice, slice] | None:
    for first, second in _pairings(len(stack)):
        white = stack[first].flat[0] + stack[second].flat[0]
        pairs = zip(stack[first], stack[second], strict=True)
        if white > 0 and all(np.allclose(one + other, white, rtol=0.005) for one, other in pairs):
            return first, second
    return None


def _opposite_readings(values: Array) -> tuple[slice, slice] | None:
    def spread(series: Array) -> float:
        return float(np.median(np.abs(series - np.median(series, 0))))

    for first, second in _pairings(len(values)):
        if spread(values[first] + values[second]) < _MAX_SPREAD_OF_SUMS * spread(values[first] - values[second]):
            return first, second
    return None


def _with_signs(stack: Array) -> Array:
    """Each pattern less its inverse."""
    return stack if stack.min() < 0 else 2 * stack - stack.max()


def _with_positive_light(values: Array, patterns: Array) -> tuple[Array, Array]:
    """The pairs' order may be the other way round in the readings, which would give a negative image."""
    flat = patterns.reshape(len(patterns), -1).sum(1)
    if np.sum(flat @ values) >= _NEGATIVE_CORRELATION * np.linalg.norm(flat) * np.linalg.norm(values):
        return values, patterns
    remarks.note("The image would be negative, so each pair was subtracted the other way round.")
    return -values, patterns
