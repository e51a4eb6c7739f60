"""A solution with the evidence for each of its groups, and the significance test that corrects its support."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cs_imaging._arrays import Array, inner
from cs_imaging.solvers.least_squares import least_squares
from cs_imaging.solvers.support.scaling import Scaled

# The share of the doubtful groups that may be noise. A false group costs about what a faint missed one does.
FALSE_DISCOVERIES = 0.02
# A group is clear of the noise when it scores this many times what the strongest group of pure noise would.
_CLEAR = 3


@dataclass(frozen=True, eq=False)
class Candidate:
    """A solution in the units of `Scaled`.

    Attributes:
        stage: The iteration that made it.
        x: The solution. While searching, groups that are not active are small, but not yet zero.
        active: The groups taken to be non-zero.
        scores: Each group's energy over `variance`. For a zero group it is χ², with `dimensions` degrees of freedom.
        dimensions: The number of real unknowns in each group.
        variance: The variance of the noise, and of whatever else `x` leaves unexplained.
    """

    stage: str
    x: Array
    active: Array
    scores: Array
    dimensions: Array
    variance: float

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.active))

    @cached_property
    def clear(self) -> Array:
        """The groups that stand far above the noise."""
        return self.scores > _CLEAR * (self.dimensions + 2 * math.log(self.scores.size / FALSE_DISCOVERIES))

    @cached_property
    def fraction_near_noise(self) -> float:
        """The share of the active groups that are not clear.

        A sparse signal leaves a gap above the noise, so this is near 0. A compressible one has most groups there.
        """
        return int(np.count_nonzero(self.active & ~self.clear)) / self.count if self.count else 1.0


_MOST_ROUNDS = 15
# A fit that spends more than this fraction of the equations would fit any data, and proves nothing.
_FULLEST = 0.9
# Each round cuts the gradient by this factor. While that cuts the variance by `_STILL_FALLING`, no noise is in sight.
_REDUCTION = 1e-3
_STILL_FALLING = 0.5


def select(scaled: Scaled, start: Candidate) -> Iterator[Candidate]:
    """Descend on ‖Ax − y‖² + Σ price_g · [x_g ≠ 0], where a group's price is what noise alone could save."""
    problem, x, variance = scaled.problem, start.x, start.variance
    active, tried = at_most(problem.sparsity, start.active, start.scores), set()
    for _ in range(_MOST_ROUNDS):
        slack = scaled.slack(active)
        if slack < 1 - _FULLEST:
            return
        x = least_squares(problem, active, start=x, tol=0, reduction=_REDUCTION)
        residual = problem.y - problem.A.forward(x)
        previous, variance = variance, max(inner(residual, residual) / (slack * scaled.equations), scaled.rounding)
        # What dropping a group would cost, or adding one would save, if the others hide 1 − slack of its columns.
        savings = np.where(active, scaled.energies(x) * slack, scaled.energies(problem.adjoint(residual)) / slack)
        fit = Candidate("selection", x, active, savings / variance, scaled.dimensions, variance)
        yield fit
        tried.add(active.tobytes())
        active = at_most(problem.sparsity, significant(fit), fit.scores)
        if active.tobytes() in tried and variance > _STILL_FALLING * previous:
            return


def significant(candidate: Candidate) -> Array:
    """The clear groups, and those others that pass Benjamini and Hochberg's test (1995).

    Clear groups do not count as discoveries, so a sparse signal keeps the strict threshold of a single test.
    """
    from scipy.special import chdtrc

    scores, dimensions, chosen = candidate.scores, candidate.dimensions, candidate.clear.copy()
    undecided = np.flatnonzero(~chosen & (scores > dimensions + 3))
    chances = chdtrc(dimensions[undecided], scores[undecided])
    ordered = np.sort(chances)
    passing = ordered[ordered <= FALSE_DISCOVERIES * np.arange(1, ordered.size + 1) / scores.size]
    chosen[undecided[chances <= passing.max(initial=-1)]] = True
    return chosen


def at_most(count: int | None, active: Array, scores: Array) -> Array:
    """The active groups, cut down to the `count` of highest score."""
    if count is None or np.count_nonzero(active) <= count:
        return active
    kept = np.zeros_like(active)
    kept[np.argsort(np.where(active, -scores, np.inf))[:count]] = True
    return kept
