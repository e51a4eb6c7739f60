"""What the coils measured of one slice or volume, in one form for a grid and for a trajectory."""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging.coils import Calibration, centre_of
from cs_imaging.data import Slab
from cs_imaging.imaging.mri import agreement, trajectories
from cs_imaging.operators import NonuniformFourier, Operator, PartialFourier


@dataclass(frozen=True, eq=False)
class Acquisition:
    """An independent problem.

    Attributes:
        sampling: What one coil measures of (contrast, *grid). Its singular values are near 1 or 0.
        samples: (coil, …), the rest in the shape of that operator's output.
        calibration: What the coil maps are estimated from.
        maps: The user's, (set, coil, *grid).
        frames: The number of points in time along the contrasts, if they are known to be that. Time runs slowest.
        basis: (contrast, k), with orthonormal columns, if the series is known to lie in their span.
    """

    sampling: Operator
    samples: Array
    calibration: Calibration
    maps: Array | None = None
    frames: int | None = None
    basis: Array | None = None

    @property
    def grid(self) -> Shape:
        return self.sampling.in_shape[1:]

    @classmethod
    def of(cls, slab: Slab, grid: Shape) -> Acquisition:
        if slab.mask is None:
            return cls.on_trajectory(slab, grid, _separate_calibration(slab), slab.maps)
        return _on_grid(slab, slab.mask)

    @classmethod
    def on_trajectory(cls, slab: Slab, grid: Shape, calibration: Calibration | None, maps: Array | None) -> Acquisition:
        """Operator and samples are both weighted by the root of the density weights, which preconditions any solver."""
        points, values = _measured(slab)
        sampling, joined = trajectories.sampling(points, grid), np.concatenate(values, axis=1)
        roots = np.sqrt(np.concatenate([cast(NonuniformFourier, each).weights for each in sampling.operators]))
        samples = (joined * roots).astype(joined.dtype).reshape(len(joined), *sampling.out_shape)
        # The maps are the same for all contrasts, whose spokes together cover the centre best.
        return cls(
            sampling, samples, calibration or trajectories.calibration(np.concatenate(points), joined, grid), maps
        )


def field_of(slab: Slab, grid: Shape) -> Shape:
    """The grid on which to recover a slab: larger than `grid` if its object reaches beyond. It warns of a misfit."""
    if slab.trajectory is None:
        return grid
    alike = trajectories.alike_contrasts(slab.trajectory, slab.samples)
    points, values = _measured(Slab(slab.samples[alike], trajectory=slab.trajectory[alike]))
    joined = np.concatenate(values, axis=1)
    field, unexplained = trajectories.field_of_view(np.concatenate(points), joined, grid)
    if not agreement.trajectory_fits(unexplained, joined):
        return grid
    return field if slab.maps is None and _separate_calibration(slab) is None else grid


def cartesian_calibration(slab: Slab, mask: Array) -> Calibration:
    """The separate calibration lines if there are any, and otherwise the scan's own centre."""
    dimensions = mask.ndim - 1
    return _separate_calibration(slab) or Calibration(centre_of(slab.samples, dimensions), centre_of(mask, dimensions))


def _separate_calibration(slab: Slab) -> Calibration | None:
    if slab.calibration is None or not slab.calibration.any():
        return None
    centre = centre_of(slab.calibration[None], slab.calibration.ndim - 1)
    return Calibration(centre, np.asarray(centre.any(1)), separate=True)


def _on_grid(slab: Slab, mask: Array) -> Acquisition:
    by_coil = slab.samples.swapaxes(0, 1)
    samples = by_coil.reshape(len(by_coil), -1).take(np.flatnonzero(mask), axis=1)
    return Acquisition(PartialFourier(mask, range(1, mask.ndim)), samples, cartesian_calibration(slab, mask), slab.maps)


def _measured(slab: Slab) -> tuple[list[Array], list[Array]]:
    """The points and the values of each contrast, without those that are zero in every coil."""
    assert slab.trajectory is not None
    kept = [measured if measured.any() else ~measured for measured in np.asarray(slab.samples.any(1))]
    return (
        [points[own] for points, own in zip(slab.trajectory, kept, strict=True)],
        [values[:, own] for values, own in zip(slab.samples, kept, strict=True)],
    )
