"""Split a scan, or a picture's measurements. What was acquired together is held out together.

A sample's neighbours along its own readout would give it away.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Generic, TypeVar, cast

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging.data import Measurements, Scan, Slab
from cs_imaging.holdout.parts import SHARE, Choice, each_fold, one_share

# The centre of k-space, up to this width and this share of an axis, calibrates the coils and is never held out.
_CENTRE_WIDTH, _CENTRE_SHARE = 24, 1 / 4
# Nor is this share of a picture's largest Fourier or Hadamard samples: no method predicts them, and they would
# drown the score.
_COARSE_SHARE = 0.05
# The side, in samples, of the cells of a trajectory that are held out together.
_CELL = 6

Data = TypeVar("Data", Scan, Measurements)


@dataclass(frozen=True, eq=False)
class Parts(Generic[Data]):
    """Two scans, or two sets of measurements, that together hold each sample once.

    Attributes:
        fitted: What a method is given.
        held_out: The rest. It has no samples if there were none to spare outside the centre.
    """

    fitted: Data
    held_out: Data


def split_samples(data: Data, share: float = SHARE, seed: int = 0) -> Parts[Data]:
    """Hold out a random `share` of what lies outside the centre."""
    return _parts(data, one_share(share), seed)


def sample_folds(data: Data, count: int = 5, seed: int = 0) -> Iterator[Parts[Data]]:
    """`count` splits, made as they are asked for. Nothing is held out twice."""
    return (_parts(data, choose, seed) for choose in each_fold(count))


def held_out_positions(masks: Array, share: float = SHARE, seed: int = 0) -> Array:
    """A flag for a random `share` of what (contrast, *grid) samples outside the centre."""
    rng = np.random.default_rng(seed)
    return np.stack([_positions_out(mask, one_share(share), rng) for mask in masks])


def _parts(data: Data, choose: Choice, seed: int) -> Parts[Data]:
    rng = np.random.default_rng(seed)
    if isinstance(data, Measurements):
        out = _measurements_out(data, choose, rng)
        return cast("Parts[Data]", Parts(_some_measurements(data, ~out), _some_measurements(data, out)))
    fitted, held_out = [], []
    for slab in data.slabs:
        if slab.mask is None:
            out = _cells_out(slab, data.grid, choose, rng)
        else:
            out = np.stack([_positions_out(mask, choose, rng) for mask in slab.mask])
        fitted.append(_some_samples(slab, ~out))
        held_out.append(_some_samples(slab, out))
    return Parts(replace(data, slabs=fitted), replace(data, slabs=held_out))


def _some_samples(slab: Slab, kept: Array) -> Slab:
    if slab.mask is not None:
        return replace(slab, samples=slab.samples * kept[:, None], mask=slab.mask & kept)
    assert slab.trajectory is not None
    return replace(slab, samples=slab.samples[..., kept], trajectory=slab.trajectory[:, kept])


def _some_measurements(data: Measurements, kept: Array) -> Measurements:
    values = data.values[kept].reshape(len(kept), np.count_nonzero(kept[0]))
    if data.kind == "matrix":
        rows = data.sensing.tocsr() if hasattr(data.sensing, "tocsr") else data.sensing
        return replace(data, values=values, sensing=rows[np.flatnonzero(kept[0])])
    mask = np.ones_like(kept) if data.mask is None else data.mask.copy()
    mask[mask.copy()] = kept.ravel()
    return replace(data, values=values, mask=mask)


def _measurements_out(data: Measurements, choose: Choice, rng: np.random.Generator) -> Array:
    """Every channel must keep as many as the others, so a part may begin or end in the middle of a line."""
    out: Array = np.zeros(data.values.shape, bool)
    if data.kind not in ("fourier", "hadamard"):
        out[:, choose(rng.permutation(data.values.shape[-1]))] = True
        return out
    assert data.mask is not None
    orders = []
    for mask, moduli in zip(data.mask, np.abs(data.values), strict=True):
        if data.kind == "fourier" and _readouts(mask) and (lines := _candidates(mask)).any():
            turns = np.broadcast_to(rng.random(lines.shape), mask.shape)[mask]
            outer = np.flatnonzero(np.broadcast_to(lines, mask.shape)[mask])
            orders.append(outer[np.argsort(turns[outer], kind="stable")])
        else:
            fine = np.argsort(moduli, kind="stable")[: math.ceil((1 - _COARSE_SHARE) * moduli.size)]
            orders.append(rng.permutation(fine))
    for own, order in zip(out, orders, strict=True):
        own[choose(order[: min(map(len, orders))])] = True
    return out


def _cells_out(slab: Slab, grid: Shape, choose: Choice, rng: np.random.Generator) -> Array:
    """The points of a trajectory, by the first contrast's cells. A point that is central in any contrast stays."""
    assert slab.trajectory is not None
    offsets = slab.trajectory * grid
    _, cells = np.unique(np.floor(offsets[0] / _CELL), axis=0, return_inverse=True)
    central = cells[np.abs(offsets).max(2).min(0) < _CENTRE_WIDTH / 2]
    return np.isin(cells, choose(rng.permutation(np.setdiff1d(cells, central))))


def _positions_out(mask: Array, choose: Choice, rng: np.random.Generator) -> Array:
    candidates = _candidates(mask)
    out = np.zeros_like(candidates)
    out.flat[choose(rng.permutation(np.flatnonzero(candidates)))] = True
    return out & mask


def _candidates(mask: Array) -> Array:
    """What is sampled outside the centre. If that is whole lines, the readout axis has length one."""
    from_centre = np.ix_(*(np.abs(np.arange(length) - length // 2) for length in mask.shape))
    readouts = _readouts(mask)
    outside = np.zeros([1 if axis in readouts else length for axis, length in enumerate(mask.shape)], bool)
    for axis, length in enumerate(mask.shape):
        if axis not in readouts:
            outside |= from_centre[axis] > min(_CENTRE_WIDTH, _CENTRE_SHARE * length) / 2
    return outside & mask.any(readouts, keepdims=True)


def _readouts(mask: Array) -> tuple[int, ...]:
    """The last axis along which the lines that hold any sample are mostly full, if there is one."""
    for axis in reversed(range(mask.ndim)):
        counts = mask.sum(axis)
        if counts.any() and np.quantile(counts[counts > 0], 0.25) > mask.shape[axis] / 2:
            return (axis,)
    return ()
