"""The readouts of a trajectory, its spokes or interleaves, as its points alone show them."""

import numpy as np

from cs_imaging._arrays import Array

# A readout comes nearer to the centre than this fraction of the trajectory's reach...
_NEAR = 0.2
# ...and goes further from it than this one.
_FAR = 0.4
# Within a partition, kz is constant to within this many cycles per pixel.
KZ_TOLERANCE = 1e-5


def stacked_axis(points: Array) -> int | None:
    """The coordinate of (point, 3) that stays constant along each readout, as in a stack of stars, if there is one."""
    if points.shape[-1] != 3:
        return None
    steady = (np.abs(np.diff(points, axis=0)) < KZ_TOLERANCE).mean(0)
    return int(steady.argmax()) if steady.max() > 0.8 else None


def readout_length(points: Array) -> int | None:
    """The samples in each readout of (point, axis), if they are equally long and each visits the centre once.

    >>> readout_length(np.concatenate([np.linspace(-end, end, 8) for end in np.eye(2) / 2]))
    8
    """
    depth = stacked_axis(points)
    radius = np.abs(points if depth is None else np.delete(points, depth, 1)).max(1)
    near, far = radius < _NEAR * radius.max(), radius > _FAR * radius.max()
    near = near[near | far]
    visits = int(np.count_nonzero(np.diff(near, prepend=False) & near))
    return len(points) // visits if visits and len(points) % visits == 0 else None
