"""How the array of a trajectory lies along the array of its samples, and which of its numbers are coordinates."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import permutations

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape, require_finite
from cs_imaging.assembly.arrays import signs
from cs_imaging.assembly.arrays.named import GLANCE_BYTES, SPACE, Named, long_axes, visible_shape
from cs_imaging.data.stored import Stored
from cs_imaging.errors import InputError

# Samples belong to a trajectory if their energy lies at under this fraction of its mean radius. Real scans give 0.1.
_CENTRAL = 0.5
# Two or three coordinates, and perhaps a weight.
_COMPONENTS = (2, 3, 4)


def place(trajectory: Stored, samples: Stored, given: Named | None) -> Array:
    """The trajectory as (*the samples' shape, component), with ones along the axes that share it.

    It runs along every axis that is `given` a name of space, unless it is shared by the partitions along z.
    """
    names = given.axes if given else (None,) * len(samples.shape)
    free = [axis for axis in long_axes(samples.shape) if names[axis] != "coil"]
    placements = [placed for points in _components(trajectory) for placed in _placements(points, samples.shape, free)]
    for spanned in SPACE, SPACE[1:]:
        fitting = [each for each in placements if all(each.shape[axis] > 1 for axis in free if names[axis] in spanned)]
        if len(fitting) == 1:
            return fitting[0]
        if fitting:
            return next((placed for placed in fitting if _is_central(placed, samples)), fitting[0])
    raise InputError(
        f"the trajectory {trajectory.name} ({visible_shape(trajectory)}) does not fit the samples "
        f"{samples.name} ({visible_shape(samples)}). Give one position for each sample of a coil: "
        "a complex number, or 2 or 3 coordinates along one axis."
    )


def coordinates(points: Array, name: str) -> list[int]:
    """The components of (…, component) that tell where a sample lies. Others are zero, or weights, or a clock."""
    flat = points.reshape(-1, points.shape[-1])
    used = [axis for axis, values in enumerate(flat.T) if values.any()]
    signed = [axis for axis in used if flat[:, axis].min() < 0]
    if len(used) > 1 and not signed:
        raise InputError(
            f"the trajectory {name} is never negative, so it does not pass around the centre of k-space. "
            "Subtract the centre's position from it."
        )
    if len(signed) > 1:
        spare = [axis for axis in used if axis not in signed and (len(signed) > 2 or not _counts_levels(points, axis))]
        if spare:
            remarks.note(
                f"Coordinate {spare[0] + 1} of the trajectory is never negative, and was taken for density weights. "
                "They are not needed, since they are computed."
            )
        used = [axis for axis in used if axis not in spare]
    if len(used) < 2:
        raise InputError(f"the trajectory {name} stays on one line. Give 2 or 3 coordinates that vary.")
    if len(used) > 3:
        raise InputError(f"the trajectory {name} has {len(used)} coordinates. Give 2 or 3.")
    return used


def _counts_levels(points: Array, axis: int) -> bool:
    """Whether a component that is never negative numbers partitions. Weights fall towards the centre."""
    flat = points.reshape(-1, points.shape[-1]).astype(float)
    levels, level, counts = np.unique(flat[:, axis], return_inverse=True, return_counts=True)
    radii = np.bincount(level, np.linalg.norm(np.delete(flat, axis, 1), axis=1)) / counts
    return len(levels) > 1 and not np.ptp(counts) and bool(np.ptp(radii) < 0.1 * radii.max())


def _components(trajectory: Stored) -> Iterator[Array]:
    """Each way to read the array as (*points, component)."""
    values = trajectory.read().squeeze()
    require_finite(values, f"the trajectory {trajectory.name}")
    if np.iscomplexobj(values) and values.imag.any():
        yield np.stack([values.real, values.imag], -1)
    elif values.ndim > 1:
        for axis in (0,) if trajectory.cfl_shape else (-1, *range(values.ndim - 1)):
            if values.shape[axis] in _COMPONENTS:
                yield np.moveaxis(values.real, axis, -1)


def _placements(points: Array, shape: Shape, free: list[int]) -> Iterator[Array]:
    """Each way to lay the points along the `free` axes of samples of this shape, as (*shape or ones, component)."""
    *sizes, components = points.shape

    def laid(axes: tuple[int, ...]) -> Shape:
        return (*(size if axis in axes else 1 for axis, size in enumerate(shape)), components)

    fitting = [axes for axes in permutations(free, len(sizes)) if [shape[axis] for axis in axes] == sizes]
    for axes in sorted(fitting, key=lambda axes: (list(axes) != sorted(axes), max(axes) - min(axes))):
        yield points.transpose(*np.argsort(axes), -1).reshape(laid(axes))
    # One of the two has been flattened, by NumPy or by MATLAB.
    for run in (tuple(free[start:stop]) for stop in range(len(free) + 1) for start in range(stop)):
        if (len(run) == 1) != (len(sizes) == 1) and math.prod(shape[axis] for axis in run) == math.prod(sizes):
            yield points.reshape(laid(run), order="C")
            yield points.reshape(laid(run), order="F")


def _is_central(points: Array, samples: Stored) -> bool:
    """Whether the samples are strongest where these points are nearest to the centre, as those of any object are."""
    shared = [axis for axis in long_axes(samples.shape) if points.shape[axis] == 1]
    at = {axis: samples.shape[axis] // 2 for axis in shared} if samples.nbytes > GLANCE_BYTES // 4 else {}
    energy = signs.power(samples.read(at)).sum(tuple(shared), keepdims=True, dtype=float)
    signed = (points < 0).reshape(-1, points.shape[-1]).any(0)
    radius = np.linalg.norm(points[..., signed].astype(float), axis=-1)
    return bool((energy * radius).sum() < _CENTRAL * radius.mean() * energy.sum())
