"""The group ℓp penalty, by iteratively reweighted least squares."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Step
from cs_imaging.solvers.baselines.pgm_gso import PGMGSO
from cs_imaging.solvers.least_squares import least_squares
from cs_imaging.solvers.options import option
from cs_imaging.solvers.proximal_gradient import relative_change

# The smoothing falls by this factor in each iteration. Nearer 1 escapes more local minima, and takes longer.
_SMOOTHING_DECAY = 0.7
# The last smoothing, over the least norm that a group can have at a local minimum.
_LAST_SMOOTHING = 0.01
# Each linear solve cuts its warm start's residual to this share, in at most this many steps.
_REDUCTION, _MOST_STEPS = 0.1, 20


@dataclass(frozen=True, kw_only=True)
class IRLS(PGMGSO):
    """Minimise ½‖Ax − y‖² + weight · Σ‖x_g‖₂^power by reweighted least squares (Feng, Yan and Wu, 2020).

    Each norm is smoothed, less and less. Groups below the least norm that a local minimum allows are set to zero.
    """

    name = "irls"

    power: float = option(0.5, "The power of each group's norm.", above=0, below=1)

    def iterate(self, problem: Problem, thresholds: Iterator[float]) -> Iterator[Step]:
        groups, p, stiffness = problem.groups, self.power, estimates.column_norm(problem) ** 2
        x, smoothing = problem.start(), math.inf
        for threshold in thresholds:
            weight = self.weight_at(problem, threshold)
            least = (weight * p * (1 - p) * problem.step) ** (1 / (2 - p))
            smoothing = max(min(_SMOOTHING_DECAY * smoothing, threshold / stiffness), _LAST_SMOOTHING * least)
            sizes = np.hypot(groups.norms(x).astype(float), smoothing)
            ridge = groups.expand(weight * p * sizes ** (p - 2)) if weight else 0.0
            previous, x = x, least_squares(problem, start=x, ridge=ridge, reduction=_REDUCTION, max_iter=_MOST_STEPS)
            change = max(relative_change(x, previous), (smoothing - _LAST_SMOOTHING * least) / (least or 1))
            yield Step(groups.scale(x, groups.norms(x) >= least), change=change)
