"""Samples on a trajectory: its layout, its units, and the size of the image."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from cs_imaging._arrays import Array, Shape, real_type, require_finite
from cs_imaging.data import Scan, Slab
from cs_imaging.errors import InputError, shape_text
from cs_imaging.io.arrays import signs
from cs_imaging.io.arrays.companions import match_maps, read_maps
from cs_imaging.io.arrays.named import GLANCE_BYTES, SPACE, Named, long_axes, name_axes, visible_shape
from cs_imaging.io.arrays.slabs import LazySlabs, native_complex, require_finite_samples
from cs_imaging.io.limits import require_memory
from cs_imaging.io.options import UNITS
from cs_imaging.io.stored import Stored, in_memory

# A trajectory's reach, as a fraction of the edge of k-space, within which its units are taken as recognised.
# Measured gradients overshoot a little. A lower bound of 2/π would let ±2 pass for radians.
_REACH = (0.7, 1.05)
# Samples belong to a trajectory if their energy lies at under this fraction of its mean radius. Real scans give 0.1.
_CENTRAL = 0.5
_POINT_AXES = ("point0", "point1", "point2")


def _components(trajectory: Stored) -> Iterator[Array]:
    """Each way to read the array as (*points, component)."""
    values = trajectory.read().squeeze()
    require_finite(values, f"the trajectory {trajectory.name}")
    if np.iscomplexobj(values) and values.imag.any():
        yield np.stack([values.real, values.imag], -1)
    elif values.ndim > 1:
        for axis in (0,) if trajectory.cfl_shape else (-1, 0):
            if values.shape[axis] in (2, 3):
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
    radius = np.linalg.norm(points.astype(float), axis=-1)
    return bool((energy * radius).sum() < _CENTRAL * radius.mean() * energy.sum())


def _place(trajectory: Stored, samples: Stored, given: Named | None) -> Array:
    names = given.axes if given else (None,) * len(samples.shape)
    free = [axis for axis in long_axes(samples.shape) if names[axis] != "coil"]
    placements = [
        placed
        for points in _components(trajectory)
        for placed in _placements(points, samples.shape, free)
        if all(placed.shape[axis] > 1 for axis in free if names[axis] in SPACE)
    ]
    if not placements:
        raise InputError(
            f"the trajectory {trajectory.name} ({visible_shape(trajectory)}) does not fit the samples "
            f"{samples.name} ({visible_shape(samples)}). Give one position for each sample of a coil: "
            "a complex number, or 2 or 3 coordinates in the first or the last axis."
        )
    if len(placements) == 1:
        return placements[0]
    return next((placed for placed in placements if _is_central(placed, samples)), placements[0])


def _radial_travel(points: Array, axis: int) -> float:
    """How much the distance from the centre changes along an axis: most on a readout, and not across partitions."""
    moving = np.ptp(points, axis).reshape(-1, points.shape[-1]).any(0)
    return float(np.ptp(np.linalg.norm(points, axis=-1), axis).mean()) * (moving.sum() > 1)


def _name_samples(samples: Stored, points: Array, given: Named | None) -> Named:
    """The axes that run along the trajectory get names of their own, with the readout last."""
    long = long_axes(samples.shape)
    names = list(given.axes) if given else [None] * len(samples.shape)
    along = [axis for axis in long if (names[axis] in SPACE if given else points.shape[axis] > 1)]
    if not given:
        others = sorted(set(long) - set(along), key=lambda axis: abs(axis - along[0]))
        likely = dict(zip([*along[::-1], *others], [*"xyz"[: len(along)], "coil", "slice", "contrast"], strict=False))
        if len(others) > 1 or len(along) > 3:
            suggestion = ",".join(likely.get(axis, "slice") for axis in long)
            raise InputError(
                f"{samples.name} is {visible_shape(samples)}, and so many axes cannot be told apart. Name them with "
                f"--axes, using x, y and z for those along the trajectory: probably {suggestion}."
            )
        names = [likely.get(axis) for axis in range(len(names))]
    along.sort(key=lambda axis: _radial_travel(points, axis))
    point_names = dict(zip(along, _POINT_AXES, strict=False))
    return Named(
        samples, tuple(point_names.get(axis, None if name in SPACE else name) for axis, name in enumerate(names))
    )


def _recognise_units(reach: float, matrix: Shape | None, trajectory: Stored) -> str:
    for units, edge in (("cycles", 0.5), ("radians", math.pi)):
        if _REACH[0] <= reach / edge <= _REACH[1]:
            return units
    if reach > _REACH[1] * math.pi and (matrix is None or reach >= _REACH[0] * max(matrix) / 2):
        return "pixels"
    raise InputError(
        f"the trajectory {trajectory.name} reaches ±{reach:.3g}, which does not tell its units. "
        "Give them with --units: cycles (±0.5 at the edge of k-space), radians (±π) or pixels (±N/2)."
    )


def _image_size(reach: Array, units: str, matrix: Shape | None, trajectory: Stored) -> Shape:
    if matrix is None:
        if units != "pixels":
            raise InputError(
                f"the trajectory {trajectory.name} is in {UNITS[units]}, which do not tell the size of the image. "
                f"Give it with --matrix, such as {'x'.join(['256'] * len(reach))}."
            )
        # A few spokes may all miss the edge along one axis, in an image that is square nonetheless.
        reach = np.where(reach > 0.9 * reach.max(), reach.max(), reach)
        return tuple(max(2, 2 * math.ceil(each - 0.01)) for each in reach)
    if len(matrix) == 1:
        return matrix * len(reach)
    if len(matrix) != len(reach):
        matrix = tuple(size for size in matrix if size > 1)
    if len(matrix) != len(reach) or min(matrix) < 2:
        raise InputError(
            f"the trajectory {trajectory.name} has {len(reach)} coordinates. Give --matrix as many sizes, each above 1."
        )
    return matrix


def read(
    samples: Stored,
    trajectory: Stored,
    *,
    axes: tuple[str, ...] | None,
    units: str | None,
    matrix: Shape | None,
    maps: Stored | None,
) -> Scan:
    """The trajectory's first coordinate, or its real part, runs along the output's first axis of space."""
    given = name_axes(samples, axes) if axes else Named(samples, samples.axes) if samples.axes else None
    points = _place(trajectory, samples, given)
    array = _name_samples(samples, points, given)
    used = [axis for axis in range(points.shape[-1]) if points[..., axis].any()]
    if len(used) < 2:
        raise InputError(f"the trajectory {trajectory.name} stays on one line. Give 2 or 3 coordinates that vary.")
    points = points[..., used].astype(float)
    reach = np.abs(points).reshape(-1, len(used)).max(0)

    notes = []
    if units is None:
        units = _recognise_units(reach.max(), matrix, trajectory)
        notes.append(f"The trajectory reaches ±{reach.max():.4g}, so it was taken to be in {UNITS[units]}.")
    if matrix is None and maps and maps.cfl_shape:
        matrix = maps.cfl_shape[:3]
    size = _image_size(reach, units, matrix, trajectory)
    if matrix is None:
        notes.append(f"The image is {shape_text(size)}, from the trajectory's reach. Change that with --matrix.")
    require_memory(8 * array.size("coil") * math.prod(size), f"a {shape_text(size)} image (see --matrix and --units)")
    points /= {"cycles": 1, "radians": 2 * math.pi, "pixels": np.array(size, float)}[units]
    if np.abs(points).max() > 0.5 * _REACH[1]:
        raise InputError(
            f"the trajectory {trajectory.name} reaches ±{reach.max():.4g}, beyond the k-space of a "
            f"{shape_text(size)} image in {UNITS[units]}. Check --units and --matrix."
        )

    space = ("x", "y", "z") if samples.cfl_shape and len(size) == 3 else SPACE[-len(size) :]
    sizes: dict[str, int] = {}
    for name, length in array.sizes.items():
        sizes |= dict(zip(space, size, strict=True)) if name in _POINT_AXES else {name: length}
    in_grid_order = [space.index(name) for name in SPACE if name in space]
    positions = Named(in_memory(points[..., in_grid_order], trajectory.name), (*array.axes, "component"))
    positions = positions.serving(array.sizes)
    cfl_shape = None
    if samples.cfl_shape and not axes:
        dimensions = dict(zip(used, size, strict=True))
        cfl_shape = (*(dimensions.get(axis, 1) for axis in range(4)), *samples.cfl_shape[4:])
    slabs = _TrajectorySlabs(array, positions, match_maps(maps, sizes) if maps else None)
    return Scan(
        slabs=slabs.settled(samples.nbytes),
        contrasts=array.contrasts,
        frames=array.frames,
        coils=array.size("coil"),
        grid=tuple(size[axis] for axis in in_grid_order),
        axes=tuple(name for name in sizes if name != "coil"),
        cartesian=False,
        cfl_shape=cfl_shape,
        notes=tuple(notes),
    )


@dataclass(frozen=True, eq=False)
class _TrajectorySlabs(LazySlabs):
    array: Named
    positions: Named
    maps: Named | None

    def __len__(self) -> int:
        return self.array.size("slice")

    def read(self, index: int) -> Slab:
        name = self.array.stored.name + (f", slice {index}" if len(self) > 1 else "")
        samples = native_complex(self.array.read(("contrast", "coil", *_POINT_AXES), slice=index), name)
        samples = samples.reshape(*samples.shape[:2], -1)
        require_finite_samples(samples, name)
        points = self.positions.read(("contrast", *_POINT_AXES, "component"), slice=index)
        points = points.reshape(len(points), -1, points.shape[-1]).astype(real_type(samples.dtype))
        return Slab(
            samples,
            trajectory=np.broadcast_to(points, (len(samples), *points.shape[1:])),
            maps=read_maps(self.maps, samples.dtype, index) if self.maps else None,
        )
