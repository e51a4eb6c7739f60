"""Gradient delays of a radial scan, from the spokes themselves.

A late gradient moves each sample by S·v, where v is the step along its spoke, and S is a symmetric matrix of delays in
samples (Peters, Derbyshire and McVeigh, 2003). Near the centre the spokes crowd, and only the right S lets one smooth
function pass through them all. With K the covariance of the spectrum of a bounded object, S minimises yᴴ(K + λ)⁻¹y.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, product

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape, norm
from cs_imaging.assembly.arrays.readouts import readout_length, stacked_axis
from cs_imaging.data import Slab
from cs_imaging.imaging.mri import trajectories

# So many spokes are used, with so many samples of each, and so many virtual coils. The time goes as the cube of the
# product of the first two.
_SPOKES, _SAMPLES, _COILS = 24, 10, 4
# The object is taken to fade like a Gaussian of a quarter of the field of view. Wider assumes less, and is less sure.
_RATE = (2 * np.pi * 0.25) ** 2
# λ: smaller is more exact on clean spokes, and larger on noisy ones.
_SMOOTHING = 1e-3
# The search starts on a grid of delays along the axes, in samples, judged by fewer spokes and more loosely.
_SEARCH_REACH, _SEARCH_STEP, _SEARCH_SPOKES, _SEARCH_SMOOTHING = 2, 0.5, 8, 1e-2
# So many of the best are followed downhill, for at most so many steps. One alone may end in a side valley.
_STARTS, _STEPS = 5, 10
# Delays are corrected if one is above this many samples, and they lower the misfit by this much. Noise gains less.
_SMALLEST, _GAIN = 0.02, 0.05
# A readout is a spoke if it strays from its line by less than this share of its length.
_STRAIGHT = 0.005


@dataclass(frozen=True, eq=False)
class _Crossing:
    """The central samples of some spokes through one image.

    Attributes:
        places: (point, axis), in units of 1/FOV.
        motions: (delay, point, axis), how far each entry of S moves them.
        values: (point, coil), as real numbers with the imaginary parts as further coils.
    """

    places: Array
    motions: Array
    values: Array

    def misfit(self, delays: Array, smoothing: float) -> float:
        """The negative log-likelihood of one value, at the scale that suits the values best."""
        factor = np.linalg.cholesky(_covariance(self._moved(delays)) + smoothing * np.eye(len(self.places)))
        return float(np.log(norm(np.linalg.solve(factor, self.values)) or 1) + np.log(factor.diagonal()).mean())

    def linearised(self, delays: Array, smoothing: float) -> tuple[Array, Array]:
        """The matrix and the right side of a Gauss–Newton step."""
        places = self._moved(delays)
        covariance = _covariance(places)
        inverse = np.linalg.inv(covariance + smoothing * np.eye(len(places)))
        weights = inverse @ self.values
        fitted = covariance @ weights
        slopes = [_RATE * (covariance @ (along[:, None] * weights) - along[:, None] * fitted) for along in places.T]
        changes = np.einsum("dpa,apc->dpc", self.motions, np.array(slopes))
        return np.tensordot(changes, inverse @ changes, ((1, 2), (1, 2))), np.tensordot(changes, weights, 2)

    def thinned(self) -> _Crossing:
        """The first spokes, which point every way too."""
        kept = slice(_SEARCH_SPOKES * _SAMPLES)
        return _Crossing(self.places[kept], self.motions[:, kept], self.values[kept])

    def _moved(self, delays: Array) -> Array:
        return self.places + np.tensordot(delays, self.motions, 1)


def _covariance(places: Array) -> Array:
    squares = (places**2).sum(1)
    # Far tails are cut off, since subnormal numbers are slow.
    return np.exp(np.maximum(_RATE * (places @ places.T - squares / 2 - squares[:, None] / 2), -40))


def without_delays(slab: Slab, grid: Shape) -> Slab:
    """The slab on the trajectory that was really followed, if it is radial and its gradients were late."""
    if slab.trajectory is None or (length := readout_length(slab.trajectory[0])) is None or length < 2 * _SAMPLES:
        return slab
    depth = stacked_axis(slab.trajectory[0])
    axes = [axis for axis in range(len(grid)) if axis != depth]
    readouts = slab.trajectory.reshape(len(slab.trajectory), -1, length, len(grid))
    if not _are_spokes(readouts[0][..., axes]):
        return slab
    delays = _estimate(_crossings(slab, readouts, depth, np.array(grid)[axes]))
    if delays is None:
        return slab
    matrix = np.zeros((len(grid), len(grid)), readouts.dtype)
    matrix[np.ix_(axes, axes)] = np.tensordot(delays, _entries(len(axes)), 1)
    along = " and ".join(f"{round(matrix[axis, axis], 1) + 0:.1f} along {'zyx'[axis - len(grid)]}" for axis in axes)
    remarks.note(f"Gradient delays were corrected, in samples: {along}. Turn that off with --no-delay-correction.")
    moved = readouts + np.gradient(readouts, axis=2) @ matrix
    return replace(slab, trajectory=moved.reshape(slab.trajectory.shape).clip(-0.6, 0.6))


def _are_spokes(readouts: Array) -> bool:
    """Whether they are straight, and cross the centre. Those that start there say too little of their delays."""
    chords = readouts[:, -1] - readouts[:, 0]
    lengths = np.linalg.norm(chords, axis=-1, keepdims=True)
    if not lengths.all():
        return False
    directions, relative = chords / lengths, readouts - readouts[:, :1]
    across = relative - (relative @ directions[..., None]) * directions[:, None]
    nearest = np.linalg.norm(readouts, axis=-1).argmin(1)
    through = nearest.min() >= _SAMPLES // 2 and nearest.max() < readouts.shape[1] - _SAMPLES // 2
    return bool(through and np.abs(across).max() < _STRAIGHT * lengths.min())


def _entries(dimensions: int) -> Array:
    """A symmetric matrix for each independent entry of S."""
    unit = np.eye(dimensions)
    pairs = combinations_with_replacement(unit, 2)
    return np.array([np.maximum(np.outer(a, b), np.outer(b, a)) for a, b in pairs])


def _crossings(slab: Slab, readouts: Array, depth: int | None, grid: Array) -> list[_Crossing]:
    """Contrasts that are alike make one crossing. Others each make their own, until there are spokes enough."""
    assert slab.trajectory is not None
    values = slab.samples.reshape(*slab.samples.shape[:2], *readouts.shape[1:3]).swapaxes(1, 2)
    alike = trajectories.alike_contrasts(slab.trajectory, slab.samples)
    others = [np.array([at]) for at in np.argsort([-norm(contrast) for contrast in slab.samples]) if at not in alike]
    crossings, count = [], 0
    for group in [alike, *others]:
        spokes, samples = np.concatenate(readouts[group]), np.concatenate(values[group])
        usable = samples.any((1, 2))
        if depth is not None:
            levels = np.abs(spokes[:, 0, depth] - spokes[np.abs(samples[:, 0]).max(1).argmax(), 0, depth])
            usable, spokes = usable & (levels < 1e-5), np.delete(spokes, depth, -1)
        if np.count_nonzero(usable) > 2:
            chosen = np.flatnonzero(usable)[_spread_out(spokes[usable, -1] - spokes[usable, 0])]
            crossings.append(_crossing(spokes[chosen].astype(float), samples[chosen], grid))
            count += len(chosen)
        if count >= _SPOKES:
            break
    return crossings


def _spread_out(chords: Array) -> list[int]:
    """The spokes to use: each points as far as it can from those before."""
    directions = chords / np.linalg.norm(chords, axis=1, keepdims=True)
    chosen, nearness = [0], directions @ directions[0]
    while len(chosen) < min(_SPOKES, len(chords)):
        nearness[chosen[-1]] = 2
        chosen.append(int(nearness.argmin()))
        nearness = np.maximum(nearness, directions @ directions[chosen[-1]])
    return chosen


def _crossing(spokes: Array, samples: Array, grid: Array) -> _Crossing:
    """From `spokes` (spoke, sample, axis) and `samples` (spoke, coil, sample)."""
    radius = np.where(samples.any(1), np.linalg.norm(spokes * grid, axis=-1), np.inf)
    central = np.arange(len(spokes))[:, None], np.argsort(radius, axis=1)[:, :_SAMPLES]
    steps = np.concatenate(np.gradient(spokes, axis=1)[central])
    values = trajectories.strongest_coils(np.concatenate(samples.swapaxes(1, 2)[central]).T.astype(complex), _COILS)
    return _Crossing(
        np.concatenate(spokes[central]) * grid,
        steps @ _entries(len(grid)) * grid,
        np.concatenate([values.real, values.imag]).T,
    )


def _estimate(crossings: list[_Crossing]) -> Array | None:
    """The entries of S, or None if there are no delays to speak of."""
    if not crossings:
        return None

    def misfit(delays: Array) -> float:
        return float(np.mean([crossing.misfit(delays, _SMOOTHING) for crossing in crossings]))

    dimensions, few = crossings[0].places.shape[1], crossings[0].thinned()
    steps = np.arange(-_SEARCH_REACH, _SEARCH_REACH + _SEARCH_STEP, _SEARCH_STEP)
    diagonals = np.array(list(product(steps, repeat=dimensions))) @ _entries(dimensions).diagonal(0, 1, 2).T
    starts = sorted(diagonals, key=lambda delays: few.misfit(delays, _SEARCH_SMOOTHING))[:_STARTS]
    ends = [_refined([few], start, _SEARCH_SMOOTHING) for start in starts]
    delays = _refined(crossings, min(ends, key=lambda delays: few.misfit(delays, _SMOOTHING)), _SMOOTHING)
    return delays if np.abs(delays).max() > _SMALLEST and misfit(delays) < misfit(0 * delays) - _GAIN else None


def _refined(crossings: list[_Crossing], delays: Array, smoothing: float) -> Array:
    for _ in range(_STEPS):
        matrices, rights = zip(*(crossing.linearised(delays, smoothing) for crossing in crossings), strict=True)
        change = np.linalg.lstsq(np.sum(matrices, 0), np.sum(rights, 0), rcond=1e-6)[0]
        delays = delays + change.clip(-_SEARCH_STEP, _SEARCH_STEP)
        if np.abs(change).max() < _SMALLEST / 2:
            break
    return delays
