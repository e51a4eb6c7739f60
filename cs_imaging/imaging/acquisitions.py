"""What the coils measured of one slice or volume, in one form for a grid and for a trajectory."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array, Shape, norm
from cs_imaging.coils import Calibration, centre_of
from cs_imaging.data import Slab
from cs_imaging.operators import NonuniformFourier, Operator, PartialFourier, PerChannel
from cs_imaging.solvers.least_squares import conjugate_gradients

# A trajectory's centre is fitted on a grid this much wider than calibration needs, since the fit is poor at its edge.
_CENTRE_MARGIN = 6
_CENTRE_ITERATIONS = 25


@dataclass(frozen=True, eq=False)
class Acquisition:
    """An independent problem.

    Attributes:
        sampling: What one coil measures of (contrast, *grid). Its singular values are near 1 or 0.
        samples: (coil, …), the rest in the shape of that operator's output.
        calibration: What the coil maps are estimated from.
        maps: The user's, (set, coil, *grid).
    """

    sampling: Operator
    samples: Array
    calibration: Calibration
    maps: Array | None = None

    @property
    def grid(self) -> Shape:
        return self.sampling.in_shape[1:]

    @classmethod
    def of(cls, slab: Slab, grid: Shape) -> Acquisition:
        return _on_trajectory(slab, grid) if slab.mask is None else _on_grid(slab, slab.mask)


def cartesian_calibration(slab: Slab, mask: Array) -> Calibration:
    """The separate calibration lines if there are any, and otherwise the scan's own centre."""
    if slab.calibration is None or not slab.calibration.any():
        return Calibration(centre_of(slab.samples, mask.ndim - 1), centre_of(mask, mask.ndim - 1))
    centre = centre_of(slab.calibration[None], mask.ndim - 1)
    return Calibration(centre, np.asarray(centre.any(1)))


def _on_grid(slab: Slab, mask: Array) -> Acquisition:
    by_coil = slab.samples.swapaxes(0, 1)
    samples = by_coil.reshape(len(by_coil), -1).take(np.flatnonzero(mask), axis=1)
    return Acquisition(PartialFourier(mask, range(1, mask.ndim)), samples, cartesian_calibration(slab, mask), slab.maps)


def _on_trajectory(slab: Slab, grid: Shape) -> Acquisition:
    """Operator and samples are both weighted by the root of the density weights, which preconditions every solver."""
    assert slab.trajectory is not None
    operators: list[NonuniformFourier] = []
    for points in slab.trajectory:
        repeated = operators and np.array_equal(points, slab.trajectory[0])
        weighted = operators[0] if repeated else None
        operators.append(weighted or NonuniformFourier(points, grid, NonuniformFourier(points, grid).density_weights()))
    weights = np.stack([operator.weights for operator in operators])
    samples = (slab.samples.swapaxes(0, 1) * np.sqrt(weights)).astype(slab.samples.dtype)
    # The maps are the same for all contrasts, whose spokes together cover the centre best.
    points = slab.trajectory.reshape(-1, len(grid))
    centre = _gridded_centre(points, weights.ravel(), samples.reshape(len(samples), -1), grid)[None]
    return Acquisition(PerChannel(operators), samples, Calibration(centre, np.ones_like(centre[:, 0], bool)), slab.maps)


def _gridded_centre(points: Array, weights: Array, samples: Array, grid: Shape) -> Array:
    """The centre of each coil's k-space on the grid, by least squares."""
    small = tuple(n + 2 * _CENTRE_MARGIN for n in centre_of(np.broadcast_to(0, grid), len(grid)).shape)
    points = points * np.divide(grid, small)
    near = np.abs(points).max(1) < 0.5
    sampling = NonuniformFourier(points[near], small, weights[near])
    everywhere, inner = PartialFourier(np.ones(small, bool)), (slice(_CENTRE_MARGIN, -_CENTRE_MARGIN),) * len(grid)
    each_coil = PerChannel(sampling, len(samples))
    right = each_coil.adjoint(samples[:, near] / (norm(samples) or 1))
    images = conjugate_gradients(each_coil.normal, right, tol=1e-4, max_iter=_CENTRE_ITERATIONS)
    return np.stack([everywhere.forward(image).reshape(small)[inner] for image in images])
