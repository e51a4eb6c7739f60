"""Measurements that a method is not given, so that it can be scored without a truth."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cs_imaging._arrays import Array, Shape, norm
from cs_imaging.coils import VirtualCoils, mix, orthonormal
from cs_imaging.data import Measurements, Scan, Slab
from cs_imaging.errors import InputError
from cs_imaging.imaging.acquisitions import Acquisition
from cs_imaging.imaging.sensing import sensing_operator
from cs_imaging.operators import NonuniformFourier, Operator, PartialFourier, PerChannel

# The share that is held out. More steadies the score, but leaves a harder problem than the user's own.
SHARE = 0.1
# The centre of k-space, up to this width and this share of an axis, calibrates the coils and is never held out.
_CENTRE_WIDTH, _CENTRE_SHARE = 24, 1 / 4
# Nor is this share of a picture's largest Fourier or Hadamard samples: no method predicts them, and they would
# drown the score.
_COARSE_SHARE = 0.05
# The side, in samples, of the cells of a trajectory that are held out together.
_CELL = 6

# From a (slice, contrast, z, y, x) image to ‖Ax − y‖ / ‖y‖ on what was held out.
Judge = Callable[[Array], float]


def split_measurements(data: Measurements) -> tuple[Measurements, Judge]:
    channels, count = data.values.shape
    rng, kept = np.random.default_rng(0), np.ones((channels, count), bool)
    if data.kind in ("fourier", "hadamard"):
        for own, moduli in zip(kept, np.abs(data.values), strict=True):
            own[_drawn(np.argsort(moduli, kind="stable")[: math.ceil((1 - _COARSE_SHARE) * count)], rng)] = False
    else:
        kept[:, _drawn(np.arange(count), rng)] = False
    fitted = replace(data, values=data.values[kept].reshape(channels, -1))
    if data.kind == "matrix":
        rows = data.sensing.tocsr() if hasattr(data.sensing, "tocsr") else data.sensing
        fitted = replace(fitted, sensing=rows[np.flatnonzero(kept[0])])
    else:
        mask = np.ones_like(kept) if data.mask is None else data.mask.copy()
        mask[mask.copy()] = kept.ravel()
        fitted = replace(fitted, mask=mask)
    whole = sensing_operator(data)

    def judge(image: Array) -> float:
        residuals = whole(image.reshape(whole.in_shape)) - data.values
        return norm(residuals[~kept]) / (norm(data.values[~kept]) or 1)

    return fitted, judge


def split_scan(scan: Scan) -> tuple[Scan, Judge]:
    """Every method gets the same coil maps, on the scan's own grid, and the same maps predict what was held out."""
    rng, slabs, held = np.random.default_rng(0), [], []
    for slab in scan.slabs:
        fitted, sampling, samples = (
            _split_trajectory(slab, scan.grid, rng) if slab.mask is None else _split_grid(slab, rng)
        )
        slabs.append(replace(fitted, maps=_unit_maps(fitted, scan.grid)))
        held.append((sampling, samples))
    size = math.hypot(*(norm(samples) for _, samples in held))
    if size == 0:
        raise InputError("no sample outside the centre of k-space is left to hold out. Give a --truth.")

    def judge(image: Array) -> float:
        errors = []
        for part, slab, (sampling, samples) in zip(image, slabs, held, strict=True):
            assert slab.maps is not None
            views = (coil * part.reshape(sampling.in_shape) for coil in slab.maps[0])
            errors.append(norm(np.stack([sampling(view) for view in views]) - samples))
        return math.hypot(*errors) / size

    return replace(scan, slabs=slabs, interpolated=None, matrix=None, noise_covariance=None), judge


def _split_grid(slab: Slab, rng: np.random.Generator) -> tuple[Slab, Operator, Array]:
    """What is fitted, and the operator and the samples (coil, …) of the rest."""
    assert slab.mask is not None
    out = np.stack([_positions_out(mask, rng) for mask in slab.mask])
    fitted = replace(slab, samples=slab.samples * ~out[:, None], mask=slab.mask & ~out)
    return fitted, PartialFourier(out, range(1, out.ndim)), slab.samples.swapaxes(0, 1)[:, out]


def _split_trajectory(slab: Slab, grid: Shape, rng: np.random.Generator) -> tuple[Slab, Operator, Array]:
    """Whole cells of k-space are held out: a sample's neighbours along its readout would give it away."""
    assert slab.trajectory is not None
    offsets = slab.trajectory[0] * grid
    _, cells = np.unique(np.floor(offsets / _CELL), axis=0, return_inverse=True)
    central = np.unique(cells[np.abs(offsets).max(1) < _CENTRE_WIDTH / 2])
    out = np.isin(cells, _drawn(np.setdiff1d(cells, central), rng))
    fitted = replace(slab, samples=slab.samples[..., ~out], trajectory=slab.trajectory[:, ~out])
    sampling = PerChannel([NonuniformFourier(points[out], grid) for points in slab.trajectory])
    return fitted, sampling, slab.samples.swapaxes(0, 1)[..., out]


def _unit_maps(slab: Slab, grid: Shape) -> Array:
    if slab.maps is not None:
        return orthonormal(slab.maps)
    # Given maps, here a placeholder, keep a trajectory's field of view as it is.
    calibration = Acquisition.of(replace(slab, maps=np.ones(())), grid).calibration
    virtual = VirtualCoils.of(calibration.centre)
    maps = replace(calibration, centre=mix(virtual.whitening, calibration.centre, 1)).maps(grid)
    return mix(virtual.whitening.conj().T, maps, 1)


def _positions_out(mask: Array, rng: np.random.Generator) -> Array:
    """Where whole lines were acquired, whole lines are held out: a line's own neighbours would give a point away."""
    from_centre = np.ix_(*(np.abs(np.arange(length) - length // 2) for length in mask.shape))
    readouts = tuple(axis for axis in range(mask.ndim) if _is_readout(mask, axis))[-1:]
    outside = np.zeros([1 if axis in readouts else length for axis, length in enumerate(mask.shape)], bool)
    for axis, length in enumerate(mask.shape):
        if axis not in readouts:
            outside |= from_centre[axis] > min(_CENTRE_WIDTH, _CENTRE_SHARE * length) / 2
    candidates = np.flatnonzero(outside & mask.any(readouts, keepdims=True))
    out = np.zeros_like(outside)
    if candidates.size > 1:
        out.flat[_drawn(candidates, rng)] = True
    return out & mask


def _is_readout(mask: Array, axis: int) -> bool:
    """Whether the lines along the axis that hold any sample are mostly full."""
    counts = mask.sum(axis)
    return bool(counts.any() and np.quantile(counts[counts > 0], 0.25) > mask.shape[axis] / 2)


def _drawn(candidates: Array, rng: np.random.Generator) -> Array:
    if candidates.size < 2:
        raise InputError("there are too few measurements to hold any out. Give a --truth.")
    return rng.permutation(candidates)[: math.ceil(SHARE * candidates.size)]
