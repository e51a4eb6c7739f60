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
from cs_imaging._arrays import Array, norm
from cs_imaging.assembly.arrays.readouts import readout_length, stacked_axis
from cs_imaging.imaging.mri import trajectories
from cs_imaging.imaging.mri.acquisition import Acquisition

# The spokes that are used, and the central samples of each. The time goes as (spokes · samples)³.
_SPOKES = 24
_SAMPLES = 10
# K(k, k') = exp(−_DECAY · ‖k − k'‖²/2), for an object that fades like a Gaussian of a quarter of the field of view.
_DECAY = (2 * np.pi * 0.25) ** 2
# λ: smaller is more exact on clean spokes, and larger on noisy ones.
_RIDGE = 1e-3
# The search starts on a grid of delays along the axes, in samples, which is judged by fewer spokes and a larger λ.
_SEARCH_REACH = 2
_SEARCH_STEP = 0.5
_SEARCH_SPOKES = 8
_SEARCH_RIDGE = 1e-2
# The best few points of that grid are refined by Gauss–Newton. One alone may end in a local minimum.
_STARTS = 5
_NEWTON_STEPS = 10
# A shorter delay, in samples, is not corrected.
_MIN_DELAY = 0.02
# Nor is one that lowers the negative log-likelihood of a value by less than this, as fitting noise does.
_MIN_GAIN = 0.05
# A readout is a spoke if it strays from its line by less than this fraction of its length.
_MAX_CURVATURE = 0.005


@dataclass(frozen=True, eq=False)
class _Crossing:
    """The central samples of some spokes through one image.

    Attributes:
        places: (point, axis), in units of 1/FOV.
        derivatives: (delay, point, axis), how far each entry of S moves them.
        values: (point, coil), as real numbers with the imaginary parts as further coils.
    """

    places: Array
    derivatives: Array
    values: Array

    def misfit(self, delays: Array, ridge: float) -> float:
        """The negative log-likelihood of one value, at the scale that suits the values best."""
        factor = np.linalg.cholesky(_covariance(self._moved(delays)) + ridge * np.eye(len(self.places)))
        return float(np.log(norm(np.linalg.solve(factor, self.values)) or 1) + np.log(factor.diagonal()).mean())

    def linearised(self, delays: Array, ridge: float) -> tuple[Array, Array]:
        """The matrix and the right side of a Gauss–Newton step."""
        places = self._moved(delays)
        covariance = _covariance(places)
        inverse = np.linalg.inv(covariance + ridge * np.eye(len(places)))
        weights = inverse @ self.values
        fitted = covariance @ weights
        slopes = [_DECAY * (covariance @ (along[:, None] * weights) - along[:, None] * fitted) for along in places.T]
        changes = np.einsum("dpa,apc->dpc", self.derivatives, np.array(slopes))
        return np.tensordot(changes, inverse @ changes, ((1, 2), (1, 2))), np.tensordot(changes, weights, 2)

    def thinned(self) -> _Crossing:
        """The first spokes, which point every way too."""
        kept = slice(_SEARCH_SPOKES * _SAMPLES)
        return _Crossing(self.places[kept], self.derivatives[:, kept], self.values[kept])

    def _moved(self, delays: Array) -> Array:
        return self.places + np.tensordot(delays, self.derivatives, 1)


def _covariance(places: Array) -> Array:
    squares = (places**2).sum(1)
    # Far tails are cut off, since subnormal numbers are slow.
    return np.exp(np.maximum(_DECAY * (places @ places.T - squares / 2 - squares[:, None] / 2), -40))


def without_delays(acquisition: Acquisition) -> Acquisition:
    """The acquisition on the trajectory that was really followed, if it is radial and its gradients were late."""
    trajectory, grid = acquisition.trajectory, acquisition.grid
    if trajectory is None or not acquisition.delay_correction:
        return acquisition
    if (length := readout_length(trajectory[0])) is None or length < 2 * _SAMPLES:
        return acquisition
    depth = stacked_axis(trajectory[0])
    axes = [axis for axis in range(len(grid)) if axis != depth]
    readouts = trajectory.reshape(len(trajectory), -1, length, len(grid))
    if not _are_spokes(readouts[0][..., axes]):
        return acquisition
    delays = _estimate(_crossings(acquisition.samples, readouts, depth, np.array(grid)[axes]))
    if delays is None:
        return acquisition
    matrix = np.zeros((len(grid), len(grid)), readouts.dtype)
    matrix[np.ix_(axes, axes)] = np.tensordot(delays, _entries(len(axes)), 1)
    along = " and ".join(f"{round(matrix[axis, axis], 1) + 0:.1f} along {'zyx'[axis - len(grid)]}" for axis in axes)
    remarks.note(f"Gradient delays were corrected, in samples: {along}. Turn that off with --no-delay-correction.")
    moved = readouts + np.gradient(readouts, axis=2) @ matrix
    return replace(acquisition, trajectory=moved.reshape(trajectory.shape).clip(-0.6, 0.6))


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
    return bool(through and np.abs(across).max() < _MAX_CURVATURE * lengths.min())


def _entries(dimensions: int) -> Array:
    """A symmetric matrix for each independent entry of S."""
    unit = np.eye(dimensions)
    pairs = combinations_with_replacement(unit, 2)
    return np.array([np.maximum(np.outer(a, b), np.outer(b, a)) for a, b in pairs])


def _crossings(kspace: Array, readouts: Array, depth: int | None, grid: Array) -> list[_Crossing]:
    """Contrasts that are alike make one crossing. Others each make their own, until there are spokes enough."""
    values = kspace.reshape(*kspace.shape[:2], *readouts.shape[1:3]).swapaxes(1, 2)
    alike = trajectories.alike_contrasts(readouts.reshape(len(readouts), -1, readouts.shape[-1]), kspace)
    others = [np.array([at]) for at in np.argsort([-norm(contrast) for contrast in kspace]) if at not in alike]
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
    values = trajectories.compressed(np.concatenate(samples.swapaxes(1, 2)[central]).T.astype(complex))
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
        return float(np.mean([crossing.misfit(delays, _RIDGE) for crossing in crossings]))

    dimensions, few = crossings[0].places.shape[1], crossings[0].thinned()
    steps = np.arange(-_SEARCH_REACH, _SEARCH_REACH + _SEARCH_STEP, _SEARCH_STEP)
    diagonals = np.array(list(product(steps, repeat=dimensions))) @ _entries(dimensions).diagonal(0, 1, 2).T
    starts = sorted(diagonals, key=lambda delays: few.misfit(delays, _SEARCH_RIDGE))[:_STARTS]
    ends = [_refined([few], start, _SEARCH_RIDGE) for start in starts]
    delays = _refined(crossings, min(ends, key=lambda delays: few.misfit(delays, _RIDGE)), _RIDGE)
    return delays if np.abs(delays).max() > _MIN_DELAY and misfit(delays) < misfit(0 * delays) - _MIN_GAIN else None


def _refined(crossings: list[_Crossing], delays: Array, ridge: float) -> Array:
    for _ in range(_NEWTON_STEPS):
        matrices, rights = zip(*(crossing.linearised(delays, ridge) for crossing in crossings), strict=True)
        change = np.linalg.lstsq(np.sum(matrices, 0), np.sum(rights, 0), rcond=1e-6)[0]
        delays = delays + change.clip(-_SEARCH_STEP, _SEARCH_STEP)
        if np.abs(change).max() < _MIN_DELAY / 2:
            break
    return delays
