"""What `group-l0` means in a redundant transform, where no image is exactly sparse: that penalty."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from cs_imaging.penalties.group import GroupCount
from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Solver, Step
from cs_imaging.solvers.options import option
from cs_imaging.solvers.proximal_gradient import proximal_gradient


@dataclass(frozen=True, kw_only=True)
class GroupHardThreshold(Solver):
    """Minimise ½‖Ax − y‖² + weight · (the number of non-zero groups) by iterative hard thresholding.

    The method is that of Blumensath and Davies (2008). Extrapolation reaches minima that fit the noise.
    """

    name = "group-l0"
    tunable = "weight"
    takes_unpenalised = True

    weight: float | None = option(None, "The price of a non-zero group. Default: from the data.", minimum=0)
    momentum: float = option(0.0, "The largest extrapolation weight. At 0 the objective falls.", minimum=0, below=1)

    def steps(self, problem: Problem) -> Iterator[Step]:
        assert self.weight is not None
        penalty = GroupCount(problem.groups, self.weight)
        for step in proximal_gradient(problem, penalty, momentum_limit=self.momentum):
            yield replace(step, objective=problem.value(step.x) + penalty.value(step.x))
