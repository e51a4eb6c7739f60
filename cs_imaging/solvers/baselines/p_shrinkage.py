"""Iterative p-shrinkage."""

from collections.abc import Iterator
from dataclasses import dataclass

from cs_imaging.penalties.base import Sparing
from cs_imaging.penalties.concave import PowerShrinker
from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Step
from cs_imaging.solvers.baselines.penalised import Penalised
from cs_imaging.solvers.options import option
from cs_imaging.solvers.proximal_gradient import proximal_gradient


@dataclass(frozen=True, kw_only=True)
class PShrinkage(Penalised):
    """Alternate a gradient step with p-shrinkage, which spares large entries (Woodworth and Chartrand, 2016)."""

    name = "p-shrinkage"
    entrywise = takes_overlap = True

    power: float = option(-1.0, "1 gives the soft threshold. Lower is nearer to the hard one.", maximum=1)

    def iterate(self, problem: Problem, thresholds: Iterator[float]) -> Iterator[Step]:
        shrinkers = (Sparing(PowerShrinker(weight, self.power), problem.groups) for weight in thresholds)
        return proximal_gradient(problem, shrinkers)
