"""A score with no truth: how well an image predicts the samples that were held out."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cs_imaging._arrays import Array, Shape, norm
from cs_imaging.coils import VirtualCoils, mix, orthonormal
from cs_imaging.data import Measurements, Scan, Slab
from cs_imaging.errors import InputError
from cs_imaging.holdout import SHARE, split_samples
from cs_imaging.imaging.cameras.sensing import sensing_operator
from cs_imaging.imaging.mri.acquisitions import Acquisition
from cs_imaging.operators import NonuniformFourier, Operator, PartialFourier, PerChannel

NOTE = (
    f"There is no truth, so {SHARE:.0%} of the measurements, none of the coarsest, were held out. Every method "
    "saw the rest, and its score is ‖Ax − y‖/‖y‖ on those held out. Their noise is part of that score."
)

# From a (slice, contrast, z, y, x) image to ‖Ax − y‖ / ‖y‖ on what was held out.
Judge = Callable[[Array], float]


def with_judge(data: Scan | Measurements) -> tuple[Scan | Measurements, Judge]:
    """What the methods are given, and what scores their images."""
    return _of_scan(data) if isinstance(data, Scan) else _of_measurements(data)


def _of_measurements(data: Measurements) -> tuple[Measurements, Judge]:
    parts = split_samples(data)
    if parts.held_out.values.size == 0:
        raise InputError("there are too few measurements to hold any out. Give a --truth.")
    sensing, values = sensing_operator(parts.held_out), parts.held_out.values
    return parts.fitted, lambda image: norm(sensing(image.reshape(sensing.in_shape)) - values) / (norm(values) or 1)


def _of_scan(scan: Scan) -> tuple[Scan, Judge]:
    """Every method gets the same coil maps, on the scan's own grid, and the same maps predict what was held out."""
    parts = split_samples(scan)
    size = math.hypot(*(norm(slab.samples) for slab in parts.held_out.slabs))
    if size == 0:
        raise InputError("no sample outside the centre of k-space is left to hold out. Give a --truth.")
    slabs = [replace(slab, maps=_unit_maps(slab, scan.grid)) for slab in parts.fitted.slabs]
    held_out = [_sampling(slab, scan.grid) for slab in parts.held_out.slabs]

    def judge(image: Array) -> float:
        errors = []
        for part, slab, (sampling, samples) in zip(image, slabs, held_out, strict=True):
            assert slab.maps is not None
            views = (coil * part.reshape(sampling.in_shape) for coil in slab.maps[0])
            errors.append(norm(np.stack([sampling(view) for view in views]) - samples))
        return math.hypot(*errors) / size

    return replace(scan, slabs=slabs, interpolated=None, matrix=None, noise_covariance=None), judge


def _sampling(slab: Slab, grid: Shape) -> tuple[Operator, Array]:
    """What one coil measures, with no density weights, and the samples as (coil, …)."""
    by_coil = slab.samples.swapaxes(0, 1)
    if slab.mask is not None:
        return PartialFourier(slab.mask, range(1, slab.mask.ndim)), by_coil[:, slab.mask]
    assert slab.trajectory is not None
    return PerChannel([NonuniformFourier(points, grid) for points in slab.trajectory]), by_coil


def _unit_maps(slab: Slab, grid: Shape) -> Array:
    if slab.maps is not None:
        return orthonormal(slab.maps)
    # Given maps, here a placeholder, keep a trajectory's field of view as it is.
    calibration = Acquisition.of(replace(slab, maps=np.ones(())), grid).calibration
    virtual = VirtualCoils.of(calibration.centre)
    maps = replace(calibration, centre=mix(virtual.whitening, calibration.centre, 1)).maps(grid)
    return mix(virtual.whitening.conj().T, maps, 1)
