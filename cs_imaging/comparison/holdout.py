"""Measurements that a method is not given, so that it can be scored without a truth."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cs_imaging._arrays import Array, norm
from cs_imaging.coils import VirtualCoils, mix, orthonormal
from cs_imaging.data import Measurements, Scan, Slab
from cs_imaging.errors import InputError
from cs_imaging.imaging.acquisitions import cartesian_calibration
from cs_imaging.imaging.sensing import sensing_operator
from cs_imaging.operators import PartialFourier

# The share that is held out. More steadies the score, but leaves a harder problem than the user's own.
SHARE = 0.1
# The centre of k-space, up to this width and this share of an axis, calibrates the coils and is never held out.
_CENTRE_WIDTH, _CENTRE_SHARE = 24, 1 / 4
# Nor is this share of a picture's largest Fourier or Hadamard samples: no method predicts them, and they would
# drown the score.
_COARSE_SHARE = 0.05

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
        assert slab.mask is not None
        out = np.stack([_positions_out(mask, rng) for mask in slab.mask])
        fitted = replace(slab, samples=slab.samples * ~out[:, None], mask=slab.mask & ~out)
        slabs.append(replace(fitted, maps=_unit_maps(fitted)))
        held.append((out, slab.samples.swapaxes(0, 1)[:, out]))
    size = math.hypot(*(norm(samples) for _, samples in held))
    if size == 0:
        raise InputError("no sample outside the centre of k-space is left to hold out. Give a --truth.")

    def judge(image: Array) -> float:
        errors = []
        for part, slab, (out, samples) in zip(image, slabs, held, strict=True):
            assert slab.maps is not None
            if out.any():
                sampling = PartialFourier(out, range(1, out.ndim))
                views = (coil * part.reshape(out.shape) for coil in slab.maps[0])
                errors.append(norm(np.stack([sampling(view) for view in views]) - samples))
        return math.hypot(*errors) / size

    return replace(scan, slabs=slabs, interpolated=None, matrix=None, noise_covariance=None), judge


def _unit_maps(slab: Slab) -> Array:
    assert slab.mask is not None
    if slab.maps is not None:
        return orthonormal(slab.maps)
    virtual = VirtualCoils.of((calibration := cartesian_calibration(slab, slab.mask)).centre)
    maps = replace(calibration, centre=mix(virtual.whitening, calibration.centre, 1)).maps(slab.mask.shape[1:])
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
