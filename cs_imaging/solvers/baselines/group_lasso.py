"""The group lasso."""

from collections.abc import Iterator
from dataclasses import dataclass

from cs_imaging.penalties.group import GroupNorm
from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Step
from cs_imaging.solvers.baselines.penalised import Penalised
from cs_imaging.solvers.proximal_gradient import proximal_gradient


@dataclass(frozen=True, kw_only=True)
class GroupLasso(Penalised):
    """Minimise ½‖Ax − y‖² + weight · Σ‖x_g‖₂ by accelerated proximal gradient (Beck and Teboulle, 2009)."""

    name = "group-lasso"
    convex = True

    def iterate(self, problem: Problem, thresholds: Iterator[float]) -> Iterator[Step]:
        return proximal_gradient(problem, (GroupNorm(problem.groups, weight) for weight in thresholds))
