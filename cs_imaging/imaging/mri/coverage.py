"""Whether the samples can determine an image at all."""

from __future__ import annotations

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape
from cs_imaging.imaging.mri.acquisitions import Acquisition
from cs_imaging.problem import Problem

# Coils and a prior reach this many lines from a sample.
_REACH = 2
# An image's energy falls with this power of the frequency, beyond about this many cycles across the field of view.
_FALL, _KNEE = 3.0, 2.0
# Beyond this share of that energy out of reach, a prior makes up what it cannot know.
_MOST_UNSEEN = 0.045
# And below this many measurements for each unknown.
_FEWEST = 0.03


def check_gaps(acquisition: Acquisition) -> None:
    """Warn of wide gaps near the centre of k-space. The frames of a series fill each other's."""
    if unseen_share(_sampled(acquisition)) > _MOST_UNSEEN:
        remarks.warn(
            "The gaps near the centre of k-space are too wide for the samples to determine the image, so it may show "
            "sharp features that are not there. --error understates that. Sample the centre more densely."
        )


def check_count(problem: Problem) -> None:
    rows, columns = problem.A.shape
    if rows < _FEWEST * columns:
        remarks.warn(
            f"There is one measurement for every {columns / max(rows, 1):.0f} pixels, which is too few to determine "
            "the picture. Measure more, or ask for a smaller picture."
        )


def unseen_share(sampled: Array) -> float:
    """Of a typical image's energy, the share that lies out of reach of every sample. Mirror images fill a margin."""
    mirrored = np.roll(np.flip(sampled), [1 - n % 2 for n in sampled.shape], range(sampled.ndim))
    near = sampled | (mirrored & _margin(sampled))
    for axis in range(sampled.ndim):
        near = np.logical_or.reduce([np.roll(near, shift, axis) for shift in range(-_REACH, _REACH + 1)])
    if near.all():
        return 0.0
    squares = sum(np.ix_(*((np.arange(n, dtype=np.float32) - n // 2) ** 2 for n in sampled.shape)))
    energy = (squares + _KNEE**2) ** -((_FALL + sampled.ndim - 2) / 2)
    return float(energy[~near].sum() / energy.sum())


def _margin(sampled: Array) -> Array:
    """What lies beyond the last sample along any axis, as with partial Fourier."""
    inside = np.ones_like(sampled)
    for axis in range(sampled.ndim):
        used = sampled.any(tuple(other for other in range(sampled.ndim) if other != axis), keepdims=True)
        inside &= np.logical_or.accumulate(used, axis) & np.flip(np.logical_or.accumulate(np.flip(used), axis))
    return ~inside


def _sampled(acquisition: Acquisition) -> Array:
    if (mask := getattr(acquisition.sampling, "mask", None)) is not None:
        return np.asarray(mask.any(0))
    sampled = np.zeros(acquisition.grid, bool)
    for part in set(acquisition.sampling.operators):  # type: ignore[attr-defined]
        sampled[_nearest(part.points, acquisition.grid)] = True
    return sampled


def _nearest(points: Array, grid: Shape) -> tuple[Array, ...]:
    places = np.rint(points * grid).astype(int) + np.array(grid) // 2
    return tuple(places.clip(0, np.array(grid) - 1).T)
