"""Splitting a volume into independent planes, stacking planes and slices, and bringing them to the output's size.

A volume with a fully sampled axis is a stack of 2-D problems, after an inverse FFT along that axis. On a grid that is
any axis of whole lines, as a rule the readout. On a trajectory it is the axis of a stack of stars or of spirals.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging import _threads, remarks
from cs_imaging._arrays import Array, Shape, middle, norm
from cs_imaging.assembly.arrays.readouts import stacked_axis
from cs_imaging.coils import VirtualCoils, centre_of
from cs_imaging.data import Scan
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.checks import check_maps
from cs_imaging.imaging.mri.combining import Combined
from cs_imaging.imaging.mri.corrections import correct
from cs_imaging.imaging.mri.framing import framed
from cs_imaging.operators import PartialFourier
from cs_imaging.progress import progress_bar

# Partitions lie a whole number of steps apart, and share their spokes, to within this many samples.
_TOLERANCE = 0.01
# A sample that one partition lacks is left out of all, if this fraction remains. Otherwise the volume is not split.
_MIN_SHARED_SAMPLES = 0.8
# The virtual coils of a stack come from the samples within this distance of k = 0, in 1/FOV.
_CENTRE_RADIUS = 12


@dataclass(frozen=True, eq=False)
class Planes:
    """A volume as planes along an `axis` of its grid. `read` yields those at the positions that it is given."""

    volume: Acquisition
    axis: int
    read: Callable[[range], Iterator[Acquisition]]

    def reconstructed(self, reconstruct: Callable[[Acquisition], Combined], progress: bool) -> Combined:
        size = self.volume.grid[self.axis]
        positions = range(size) if self.volume.planes is None else self.volume.planes

        def of_plane(position_and_plane: tuple[int, Acquisition]) -> Combined:
            position, plane = position_and_plane
            if position == size // 2:
                check_maps(plane)
            return reconstruct(plane)

        parts = _threads.in_parallel(of_plane, zip(positions, self.read(positions), strict=True), len(positions))
        stack = stacked(parts, len(positions), progress, self.axis)
        return replace(stack, image=np.moveaxis(stack.image, 0, self.axis + 1), plane_axis=self.axis)


def split(acquisition: Acquisition) -> Planes | None:
    """The planes of a volume, if they are independent."""
    if acquisition.field_map is not None and acquisition.trajectory is None:  # The field couples the readout's pixels.
        return None
    if acquisition.trajectory is not None:
        return _split_stack(acquisition, acquisition.trajectory) if acquisition.sampled.any() else None
    axis = acquisition.whole_axis
    return None if axis is None else _split_lines(acquisition, axis)


def split_axis(scan: Scan) -> int | None:
    """The axis of the grid along which the first volume splits into independent planes, if it does."""
    if len(scan.grid) != 3:
        return None
    with remarks.collected():
        planes = split(correct(Acquisition.of(scan, 0)))
    return None if planes is None else planes.axis


def stacked(parts: Iterable[Combined], count: int, progress: bool, coil_axis: int = 0) -> Combined:
    """The images along a new first axis, and what is kept of the coils along `coil_axis` of their grid.

    Each result's `x` becomes a view of its part of the stack, so that memory holds it once.
    """
    stack: Array | None = None
    results, maps, coil_images = [], [], []
    with progress_bar("slices", count, progress) as advance:
        for index, part in enumerate(parts):
            if stack is None:
                stack = np.empty((count, *part.image.shape), part.image.dtype)
            stack[index] = part.image
            views = stack[index, None] if part.plane_axis is None else np.moveaxis(stack[index], part.plane_axis + 1, 0)
            if len(views) == len(part.results):
                results += [replace(result, x=view) for result, view in zip(part.results, views, strict=True)]
            else:  # The volume was resized across its planes, which are therefore no part of it.
                results += part.results
            maps += [] if part.maps is None else [part.maps]
            coil_images += [] if part.coil_images is None else [part.coil_images]
            advance()
    assert stack is not None
    return Combined(stack, _padded_stack(maps, coil_axis + 2), _padded_stack(coil_images, coil_axis + 2), results)


def resized(image: Array, scan: Scan) -> Array:
    """A slice or volume (contrast, *grid), interpolated and cropped to the size of the output."""
    if scan.interpolated:
        image = _interpolated(image, scan.interpolated)
    return image[:, *middle(image.shape[1:], scan.image_grid)]


def _split_lines(volume: Acquisition, axis: int) -> Planes:
    def read(positions: range) -> Iterator[Acquisition]:
        """Only the sampled lines are held a second time."""
        mask, lines = volume.sampled.take(0, axis + 1), np.moveaxis(volume.samples, (1, axis + 2), (0, -1))
        hybrid = np.empty((len(positions), len(lines), np.count_nonzero(mask)), lines.dtype)
        for coil, kspace in enumerate(lines):
            hybrid[:, coil] = _to_positions(kspace[mask]).T[positions]
        plane_at = _plane_maker(volume, axis, volume.acs.centre)
        for position, values in zip(positions, hybrid, strict=True):
            by_coil = np.zeros((len(lines), mask.size), lines.dtype)
            by_coil[:, np.flatnonzero(mask)] = values
            yield replace(plane_at(position), samples=by_coil.reshape(-1, *mask.shape).swapaxes(0, 1), mask=mask)

    return Planes(volume, axis, read)


def _split_stack(volume: Acquisition, trajectory: Array) -> Planes | None:
    """The planes, if every partition has the same spokes or interleaves."""
    axis = stacked_axis(trajectory[0])
    if axis is None or (order := _partitions(trajectory, volume.grid, axis)) is None:
        return None
    sampled = volume.sampled[:, order]
    acquired = np.flatnonzero(sampled.any((0, 2)))
    order, shared = order[acquired], np.asarray(sampled[:, acquired].all(1))
    if np.ptp(acquired) >= len(acquired) or shared.sum() < _MIN_SHARED_SAMPLES * sampled.any(1).sum():
        return None

    def read(positions: range) -> Iterator[Acquisition]:
        size, frequencies = volume.grid[axis], trajectory[0, order[:, 0], axis].astype(float)
        if len(order) < size:
            remarks.note(f"The stack has {len(order)} of {size} partitions. The outer ones were taken as zero.")
        is_central = np.abs(trajectory[0] * volume.grid).max(1) < _CENTRE_RADIUS
        plane_at = _plane_maker(volume, axis, volume.samples[..., is_central])
        points = np.delete(trajectory[:, order[0]], axis, -1)
        partitions = volume.samples[..., order] * shared[:, None, None]
        # The strongest partition is a projection of the whole object, and gives all planes their field of view.
        strongest = max(np.moveaxis(partitions, 2, 0), key=norm)
        frame = framed(replace(plane_at(size // 2), samples=strongest, trajectory=points, shared_coils=None))
        for position in positions:
            wave = np.exp(2j * np.pi * frequencies * (position - size // 2)) / np.sqrt(size)
            samples = wave.astype(partitions.dtype) @ partitions
            times = None if volume.times is None else volume.times[:, order[0]]
            plane = replace(plane_at(position), samples=samples, trajectory=points, times=times)
            yield replace(plane, grid=frame.grid, cropped_to=frame.cropped_to)

    return Planes(volume, axis, read)


def _partitions(trajectory: Array, grid: Shape, axis: int) -> Array | None:
    """The indices of the points as (partition, point), if the partitions are equal and lie on the grid."""
    frequencies = trajectory[0, :, axis].astype(float)
    steps = (frequencies - frequencies.min()) * grid[axis]
    numbers = np.rint(steps).astype(int)
    counts = np.bincount(numbers)
    if np.abs(steps - numbers).max() > _TOLERANCE or np.ptp(counts) or len(counts) > grid[axis]:
        return None
    order = np.argsort(numbers, kind="stable").reshape(len(counts), -1)
    first = trajectory[:, order[0]] * grid
    for number, points in enumerate(order):
        if np.abs(trajectory[:, points] * grid - first - number * np.eye(3)[axis]).max() > _TOLERANCE:
            return None
    return order


def _plane_maker(volume: Acquisition, axis: int, centre: Array) -> Callable[[int], Acquisition]:
    """From a position to all that its plane has but samples. The virtual coils come from this `centre` of k-space."""
    in_plane = [other - 3 for other in range(3) if other != axis]
    common = replace(
        volume,
        grid=volume.grid[:axis] + volume.grid[axis + 1 :],
        readout=in_plane.index(volume.readout) - 2 if volume.readout in in_plane else None,
        readouts=None,
        shared_coils=VirtualCoils.of(centre, volume.noise_covariance),
    )
    references = None
    if volume.calibration is not None:
        references = _to_positions(np.moveaxis(centre_of(np.moveaxis(volume.calibration, axis + 1, 0), 2), 0, -1))
    return lambda position: replace(
        common,
        calibration=None if references is None else references[..., position],
        maps=None if volume.maps is None else np.moveaxis(volume.maps, axis + 2, 0)[position],
        field_map=None if volume.field_map is None else volume.field_map.take(position, axis),
    )


def _to_positions(kspace: Array) -> Array:
    """The centred inverse FFT along the last axis."""
    from scipy import fft

    return fft.fftshift(fft.ifft(fft.ifftshift(kspace, -1), norm="ortho", overwrite_x=True), -1)


def _padded_stack(arrays: list[Array], axis: int) -> Array | None:
    """Along a new axis. A part with fewer sets of maps than the others gets zeros."""
    if not arrays:
        return None
    stack = np.zeros((len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]), arrays[0].dtype)
    for place, array in zip(stack, arrays, strict=True):
        place[: len(array)] = array
    return np.moveaxis(stack, 0, axis)


def _interpolated(image: Array, grid: Shape) -> Array:
    """By padding k-space with zeros. The brightness stays."""
    axes, known = range(1, image.ndim), np.zeros((len(image), *grid), bool)
    known[:, *middle(grid, image.shape[1:])] = True
    kspace = PartialFourier(np.ones(image.shape, bool), axes).forward(image)
    return PartialFourier(known, axes).adjoint(kspace) * math.sqrt(known.size / image.size)
