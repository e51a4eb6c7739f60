"""An array of samples on a trajectory, as a scan."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape, real_type
from cs_imaging.assembly import trajectories
from cs_imaging.assembly.arrays import partitions
from cs_imaging.assembly.arrays.companions import match_mask, read_mask
from cs_imaging.assembly.arrays.named import Named, assumed, long_axes, stated_axes, unclear_axes
from cs_imaging.data import Geometry, Scan, Slab
from cs_imaging.data.axes import SPACE
from cs_imaging.data.stored import Stored, in_memory
from cs_imaging.errors import InputError, shape_text
from cs_imaging.limits import require_memory


def read(
    samples: Stored,
    trajectory: Stored,
    *,
    axes: tuple[str, ...] | None = None,
    units: str | None = None,
    matrix: Shape | None = None,
    fov: tuple[float, ...] | None = None,
    mask: Stored | None = None,
) -> Scan:
    """The trajectory's first coordinate, or its real part, runs along the output's first axis of space.

    A stack's partitions go before the plane if they do so in the array, and otherwise after it.
    """
    given = stated_axes(samples, axes)
    points = trajectories.place(trajectory, samples, given)
    used = _coordinates(points, trajectory.name)
    points = points[..., used].astype(float)
    named = given or _likely_axes(samples, points)
    depth, bart = None, bool(samples.cfl_shape)
    if (stack := partitions.stacked_along(named, points, trajectory.name)) is not None:
        depth = 2 if bart or stack > named.axes.index("x" if "x" in named.axes else "y") else 0
        points = partitions.with_numbers(points, named, stack, depth)
    points, size, view = _on_image(points, depth, trajectory.name, units, matrix, fov)
    require_memory(8 * named.size("coil") * math.prod(size), f"a {shape_text(size)} image (see --matrix and --units)")

    array = _readout_last(named, points)
    space = ("x", "y", "z") if bart and len(size) == 3 else ("y", "x", "z") if depth == 2 else SPACE[-len(size) :]
    sizes: dict[str, int] = {}
    for name, length in array.sizes.items():
        sizes |= dict(zip(space, size, strict=True)) if name in SPACE else {name: length}
    in_grid_order = [space.index(name) for name in SPACE if name in space]
    positions = Named(in_memory(points[..., in_grid_order], trajectory.name), (*array.axes, "component"))
    cfl_shape = None
    if samples.cfl_shape and not axes:
        dimensions = dict(zip(used, size, strict=True))
        cfl_shape = (*(dimensions.get(axis, 1) for axis in range(4)), *samples.cfl_shape[4:])
    everywhere = np.broadcast_to(True, (array.contrasts, *map(array.size, SPACE)))
    named_mask = match_mask(mask, array.axes, array.sizes, everywhere, {"slice": 0}, ("y",)) if mask else None
    spacing = None if view is None else [*np.nan_to_num(view / size, nan=1)[in_grid_order][::-1], 1.0][:3]
    return Scan(
        slabs=array.slabs(partial(_read_slab, array, positions.serving(array.sizes), named_mask)),
        contrasts=array.contrasts,
        frames=array.frames,
        coils=array.size("coil"),
        grid=tuple(size[axis] for axis in in_grid_order),
        axes=tuple(name for name in sizes if name != "coil"),
        cartesian=False,
        readout_length=array.size("x"),
        geometry=Geometry.from_spacing(spacing) if spacing else None,
        cfl_shape=cfl_shape,
    )


def _coordinates(points: Array, name: str) -> list[int]:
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
    if len(used) not in (2, 3):
        raise InputError(f"the trajectory {name} varies in {len(used)} of its coordinates. Give 2 or 3 that vary.")
    return used


def _counts_levels(points: Array, axis: int) -> bool:
    """Whether a component that is never negative numbers partitions. Weights fall towards the centre."""
    flat = points.reshape(-1, points.shape[-1]).astype(float)
    levels, level, counts = np.unique(flat[:, axis], return_inverse=True, return_counts=True)
    radii = np.bincount(level, np.linalg.norm(np.delete(flat, axis, 1), axis=1)) / counts
    return len(levels) > 1 and not np.ptp(counts) and bool(np.ptp(radii) < 0.1 * radii.max())


def _likely_axes(samples: Stored, points: Array) -> Named:
    """Beside those along the trajectory there may be the coils, and partitions, which show in the values."""
    long = long_axes(samples.shape)
    along = [axis for axis in long if points.shape[axis] > 1]
    others = sorted(set(long) - set(along), key=lambda axis: abs(axis - along[0]))
    likely = dict(zip(along[::-1], "xyz", strict=False))
    if len(others) > 1 and len(along) < 3 and points.shape[-1] == 2:
        stacks = [axis for axis in others if partitions.centre_along(samples, axis) is not None]
        if len(stacks) == 1:
            likely[stacks[0]] = "z"
            others.remove(stacks[0])
    likely |= dict(zip(others, ("coil", "slice", "contrast"), strict=False))
    if len(others) > 1 or len(along) > 3:
        reason = "so many axes cannot be told apart (y and x run along the trajectory, and z counts partitions)"
        raise unclear_axes(samples, reason, (likely.get(axis, "slice") for axis in long))
    named = Named(samples, tuple(likely.get(axis) for axis in range(len(samples.shape))))
    if len(long) > len(along) + 1:
        remarks.note(assumed(named))
    return named


def _on_image(
    points: Array, depth: int | None, name: str, units: str | None, matrix: Shape | None, fov: tuple[float, ...] | None
) -> tuple[Array, Shape, Array | None]:
    """The points in cycles per pixel, the image's size, and its field of view. `depth` counts partitions."""
    count = points.shape[-1]
    if matrix is not None and len(matrix) != count:
        matrix = matrix if len(matrix) == 1 else tuple(size for size in matrix if size > 1)
    depth = partitions.numbered(points, matrix) if depth is None else depth
    plane = [axis for axis in range(count) if axis != depth]

    def for_each_axis(sizes: tuple[float, ...], option: str) -> Array:
        if len(sizes) not in (1, len(plane), count) or (option == "matrix" and min(sizes) < 2):
            raise InputError(
                f"the trajectory {name} has {count} coordinates. Give --{option} as many sizes, each above 1."
            )
        values = np.full(count, np.nan)
        values[slice(None) if len(sizes) == count else plane] = sizes
        return values

    size = np.full(count, np.nan) if matrix is None else for_each_axis(matrix, "matrix")
    view = None if fov is None else for_each_axis(fov, "fov")
    reach = np.abs(points[..., plane]).reshape(-1, len(plane)).max(0)
    scale, size[plane] = trajectories.to_cycles(
        reach, name, units, None if matrix is None else size[plane], None if view is None else view[plane]
    )
    points[..., plane] *= scale
    if depth is not None:
        size[depth] = partitions.depth_of(points[..., depth], size[depth])
        points[..., depth] /= size[depth]
    return points, tuple(map(int, size)), view


