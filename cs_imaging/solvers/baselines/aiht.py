"""Accelerated iterative hard thresholding."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cs_imaging._arrays import Array, norm
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Solver, Step
from cs_imaging.solvers.baselines.penalised import Baseline
from cs_imaging.solvers.least_squares import least_squares
from cs_imaging.solvers.options import option
from cs_imaging.solvers.proximal_gradient import relative_change
from cs_imaging.solvers.thresholds import Thresholds

# Conjugate-gradient steps on the support after each threshold. More need fewer iterations, each dearer.
_REFINEMENTS = 3
# A step that changes the support must be this share of the longest that is sure to descend.
_SAFETY = 0.99


@dataclass(frozen=True, kw_only=True)
class AIHT(Baseline):
    """Minimise ‖Ax − y‖ over the x with `sparsity` non-zero entries, by accelerated IHT (Blumensath, 2012)."""

    name = "aiht"
    tunable = "sparsity"
    entrywise = takes_overlap = True

    sparsity: int | None = option(None, "The number of non-zero entries. Default: from the problem.", minimum=0)

    def options_for(self, thresholds: Thresholds) -> dict[str, Any]:
        entries = float(thresholds.problem.groups.sizes.mean())
        return {"sparsity": round(thresholds.groups_above(thresholds.hard) * entries)}

    def resolve(self, problem: Problem) -> Solver:
        problem = self.seen(problem)
        sparsity = estimates.sparsity(problem) if self.sparsity is None else self.sparsity
        tol = self.tolerance(problem, estimates.noise_threshold(problem)) if self.tol is None else self.tol
        return replace(self, sparsity=sparsity, tol=tol)

    def steps(self, problem: Problem) -> Iterator[Step]:
        assert self.sparsity is not None
        problem = self.seen(problem)
        keep_largest = problem.groups.keep_largest
        x = keep_largest(estimates.first_guess(problem), self.sparsity)
        while True:
            descent = -problem.gradient(x)
            step = _exact_step(problem, descent * (x != 0) if x.any() else keep_largest(descent, self.sparsity))
            while True:
                trial = keep_largest(x + step * descent, self.sparsity)
                same_support = np.array_equal(trial != 0, x != 0)
                if same_support or step <= problem.step or not step > _SAFETY * _exact_step(problem, trial - x):
                    break
                step /= 2
            previous, x = x, least_squares(problem, trial != 0, start=trial, max_iter=_REFINEMENTS)
            yield Step(x, change=relative_change(x, previous))


def _exact_step(problem: Problem, direction: Array) -> float:
    """One over the loss's curvature along a direction."""
    image = norm(problem.A.forward(direction))
    return (norm(direction) / image) ** 2 if image else problem.step
