"""Baselines with a concave penalty: group MCP, ℓp, ℓ1 − ℓ2, p-shrinkage and the generalised MCP."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import norm
from cs_imaging.penalties.base import Shrinker, SkipUnpenalised
from cs_imaging.penalties.concave import GroupMinimaxConcave, GroupPower, NormDifference, PowerShrinker
from cs_imaging.penalties.group import GroupCount, soft_threshold
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Step
from cs_imaging.solvers.baselines.penalised import PenalisedSolver
from cs_imaging.solvers.least_squares import least_squares
from cs_imaging.solvers.options import option
from cs_imaging.solvers.proximal_gradient import relative_change
from cs_imaging.solvers.thresholds import Thresholds

# Large groups are not shrunk, so a weight below this fraction of what a sparse fit leaves only takes longer.
_OF_MISFIT = 1 / 8


@dataclass(frozen=True, kw_only=True)
class GroupMCP(PenalisedSolver):
    """Minimise ½‖Ax − y‖² + weight · Σ MCP(‖x_g‖₂) (Breheny and Huang, 2015).

    Their group coordinate descent needs the columns of A, so the same objective is minimised by proximal gradient.
    """

    name = "group-mcp"

    knee: float = option(3.0, "The γ of MCP: groups this many thresholds large are not shrunk.", above=0)

    def default_weight(self, problem: Problem) -> float:
        return max(super().default_weight(problem), _OF_MISFIT * estimates.noise_threshold(problem))

    def shrinker(self, problem: Problem, weight: float) -> Shrinker:
        knee = self.knee * weight / estimates.column_norm(problem) ** 2
        return GroupMinimaxConcave(problem.groups, weight, knee or 1)


@dataclass(frozen=True, kw_only=True)
class PGMGSO(PenalisedSolver):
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

    def shrinker(self, problem: Problem, weight: float) -> Shrinker:
        return GroupPower(problem.groups, weight, self.power) if self.power else GroupCount(problem.groups, weight)

    def _unit_threshold(self) -> float:
        """The largest norm that the proximal map sends to zero, at strength 1."""
        p = self.power
        return (2 - p) * (2 - 2 * p) ** ((p - 1) / (2 - p))


@dataclass(frozen=True, kw_only=True)
class HalfThreshold(PGMGSO):
    """Minimise ½‖Ax − y‖² + weight · Σ|x_j|^½ by iterative half thresholding (Xu, Chang, Xu and Zhang, 2012)."""

    name = "half-threshold"
    entrywise = takes_overlap = True

    power: float = option(0.5, "The power of each modulus. The method is named for ½.", minimum=0, below=1)


# The smoothing falls by this factor in each iteration. Nearer 1 escapes more local minima, and takes longer.
_SMOOTHING_DECAY = 0.7
# The last smoothing, over the least norm that a group can have at a local minimum.
_LAST_SMOOTHING = 0.01
# Each linear solve cuts its warm start's residual by the factor _REDUCTION, in at most _MOST_STEPS.
_REDUCTION = 0.1
_MOST_STEPS = 20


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


@dataclass(frozen=True, kw_only=True)
class L1L2(PenalisedSolver):
    """Minimise ½‖Ax − y‖² + weight · (‖x‖₁ − ‖x‖₂) by proximal gradient (Lou and Yan, 2018)."""

    name = "l1-l2"
    entrywise = takes_overlap = True

    def default_weight(self, problem: Problem) -> float:
        return estimates.pilot(problem).weight  # it shrinks all but the largest entries as the lasso does

    def frame_threshold(self, thresholds: Thresholds) -> float:
        return thresholds.soft

    def shrinker(self, problem: Problem, weight: float) -> Shrinker:
        return SkipUnpenalised(NormDifference(weight), problem.groups)


@dataclass(frozen=True, kw_only=True)
class PShrinkage(PenalisedSolver):
    """Alternate a gradient step with p-shrinkage, which spares large entries (Woodworth and Chartrand, 2016)."""

    name = "p-shrinkage"
    entrywise = takes_overlap = True

    power: float = option(-1.0, "1 gives the soft threshold. Lower is nearer to the hard one.", maximum=1)

    def shrinker(self, problem: Problem, weight: float) -> Shrinker:
        return SkipUnpenalised(PowerShrinker(weight, self.power), problem.groups)


# The step over the longest that is proven to converge.
_STEP_SHARE = 0.95


@dataclass(frozen=True, kw_only=True)
class GMC(PenalisedSolver):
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
