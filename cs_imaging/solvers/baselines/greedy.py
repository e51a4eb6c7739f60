"""What the baselines that grow a support and fit it by least squares have in common."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging._arrays import Array, norm
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Solver, Status, Step
from cs_imaging.solvers.least_squares import least_squares
from cs_imaging.solvers.options import option

# A support may spend this share of the equations. Beyond it, least squares amplifies the noise more than it explains.
_FULLEST = 0.6
# While the support grows, each fit cuts its warm start's gradient to this share, in at most this many steps.
_REDUCTION, _MOST_STEPS = 0.01, 10


@dataclass(frozen=True, kw_only=True)
class Greedy(Solver):
    """Grows a support until the residual is as small as the noise, or `Problem.sparsity` groups are in it."""

    tunable = "radius"
    takes_unpenalised = True
    takes_frames = False  # a frame has far too many groups to add a few at a time

    max_iter: int = option(5000, "Stop after this many iterations.", minimum=1)
    tol: float = option(1e-8, "The relative accuracy of the last least-squares fit.", minimum=0)
    radius: float | None = option(None, "Stop at this norm of the residual. Default: the noise's.", minimum=0)

    def resolve(self, problem: Problem) -> Solver:
        if self.radius is not None:
            return self
        if problem.sparsity is not None:
            return replace(self, radius=0.0)
        return replace(self, radius=estimates.noise(problem) * math.sqrt(estimates.measurement_count(problem)))

    def capacity(self, problem: Problem) -> int:
        """The most groups that the support may hold."""
        if problem.sparsity is not None:
            return problem.sparsity
        return min(math.ceil(_FULLEST * estimates.determined_groups(problem)), problem.groups.count)

    def fit(self, problem: Problem, active: Array, start: Array) -> tuple[Step, Array]:
        """Least squares on the active groups, as a step that says whether to stop, and Aᴴ of its residual."""
        assert self.radius is not None
        x = least_squares(problem, active, start=start, reduction=_REDUCTION, max_iter=_MOST_STEPS)
        residual = problem.y - problem.A.forward(x)
        descent, count = problem.adjoint(residual), int(np.count_nonzero(active))
        nothing_left = problem.groups.norms(descent).max() <= estimates.smallest_weight(problem)
        details = {"groups": count, "residual": norm(residual)}
        if not (nothing_left or norm(residual) <= self.radius or count >= self.capacity(problem)):
            return Step(x, details=details), descent
        return Step(
            least_squares(problem, active, start=x, tol=self.tol), status=Status.CONVERGED, details=details
        ), descent


def per_unit_column(problem: Problem, sizes: Array, columns: Array) -> Array:
    """Each group's size over its columns' norm, and 0 for a group that no measurement sees."""
    return np.divide(sizes, columns, out=np.zeros(problem.groups.count), where=columns > 0)
