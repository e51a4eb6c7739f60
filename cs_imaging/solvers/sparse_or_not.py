"""What `auto` does when the unknown is sparse itself: group-l0 if the data bears it out, and group lasso if not."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging._arrays import Array, norm
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Solver, Status, Step
from cs_imaging.solvers.options import option
from cs_imaging.solvers.registry import find_solver

# A residual below this share of the measurements is rounding, and needs no second opinion.
_EXACT = 1e-5


@dataclass(frozen=True, kw_only=True)
class SparseOrNot(Solver):
    """Try group-l0, and hand over to group lasso unless it finds a sparse signal that predicts the data better.

    Group-l0's result is clipped to any bounds. Other losses go to group lasso, and overlaps to dc-line-search.
    """

    name = "auto"
    takes_bounds = takes_any_loss = takes_overlap = takes_unpenalised = True

    max_iter: int = option(5000, "Stop after this many iterations, of all methods together.", minimum=1)
    tol: float | None = option(None, "Default: the chosen method's.", minimum=0)  # type: ignore[assignment]

    def steps(self, problem: Problem) -> Iterator[Step]:
        if problem.is_least_squares and not problem.groups.overlapping:
            for step in self._steps_of("group-l0", problem):
                x = step.x if problem.bounds is None else np.clip(step.x, *problem.bounds)
                if step.status is None or (step.status is Status.CONVERGED and _is_believable(problem, x)):
                    yield replace(step, x=x)
        yield from self._steps_of("dc-line-search" if problem.groups.overlapping else "group-lasso", problem)

    def _steps_of(self, method: str, problem: Problem) -> Iterator[Step]:
        options = {name: value for name, value in self.options.items() if value is not None}
        solver = find_solver(method, **options).resolve(problem)
        return (replace(step, solver=solver) for step in solver.steps(problem))


def _is_believable(problem: Problem, x: Array) -> bool:
    """Whether a least-squares fit leaves no more than the stated noise, and predicts better than the group lasso."""
    residual = norm(problem.A.forward(x) - problem.y)
    if residual <= _EXACT * norm(problem.y):
        return True
    given, active = estimates.equations(problem), np.count_nonzero(problem.groups.norms(x))
    spare = max(1 - active / estimates.determined_groups(problem), 1 / given.count)
    noise = given.residual(problem.A.forward(x)) / math.sqrt(spare)
    if problem.noise is not None and noise > estimates.MISFIT_MARGIN * problem.noise:
        return False
    return noise / math.sqrt(spare) <= estimates.rough_fit(problem).error
