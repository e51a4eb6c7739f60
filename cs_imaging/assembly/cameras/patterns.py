"""Differential single-pixel imaging: a projector cannot show −1, so it shows a pattern and then its inverse."""

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, as_floating
from cs_imaging.data.stored import Stored, in_memory

# Two readings belong to a pattern and its inverse if their sums spread by less than this times their differences.
_MAX_SPREAD_OF_SUMS = 0.5
# Readings are differences already if more than this fraction of them is negative.
_MIN_NEGATIVE_FRACTION = 0.2
# An image is negative if the correlation of its readings with those of a white image is below this.
_NEGATIVE_CORRELATION = -0.5


def signed(readings: Stored, patterns: Stored) -> tuple[Stored, Stored]:
    """One reading for each pattern, where each pair of opposites has become its difference.

    That takes away any ambient light. Whatever shows no sign of pairs is returned as it is.
    """
    values, shape = as_floating(readings.read().squeeze()), [length for length in patterns.shape if length > 1]
    if hasattr(patterns, "matrix") or "c" in (values.dtype.kind, patterns.dtype.kind) or not values.ndim:
        return readings, patterns
    counts = (len(values), len(values) / 2, len(values) * 2)
    last = len(shape) == 3 and shape[0] not in counts and shape[2] in counts
    if len(shape) < 2 or shape[-1 if last else 0] not in counts or values.shape[-1] > values.shape[0]:
        return readings, patterns
    stack = np.moveaxis(patterns.read().squeeze(), -1 if last else 0, 0)
    found = _differences(values, stack, are_pictures=patterns.axes is not None or stack.dtype.kind in "bu")
    if found is None:
        return readings, patterns
    return in_memory(found[0], readings.name), in_memory(found[1], patterns.name)


def _differences(values: Array, stack: Array, are_pictures: bool) -> tuple[Array, Array] | None:
    if len(values) <= len(stack) and (halves := _opposite_patterns(stack)):
        differences = stack[halves[0]].astype(np.float32) - stack[halves[1]]
        if len(values) < len(stack):
            remarks.note("Each reading was taken to be the difference between a pattern's and its inverse's.")
            return _with_positive_light(values, differences), differences
        remarks.note("The patterns come in pairs of opposites, and each pair's readings were subtracted.")
        signed_values = _with_positive_light(values[halves[0]] - values[halves[1]], differences)
        if differences.reshape(len(differences), -1).sum(1).any():
            return signed_values, differences
        # No difference sees the image's mean, so the sum of a pair must tell it.
        return np.concatenate([signed_values, [values.mean(0)]]), np.concatenate([differences, [stack.mean(0)]])
    if len(values) == 2 * len(stack) or values.shape == (len(stack), 2):
        if (halves := _opposite_readings(values := values.ravel() if len(values) == len(stack) else values)) is None:
            return None
        remarks.note("Each pattern has two readings, which were taken to be its own and its inverse's, and subtracted.")
        return _with_positive_light(values[halves[0]] - values[halves[1]], _with_signs(stack)), _with_signs(stack)
    if len(values) == len(stack) and are_pictures and stack.min() == 0 and np.mean(values < 0) > _MIN_NEGATIVE_FRACTION:
        remarks.note("Many readings are negative, so black in the patterns was taken to stand for −1.")
        return values, _with_signs(stack)
    return None


def _pairings(count: int) -> list[tuple[slice, slice]]:
    """Opposites follow each other, or all inverses follow all patterns."""
    return [] if count % 2 or count < 4 else [(np.s_[::2], np.s_[1::2]), (np.s_[: count // 2], np.s_[count // 2 :])]


def _opposite_patterns(stack: Array) -> tuple[slice, slice] | None:
    for first, second in _pairings(len(stack)):
        white = float(stack[first].flat[0]) + float(stack[second].flat[0])
        pairs = zip(stack[first], stack[second], strict=True)
        if white > 0 and all(np.allclose(one.astype(float) + other, white, rtol=0.005) for one, other in pairs):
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
    return stack if stack.min() < 0 else 2 * stack.astype(np.float32) - float(stack.max())


def _with_positive_light(values: Array, patterns: Array) -> Array:
    """The pairs' order may be the other way round in the readings, which would give a negative image."""
    flat = patterns.reshape(len(patterns), -1).sum(1)
    if np.sum(flat @ values) >= _NEGATIVE_CORRELATION * np.linalg.norm(flat) * np.linalg.norm(values):
        return values
    remarks.note("The image would be negative, so each pair was subtracted the other way round.")
    return -values
