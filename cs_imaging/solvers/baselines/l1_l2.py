"""The difference of the ℓ1 and ℓ2 norms."""

from collections.abc import Iterator
from dataclasses import dataclass

from cs_imaging.penalties.base import Sparing
from cs_imaging.penalties.concave import NormDifference
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Step
from cs_imaging.solvers.baselines.penalised import Penalised
from cs_imaging.solvers.proximal_gradient import proximal_gradient
from cs_imaging.solvers.thresholds import Thresholds


@dataclass(frozen=True, kw_only=True)
class L1L2(Penalised):
    """Minimise ½‖Ax − y‖² + weight · (‖x‖₁ − ‖x‖₂) by proximal gradient (Lou and Yan, 2018)."""

    name = "l1-l2"
    entrywise = takes_overlap = True

    def default_weight(self, problem: Problem) -> float:
        return estimates.pilot(problem).weight  # it shrinks all but the largest entries as the lasso does

    def frame_threshold(self, thresholds: Thresholds) -> float:
        return thresholds.soft

    def iterate(self, problem: Problem, thresholds: Iterator[float]) -> Iterator[Step]:
        return proximal_gradient(problem, (Sparing(NormDifference(weight), problem.groups) for weight in thresholds))
