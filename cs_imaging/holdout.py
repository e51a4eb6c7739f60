"""Measurements that a method is not given, so that they can judge it.

There is one rule: shuffle what may be held out, deal it into folds, and hold out one fold. `split` applies it to the
rows of a `Problem`. `split_samples` applies it to a scan or a picture's measurements, and holds out whole readouts,
since a sample's neighbours along its own readout would give it away. Neither holds out the centre.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar, cast

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging.data import Measurements, Scan, Slab
from cs_imaging.errors import InputError
from cs_imaging.operators import Mask
from cs_imaging.problem import Problem

# A single split holds out one of this number of folds. Fewer steady the score, but leave a harder problem.
FOLDS = 10
# A problem always keeps the measurements above this multiple of the median modulus, such as the centre of k-space. No
# method can predict them, so they would drown the score. Gaussian measurements never come near it.
_MAX_MODULUS_RATIO = 10
# For that reason a picture keeps this fraction of its Fourier or Hadamard samples, the largest.
_COARSE_FRACTION = 0.05
# A scan keeps its ACS, which is at most this many samples wide.
_ACS_WIDTH = 24
# It is also at most this fraction of an axis, so that a small scan has lines to spare.
_MAX_ACS_FRACTION = 1 / 4
# The side, in 1/FOV, of the cells of a trajectory that are held out together.
_CELL_SIZE = 6

Data = TypeVar("Data", bound=Scan | Measurements | Slab)
SomeSlab = TypeVar("SomeSlab", bound=Slab)
# From shuffled candidates to those that are held out.
Choice = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Split:
    """A problem less some of its measurements.

    Attributes:
        whole: The problem that was split.
        fitted: The same unknowns, with the measurements that were not held out, as a flat vector.
        held_out: The flat indices of the others.
    """

    whole: Problem
    fitted: Problem
    held_out: Array

    def residuals(self, x: Array) -> Array:
        """Ax − y on the held-out measurements."""
        return (self.whole.A.forward(x) - self.whole.y).ravel()[self.held_out]

    def error(self, x: Array) -> float:
        """The loss of `x` on the held-out measurements."""
        prediction, y = self.whole.A.forward(x).ravel(), self.whole.y.ravel()
        return self.whole.loss.value(prediction[self.held_out], y[self.held_out])


class Parts(NamedTuple, Generic[Data]):
    """What a method is given, and the rest, which is empty if there was nothing to spare outside the centre."""

    fitted: Data
    held_out: Data


def split(problem: Problem, fold: int = 0, count: int = FOLDS) -> Split:
    """Hold out one of `count` random folds of the measurements."""
    moduli = np.abs(problem.y).ravel()
    if moduli.size < max(fold + 1, 2):
        raise InputError(f"there are too few measurements ({moduli.size}) to hold any out. Set the weight yourself.")
    median = np.median(moduli[moduli > 0]) if moduli.any() else 0
    ordinary = np.flatnonzero(moduli <= _MAX_MODULUS_RATIO * median)
    rows = np.random.default_rng(0).permutation(ordinary if ordinary.size >= count else moduli.size)
    held_out, kept = np.sort(np.array_split(rows, count)[fold]), np.ones(problem.y.shape, bool)
    kept.flat[held_out] = False
    return Split(problem, problem.replace(A=Mask(kept) @ problem.A, y=problem.y[kept]), held_out)


def folds(problem: Problem, count: int = 5) -> list[Split]:
    """The splits of a cross-validation. No measurement is held out twice."""
    return [split(problem, fold, count) for fold in range(count)]


def split_samples(data: Data, fold: int = 0, count: int = FOLDS, grid: Shape = ()) -> Parts[Data]:
    """Hold out one of `count` random folds of what is outside the centre. A slice on a trajectory needs its `grid`."""
    return _parts(data, grid, lambda shuffled: np.array_split(shuffled, count)[fold], np.random.default_rng(0))


def _parts(data: Data, grid: Shape, choose: Choice, rng: np.random.Generator) -> Parts[Data]:
    if isinstance(data, Measurements):
        out = _measurements_out(data, choose, rng)
        return cast("Parts[Data]", Parts(_some_measurements(data, ~out), _some_measurements(data, out)))
    if isinstance(data, Scan):
        fitted, held_out = zip(*(_parts(slab, data.grid, choose, rng) for slab in data.slabs), strict=True)
        return Parts(replace(data, slabs=fitted), replace(data, slabs=held_out))
    if data.mask is None:
        out = _cells_out(data, grid, choose, rng)
    else:
        out = np.stack([_positions_out(mask, choose, rng) for mask in data.mask])
    return Parts(_some_samples(data, ~out), _some_samples(data, out))


def _some_samples(slab: SomeSlab, kept: Array) -> SomeSlab:
    if slab.mask is not None:
        return replace(slab, samples=slab.samples * kept[:, None], mask=slab.mask & kept)
    assert slab.trajectory is not None
    times = None if slab.times is None else slab.times[:, kept]
    return replace(slab, samples=slab.samples[..., kept], trajectory=slab.trajectory[:, kept], times=times)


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
            ranks = np.broadcast_to(rng.random(lines.shape), mask.shape)[mask]
            outer = np.flatnonzero(np.broadcast_to(lines, mask.shape)[mask])
            orders.append(outer[np.argsort(ranks[outer], kind="stable")])
        else:
            fine = np.argsort(moduli, kind="stable")[: math.ceil((1 - _COARSE_FRACTION) * moduli.size)]
            orders.append(rng.permutation(fine))
    for own, order in zip(out, orders, strict=True):
        own[choose(order[: min(map(len, orders))])] = True
    return out


def _cells_out(slab: Slab, grid: Shape, choose: Choice, rng: np.random.Generator) -> Array:
    """The points of a trajectory, by the first contrast's cells. A point that is central in any contrast stays."""
    assert slab.trajectory is not None
    offsets = slab.trajectory * grid
    _, cells = np.unique(np.floor(offsets[0] / _CELL_SIZE), axis=0, return_inverse=True)
    central = cells[np.abs(offsets).max(2).min(0) < _ACS_WIDTH / 2]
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
    for axis, distance in enumerate(from_centre):
        if axis not in readouts:
            outside |= distance > min(_ACS_WIDTH, _MAX_ACS_FRACTION * mask.shape[axis]) / 2
    return outside & mask.any(readouts, keepdims=True)


def _readouts(mask: Array) -> tuple[int, ...]:
    """The last axis along which the lines that hold any sample are mostly full, if there is one."""
    for axis in reversed(range(mask.ndim)):
        counts = mask.sum(axis)
        if counts.any() and np.quantile(counts[counts > 0], 0.25) > mask.shape[axis] / 2:
            return (axis,)
    return ()