def _readout_last(named: Named, points: Array) -> Named:
    """The axes along the trajectory renamed, so that x is the readout, whatever the user called it."""
    along = [axis for axis in long_axes(named.stored.shape) if named.axes[axis] in SPACE]
    along.sort(key=lambda axis: _radial_travel(points, axis))
    names = dict(zip(along[::-1], SPACE[::-1], strict=False))
    return replace(
        named, axes=tuple(names.get(axis, None if name in SPACE else name) for axis, name in enumerate(named.axes))
    )


def _radial_travel(points: Array, axis: int) -> float:
    """How much the distance from the centre changes along an axis: most on a readout, and not across partitions."""
    moving = np.ptp(points, axis).reshape(-1, points.shape[-1]).any(0)
    jumps = np.abs(np.diff(points, axis=axis)).max(-1).mean() > np.abs(points).max() / 2  # As across EPI's lines.
    return float(np.ptp(np.linalg.norm(points, axis=-1), axis).mean()) if moving.sum() > 1 and not jumps else -1


def _read_slab(array: Named, positions: Named, given: Named | None, index: int) -> Slab:
    mask = read_mask(given, (array.contrasts, *map(array.size, SPACE)), slice=index) if given else None
    samples = array.samples(index, SPACE, mask)
    points = positions.read(("contrast", *SPACE, "component"), slice=index)
    points = points.reshape(len(points), -1, points.shape[-1]).astype(real_type(samples.dtype))
    return Slab(
        samples.reshape(*samples.shape[:2], -1), trajectory=np.broadcast_to(points, (len(samples), *points.shape[1:]))
    )
