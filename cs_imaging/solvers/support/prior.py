"""Learn from noisy groups how large the groups are, and shrink each one accordingly (empirical Bayes)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging.groups import Groups

# A group is zero, or normal with one of these variances, in units of the noise's. A first variance nearer to 1
# mistakes noise for signal, and a larger one loses the faint groups.
_VARIANCES = np.append(0, 2 * 4.0 ** np.arange(15))
_LEARNING_ROUNDS = 20
# Groups of one size whose energies agree to about 3% share a row of the table that the prior is learned on.
_BINS_PER_FOLD = 32
_LOG_RANGE = (-4, 22)
# Neighbours' energy per entry, over the noise's, that parts one kind of group from the next.
_KIND_EDGES = np.log1p([2, 6, 24, 100, 1000])


@dataclass(frozen=True, eq=False)
class Belief:
    """What the learned prior makes of each noisy group.

    Attributes:
        gains: The factor that turns a group into its posterior mean.
        active: Whether it is more likely non-zero than zero.
        freedom: The degrees of freedom of that shrinkage (its divergence), over all groups.
    """

    gains: Array
    active: Array
    freedom: float


def weigh(energies: Array, dimensions: Array) -> Belief:
    """Fit a mixture of zero and normal groups by expectation-maximisation, and apply it.

    Args:
        energies: Each group's squared norm, over the noise variance of one real entry.
        dimensions: The number of real entries in each group.
    """
    energy, dimension, counts, rows = _table(energies, dimensions)
    totals = 1 + _VARIANCES[:, None]
    log_likelihood = -(energy / totals + dimension * np.log(totals)) / 2
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=0))
    shares = np.where(_VARIANCES == 0, 1, 0.1 / _VARIANCES.size)
    for _ in range(_LEARNING_ROUNDS):
        shares = shares * (likelihood @ (counts / (shares @ likelihood))) / counts.sum() + 1e-12
    posterior = shares[:, None] * likelihood / (shares @ likelihood)
    wiener = _VARIANCES / (1 + _VARIANCES)
    gains = wiener @ posterior
    divergence = dimension * gains + energy * np.maximum(wiener**2 @ posterior - gains**2, 0)
    return Belief(gains[rows], (posterior[0] < 0.5)[rows] & (dimensions > 0), float(counts @ divergence))


def weigh_apart(energies: Array, dimensions: Array, kinds: Array) -> Belief:
    """`weigh`, with a mixture of its own for each kind of group."""
    gains, active, freedom = np.empty(energies.size), np.empty(energies.size, bool), 0.0
    for kind in np.flatnonzero(np.bincount(kinds)):
        members = np.flatnonzero(kinds == kind)
        part = weigh(energies[members], dimensions[members])
        gains[members], active[members], freedom = part.gains, part.active, freedom + part.freedom
    return Belief(gains, active, freedom)


def _table(energies: Array, dimensions: Array) -> tuple[Array, Array, Array, Array]:
    """The distinct (energy, dimension) pairs after rounding, how many groups have each, and each group's pair."""
    lowest, highest = _LOG_RANGE
    width = (highest - lowest) * _BINS_PER_FOLD + 1
    bins = np.rint((np.log(np.clip(energies, *np.exp(_LOG_RANGE))) - lowest) * _BINS_PER_FOLD).astype(np.intp)
    sizes, ranks, _ = _distinct(dimensions)
    keys, rows, counts = _distinct(ranks * width + bins)
    return np.exp(keys % width / _BINS_PER_FOLD + lowest), sizes[keys // width], counts, rows


def _distinct(values: Array) -> tuple[Array, Array, Array]:
    """`np.unique` with its inverse and counts, for small whole numbers and without sorting."""
    counts = np.bincount(values)
    present = np.flatnonzero(counts)
    return present, (np.cumsum(counts > 0) - 1)[values], counts[present]


class Neighbours:
    """Which groups touch each other along an axis of the unknown."""

    def __init__(self, groups: Groups, shape: Shape) -> None:
        owners = groups.owners.reshape(shape)
        lines = [np.moveaxis(owners, axis, 0) for axis in range(len(shape))]
        pairs = [(line[:-1][apart], line[1:][apart]) for line in lines for apart in [line[:-1] != line[1:]]]
        left, right = (np.concatenate(side) for side in zip(*pairs, strict=True))
        penalised = np.maximum(left, right) < groups.count
        self._left, self._right = left[penalised], right[penalised]
        self._counts = np.maximum(self._sum(np.ones(groups.count)), 1)

    def kinds(self, energies: Array, dimensions: Array) -> Array:
        """Sort the groups into a few kinds, by how strong their neighbours are."""
        strength = self._sum(np.log1p(energies / np.maximum(dimensions, 1))) / self._counts
        return np.searchsorted(_KIND_EDGES, strength)

    def _sum(self, values: Array) -> Array:
        left, right = self._left, self._right
        return np.bincount(left, values[right], values.size) + np.bincount(right, values[left], values.size)
