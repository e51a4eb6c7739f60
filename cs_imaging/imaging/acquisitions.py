"""What the coils measured of one slice or volume, in one form for a grid and for a trajectory."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging.coils import Calibration, centre_of
from cs_imaging.data import Slab
from cs_imaging.imaging import trajectories
from cs_imaging.operators import NonuniformFourier, Operator, PartialFourier, PerChannel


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
        return _on_trajectory(slab, grid) if slab.mask is None else _on_grid(slab, slab.mask)


def cartesian_calibration(slab: Slab, mask: Array) -> Calibration:
    """The separate calibration lines if there are any, and otherwise the scan's own centre."""
    dimensions = mask.ndim - 1
    return _separate_calibration(slab) or Calibration(centre_of(slab.samples, dimensions), centre_of(mask, dimensions))


def _separate_calibration(slab: Slab) -> Calibration | None:
    if slab.calibration is None or not slab.calibration.any():
        return None
    centre = centre_of(slab.calibration[None], slab.calibration.ndim - 1)
    return Calibration(centre, np.asarray(centre.any(1)))


def _on_grid(slab: Slab, mask: Array) -> Acquisition:
    by_coil = slab.samples.swapaxes(0, 1)
    samples = by_coil.reshape(len(by_coil), -1).take(np.flatnonzero(mask), axis=1)
    return Acquisition(PartialFourier(mask, range(1, mask.ndim)), samples, cartesian_calibration(slab, mask), slab.maps)


def _on_trajectory(slab: Slab, grid: Shape) -> Acquisition:
    """Operator and samples are both weighted by the root of the density weights, which preconditions every solver."""
    assert slab.trajectory is not None
    # The maps are the same for all contrasts, whose spokes together cover the centre best.
    points, values = slab.trajectory.reshape(-1, len(grid)), np.concatenate(list(slab.samples), axis=1)
    separate = _separate_calibration(slab)
    if slab.maps is None and separate is None:
        grid = trajectories.field_of_view(points, values, grid)
    operators: list[NonuniformFourier] = []
    for own in slab.trajectory:
        repeated = operators and np.array_equal(own, slab.trajectory[0])
        operators.append(operators[0] if repeated else trajectories.weighted(own, grid))
    roots = np.sqrt([operator.weights for operator in operators])
    samples = (slab.samples.swapaxes(0, 1) * roots).astype(slab.samples.dtype)
    return Acquisition(
        PerChannel(operators), samples, separate or trajectories.calibration(points, values, grid), slab.maps
    )
