"""The group ℓp penalty, by proximal gradient."""

from collections.abc import Iterator
from dataclasses import dataclass

from cs_imaging.penalties.base import Shrinker
from cs_imaging.penalties.concave import GroupPower
from cs_imaging.penalties.group import GroupCount
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Step
from cs_imaging.solvers.baselines.penalised import Penalised
from cs_imaging.solvers.options import option
from cs_imaging.solvers.proximal_gradient import proximal_gradient
from cs_imaging.solvers.thresholds import Thresholds


@dataclass(frozen=True, kw_only=True)
class PGMGSO(Penalised):
    """Minimise ½‖Ax − y‖² + weight · Σ‖x_g‖₂^power by proximal gradient (Hu, Li, Meng, Qin and Yang, 2017)."""

    name = "pgm-gso"

    power: float = option(0.5, "The power of each group's norm. 0 counts the groups.", minimum=0, below=1)

    def threshold(self, problem: Problem, weight: float) -> float:
        """The size that a group of the gradient must pass for that group, on its own, to lower the objective."""
        stiffness = estimates.column_norm(problem) ** 2
        return stiffness * self._unit_threshold() * (weight / stiffness) ** (1 / (2 - self.power))

    def weight_at(self, problem: Problem, threshold: float) -> float:
        stiffness = estimates.column_norm(problem) ** 2
        return stiffness * (threshold / stiffness / self._unit_threshold()) ** (2 - self.power)

    def frame_threshold(self, thresholds: Thresholds) -> float:
        """Between the hard threshold at power 0 and the soft one at power 1."""
        return float(thresholds.hard ** (1 - self.power) * thresholds.soft**self.power)

    def iterate(self, problem: Problem, thresholds: Iterator[float]) -> Iterator[Step]:
        return proximal_gradient(problem, (self._penalty(problem, threshold) for threshold in thresholds))

    def _penalty(self, problem: Problem, threshold: float) -> Shrinker:
        weight = self.weight_at(problem, threshold)
        return GroupPower(problem.groups, weight, self.power) if self.power else GroupCount(problem.groups, weight)

    def _unit_threshold(self) -> float:
        """The largest norm that the proximal map sends to zero, at strength 1."""
        p = self.power
        return (2 - p) * (2 - 2 * p) ** ((p - 1) / (2 - p))
