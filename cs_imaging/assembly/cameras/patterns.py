"""Differential single-pixel imaging: a projector cannot show −1, so it shows a pattern and then its inverse."""

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array

# Readings are differences already if more than this fraction of them is negative.
_MIN_NEGATIVE_FRACTION = 0.2
# An image is negative if the correlation of its readings with those of a white image is below this.
_NEGATIVE_CORRELATION = -0.5


def signed(readings: Array, stack: Array, are_pictures: bool) -> tuple[Array, Array]:
    """Readings (channel, pattern) and their patterns, where each pair of opposites has become its difference.

    That takes away any ambient light. Whatever shows no sign of pairs is returned as it is.
    """
    if halves := _opposites(stack):
        remarks.note("The patterns come in pairs of opposites, and each pair's readings were subtracted.")
        values, differences = readings[:, halves[0]] - readings[:, halves[1]], stack[halves[0]] - stack[halves[1]]
        white = differences.reshape(len(differences), -1).sum(1)
        if not white.any():  # No difference sees the image's mean, so the sum of a pair must tell it.
            return np.column_stack([values, readings.mean(1)]), np.concatenate([differences, [stack.mean(0)]])
        if np.sum(values @ white) < _NEGATIVE_CORRELATION * np.linalg.norm(white) * np.linalg.norm(values):
            remarks.note("The image would be negative, so each pair was subtracted the other way round.")
            return -values, differences
        return values, differences
    if are_pictures and stack.min() == 0 and np.mean(readings < 0) > _MIN_NEGATIVE_FRACTION:
        remarks.note("Many readings are negative, so black in the patterns was taken to stand for −1.")
        return readings, 2 * stack - stack.max()
    return readings, stack


def _opposites(stack: Array) -> tuple[slice, slice] | None:
    """The patterns and their inverses, which add up to white. They take turns, or all inverses come last."""
    half, odd = divmod(len(stack), 2)
    for first, second in [] if odd or half < 2 else [(np.s_[::2], np.s_[1::2]), (np.s_[:half], np.s_[half:])]:
        white = stack[first].flat[0] + stack[second].flat[0]
        pairs = zip(stack[first], stack[second], strict=True)
        if white > 0 and all(np.allclose(one + other, white, rtol=0.005) for one, other in pairs):
            return first, second
    return None
