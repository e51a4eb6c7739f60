"""A volume with a fully sampled axis is a stack of independent planes, after a transform along that axis.

On a grid that is any axis of whole lines. On a trajectory it is the axis of a stack of stars or of spirals.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape, norm
from cs_imaging.assembly.arrays.readouts import stacked_axis
from cs_imaging.coils import Calibration, centre_of
from cs_imaging.data import Slab
from cs_imaging.imaging.mri.acquisitions import Acquisition, cartesian_calibration, field_of
from cs_imaging.operators import PartialFourier

# Partitions lie a whole number of steps apart, and share their spokes, to within this many samples.
_TOLERANCE = 0.01
# A sample that one partition lacks is left out of all, if this share remains. Otherwise the volume is not split.
_SHARED = 0.8
# The virtual coils of a stack come from the samples this near to the centre.
_CENTRAL_SAMPLES = 12


class Split(Protocol):
    """A volume as planes along an `axis` of its grid."""

    @property
    def axis(self) -> int: ...

    def centre(self) -> Array:
        """The centre of k-space, (contrast, coil, …), from which all planes get the same virtual coils."""

    def planes(self, positions: range) -> Iterator[Acquisition]: ...


def split(slab: Slab, grid: Shape) -> Split | None:
    if slab.mask is None:
        return _Stack.of(slab, grid)
    axis = full_axis(slab.mask)
    return None if axis is None else _Lines(slab, slab.mask, axis)


def full_axis(mask: Array) -> int | None:
    """The shortest axis of a volume's grid along which whole lines are sampled, if there is one."""
    if mask.ndim != 4:
        return None
    full = [axis for axis in range(3) if (mask == mask.take([0], axis + 1)).all()]
    return min(full, key=lambda axis: mask.shape[axis + 1], default=None)


@dataclass(frozen=True, eq=False)
class _Lines:
    slab: Slab
    mask: Array
    axis: int

    def centre(self) -> Array:
        return cartesian_calibration(self.slab, self.mask).centre

    def planes(self, positions: range) -> Iterator[Acquisition]:
        """Only the sampled lines are held a second time."""
        slab, axis = self.slab, self.axis
        mask, lines = self.mask.take(0, axis + 1), np.moveaxis(slab.samples, (1, axis + 2), (0, -1))
        samples = np.empty((len(positions), len(lines), np.count_nonzero(mask)), lines.dtype)
        for coil, kspace in enumerate(lines):
            samples[:, coil] = _to_positions(kspace[mask]).T[positions]
        calibrations = _separate_calibrations(slab, axis) or _calibrations(slab.samples, axis, centre_of(mask, 2))
        sampling = PartialFourier(mask, (1, 2))
        for position, measured in zip(positions, samples, strict=True):
            yield Acquisition(sampling, measured, calibrations[position], _maps_at(slab, axis, position))


@dataclass(frozen=True, eq=False)
class _Stack:
    """The same spokes or interleaves in each partition.

    Attributes:
        order: (partition, point), the indices of the slab's points.
        kept: (contrast, point), what every partition measured.
        levels: Each partition's frequency, in cycles per pixel.
    """

    slab: Slab
    grid: Shape
    axis: int
    order: Array
    kept: Array
    levels: Array

    @classmethod
    def of(cls, slab: Slab, grid: Shape) -> _Stack | None:
        assert slab.trajectory is not None
        if (axis := stacked_axis(slab.trajectory[0])) is None:
            return None
        levels = slab.trajectory[0, :, axis].astype(float)
        steps = (levels - levels.min()) * grid[axis]
        numbers = np.rint(steps).astype(int)
        counts = np.bincount(numbers)
        if np.abs(steps - numbers).max() > _TOLERANCE or np.ptp(counts) or len(counts) > grid[axis]:
            return None
        order = np.argsort(numbers, kind="stable").reshape(len(counts), -1)
        first = slab.trajectory[:, order[0]] * grid
        for number, points in enumerate(order):
            if np.abs(slab.trajectory[:, points] * grid - first - number * np.eye(3)[axis]).max() > _TOLERANCE:
                return None
        measured = np.asarray(slab.samples.any(1))[:, order]
        live = np.flatnonzero(measured.any((0, 2))) if measured.any() else np.arange(len(order))
        kept = np.asarray(measured[:, live].all(1))
        if np.ptp(live) >= len(live) or kept.sum() < _SHARED * measured.any(1).sum():
            return None
        return cls(slab, grid, axis, order[live], kept, levels[order[live, 0]])

    def centre(self) -> Array:
        assert self.slab.trajectory is not None
        near = np.abs(self.slab.trajectory[0] * self.grid).max(1) < _CENTRAL_SAMPLES
        return self.slab.samples[..., near]

    def planes(self, positions: range) -> Iterator[Acquisition]:
        slab, axis, size = self.slab, self.axis, self.grid[self.axis]
        assert slab.trajectory is not None
        if len(self.levels) < size:
            remarks.note(f"The stack has {len(self.levels)} of {size} partitions. The outer ones were taken as zero.")
        points = np.delete(slab.trajectory[:, self.order[0]], axis, -1)
        partitions = slab.samples[..., self.order] * self.kept[:, None, None]
        # The strongest partition sees the whole object, and all planes must have one size.
        strongest = max(np.moveaxis(partitions, 2, 0), key=norm)
        projection = Slab(strongest, trajectory=points, calibration=slab.calibration, maps=slab.maps)
        field = field_of(projection, self.grid[:axis] + self.grid[axis + 1 :])
        calibrations = _separate_calibrations(slab, axis)
        for position in positions:
            wave = np.exp(2j * np.pi * self.levels * (position - size // 2)) / np.sqrt(size)
            plane = Slab(wave.astype(partitions.dtype) @ partitions, trajectory=points)
            yield Acquisition.on_trajectory(
                plane, field, calibrations[position] if calibrations else None, _maps_at(slab, axis, position)
            )


def _maps_at(slab: Slab, axis: int, position: int) -> Array | None:
    return None if slab.maps is None else np.moveaxis(slab.maps, axis + 2, 0)[position]


def _separate_calibrations(slab: Slab, axis: int) -> list[Calibration]:
    if slab.calibration is None or not slab.calibration.any():
        return []
    return _calibrations(slab.calibration[None], axis, None)


def _calibrations(kspace: Array, axis: int, known: Array | None) -> list[Calibration]:
    """Each plane's, from k-space (contrast, coil, *grid). By default, what is not zero is `known`."""
    centres = centre_of(np.moveaxis(kspace, axis + 2, 2), 2)
    known = np.asarray(centres.any((1, 2))) if known is None else known
    return [Calibration(centre, known) for centre in np.moveaxis(_to_positions(np.moveaxis(centres, 2, -1)), -1, 0)]


def _to_positions(kspace: Array) -> Array:
    from scipy import fft

    return fft.fftshift(fft.ifft(fft.ifftshift(kspace, -1), norm="ortho", overwrite_x=True), -1)
