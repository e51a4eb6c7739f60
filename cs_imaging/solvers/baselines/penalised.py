"""What the baselines that minimise loss + weight · penalty have in common."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from cs_imaging._arrays import norm
from cs_imaging.penalties.base import Shrinker
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.backtracking import minimise
from cs_imaging.solvers.base import Solver, Step
from cs_imaging.solvers.baselines.zero_filled import zero_filled
from cs_imaging.solvers.continuation import continuation
from cs_imaging.solvers.options import option
from cs_imaging.solvers.thresholds import Thresholds

# The default tolerance stops when an iteration moves x by this fraction of what the threshold takes off it.
_PRECISION = 0.02
# Precision is cheap on a small problem, so the default tolerance is at most this much for each unknown.
_TOL_PER_UNKNOWN = 1e-8
# If x is only compressible, a concave penalty's threshold is this fraction of the one that the pilot's residual gives,
# however little the noise. Lower moves aliasing into the support, and higher drops detail.
_OF_MISFIT = 0.5


@dataclass(frozen=True, kw_only=True)
class Baseline(Solver):
    """A method whose default tolerance follows the problem.

    Attributes:
        entrywise: It ignores the groups.
    """

    entrywise: ClassVar[bool] = False
    takes_unpenalised = True

    max_iter: int = option(5000, "Stop after this many iterations.", minimum=1)
    tol: float | None = option(  # type: ignore[assignment]
        None, "Stop when the relative change falls to this. Default: far below the noise.", minimum=0
    )

    def seen(self, problem: Problem) -> Problem:
        """The problem as this method sees it."""
        return estimates.without_groups(problem) if self.entrywise else problem

    def tolerance(self, problem: Problem, threshold: float) -> float:
        """`tol`, or else a change that is small beside the error which this threshold leaves anyway."""
        if self.tol is not None:
            return self.tol
        shrinkage = problem.step * threshold * problem.groups.count**0.5 / (norm(zero_filled(problem)) or 1)
        wanted = min(_PRECISION * shrinkage, _TOL_PER_UNKNOWN * problem.groups.size)
        return max(wanted, 10 * float(np.finfo(problem.dtype).eps), 1e-10)


@dataclass(frozen=True, kw_only=True)
class PenalisedSolver(Baseline):
    """Minimises loss + weight · penalty by continuation. A subclass gives its `shrinker`, or else its own `iterate`.

    The default weight, the start, the tolerance and every transform then follow.

    Attributes:
        convex: The start does not matter. Otherwise it starts from the pilot's group lasso fit, unless given one.
    """

    tunable = "weight"
    convex: ClassVar[bool] = False

    weight: float | None = option(None, "Larger gives a sparser result. Default: from the data.", minimum=0)

    def shrinker(self, problem: Problem, weight: float) -> Shrinker:
        """The penalty at this weight."""
        raise NotImplementedError(f"{type(self).__name__} must define shrinker or iterate")

    def iterate(self, problem: Problem, thresholds: Iterator[float]) -> Iterator[Step]:
        """Yield one step for each threshold: the size that a group of the gradient must pass to become active."""
        # One shrinker for each stage, since it may remember its last map.
        shrinker = lru_cache(1)(lambda threshold: self.shrinker(problem, self.weight_at(problem, threshold)))
        return minimise(problem, map(shrinker, thresholds))

    def default_weight(self, problem: Problem) -> float:
        if self.convex:
            return estimates.pilot(problem).weight
        if estimates.has_no_support(problem):
            return self.weight_at(problem, _OF_MISFIT * estimates.noise_threshold(problem))
        return self.weight_at(problem, estimates.noise_threshold(problem, estimates.noise(problem)))

    def options_for(self, thresholds: Thresholds) -> dict[str, Any]:
        if self.weight is not None:
            return {}
        entries = float(thresholds.problem.groups.sizes.mean()) if self.entrywise else 1.0
        threshold = thresholds.lipschitz * self.frame_threshold(thresholds) / entries**0.5
        return {"weight": self.weight_at(self.seen(thresholds.problem), threshold)}

    def frame_threshold(self, thresholds: Thresholds) -> float:
        """The least norm that a group of a tight frame must have to be kept."""
        return thresholds.soft if self.convex else thresholds.firm

    def weight_at(self, problem: Problem, threshold: float) -> float:
        """The weight that a threshold amounts to: the inverse of `threshold`."""
        return threshold

    def threshold(self, problem: Problem, weight: float) -> float:
        """The threshold that a weight amounts to."""
        return weight

    def resolve(self, problem: Problem) -> Solver:
        problem = self.seen(problem)
        weight = self.default_weight(problem) if self.weight is None else self.weight
        return replace(self, weight=weight, tol=self.tolerance(problem, self.threshold(problem, weight)))

    def steps(self, problem: Problem) -> Iterator[Step]:
        assert self.weight is not None
        problem = self.seen(problem)
        first = last = self.threshold(problem, self.weight)
        if self.convex and not problem.has_start:
            first = estimates.largest_weight(problem) / 2
        elif not problem.has_start:
            first, problem = estimates.noise_threshold(problem), problem.starting_from(estimates.first_guess(problem))
        yield from continuation(problem, lambda thresholds: self.iterate(problem, thresholds), first, last)
