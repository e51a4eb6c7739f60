"""The generalised minimax concave penalty."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from cs_imaging._arrays import norm
from cs_imaging.penalties.group import soft_threshold
from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Step
from cs_imaging.solvers.baselines.penalised import Penalised
from cs_imaging.solvers.options import option

# The step over the longest that is proven to converge.
_STEP_SHARE = 0.95


@dataclass(frozen=True, kw_only=True)
class GMC(Penalised):
    """Minimise ½‖Ax − y‖² + weight · ‖x‖₁ − min_v (weight · ‖v‖₁ + ½ concavity · ‖A(x − v)‖²) (Selesnick, 2017).

    The penalty is not convex, but the whole is. Forward-backward splitting finds the saddle point in x and v.
    """

    name = "gmc"
    entrywise = takes_overlap = True

    concavity: float = option(0.8, "Selesnick's γ. 0 gives the lasso; nearer 1 has less bias.", minimum=0, below=1)

    def iterate(self, problem: Problem, thresholds: Iterator[float]) -> Iterator[Step]:
        step = 2 * _STEP_SHARE * problem.step / max(1, self.concavity / (1 - self.concavity))
        x = v = problem.start()
        for weight in thresholds:
            pull = self.concavity * problem.normal(v - x)
            threshold = problem.groups.where_penalised(step * weight, x)
            previous, x = x, soft_threshold(x - step * (problem.gradient(x) + pull), threshold)
            previous_v, v = v, soft_threshold(v - step * pull, threshold)
            yield Step(
                x, change=math.hypot(norm(x - previous), norm(v - previous_v)) / (norm(x) or norm(previous) or 1)
            )
