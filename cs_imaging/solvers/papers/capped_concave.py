"""The smoothing penalty method of Pan and Chen (SIAM J. Imaging Sci. 14, 2021) for constrained group sparsity."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cs_imaging._arrays import Array, norm
from cs_imaging.errors import InputError
from cs_imaging.penalties.base import RadialPenalty
from cs_imaging.penalties.concave import Capped, GroupFraction, GroupMinimaxConcave, GroupPower
from cs_imaging.penalties.group import GroupNorm
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Solver, Status, Step
from cs_imaging.solvers.options import option
from cs_imaging.solvers.papers.constraints import (
    ConstrainedPoint,
    Constraints,
    Subproblem,
    inequalities,
    nonmonotone_descent,
)
from cs_imaging.solvers.papers.given_penalty import require_concave, require_radial
from cs_imaging.solvers.proximal_gradient import proximal_gradient
from cs_imaging.solvers.thresholds import Thresholds

# The default cap over the size that noise gives a group. Larger is nearer the group lasso, which suits real images.
_CAP_RATIO = 2.0
# The same for a signal that is known to be sparse.
_SHARP_CAP_RATIO = 0.5
# The default knee over the cap. Larger makes the MCP and the fraction more like ℓ1.
_KNEE_RATIO = 2.0
# The default radius is at least this many roundings of ‖y‖, so that noiseless data can be fitted.
_ROUNDING_POWER = 0.75
# Once the violation costs this many times more than all the groups together, no larger weight will cure it.
_HOPELESS = 1e3
# In a tight frame, the default radius is the residual after this many steps on the penalised form of the problem.
_TRIAL_ITERATIONS = 6
# There the start nearly meets the constraint, so it is first smoothed over only this fraction of the radius.
_FIRST_SMOOTHING = 0.1


@dataclass(frozen=True, kw_only=True)
class CappedConcave(Solver):
    """Minimise Σφ(‖x_g‖₂) subject to ‖Ax − y‖ ≤ radius and Bx ≤ h (Algorithm 4.1 of Pan and Chen).

    φ is concave, and is 1 from the cap on. Each stage minimises Σφ + weight · (the smoothed violation) roughly, and
    the next has more weight and less smoothing. One iteration is one step of the inner Algorithm 5.1.
    """

    name = "capped-concave"
    tunable = "radius"
    weights = ("cap", "knee", "first_weight", "inequality_matrix")
    takes_bounds = takes_unpenalised = True

    max_iter: int = option(5000, "Stop after this many inner iterations in all.", minimum=1)
    tol: float = option(1e-3, "Stop when the violation of the constraints falls to this, in their scales.", minimum=0)
    radius: float | None = option(None, "The residual's norm. Larger is sparser. Default: from the noise.", minimum=0)
    penalty: str | RadialPenalty = option(
        "l1",
        "The function that is capped. From Python, any concave RadialPenalty too.",
        choices=("l1", "lp", "fraction", "mcp"),
    )
    cap: float | None = option(None, "The norm from which a group counts as 1. Default: from the noise.", above=0)
    knee: float | None = option(None, "The norm at which mcp or fraction bends. Default: twice the cap.", above=0)
    power: float = option(0.5, "The power of lp.", above=0, below=1)
    inequality_matrix: Any | None = option(None, "B in Bx ≤ h: a matrix or an operator.")
    inequality_limits: Array | float | None = option(None, "h in Bx ≤ h.")
    first_weight: float | None = option(None, "The first stage's weight. Default: from the noise.", above=0)
    first_smoothing: float | None = option(None, "The first stage's smoothing. Default: from the noise.", above=0)
    first_accuracy: float = option(1.0, "How roughly the first stage is solved.", above=0)
    growth: float = option(2.0, "Each stage multiplies the weight by this.", above=1)
    decay: float | None = option(None, "And the smoothing and accuracy by this. Default: 1/growth.", above=0, below=1)
    memory: int = option(3, "A step must improve on the worst of this many earlier values and the last.", minimum=0)
    x_scale: float | None = option(None, "The unit of x in the stopping rules. Default: the cap.", above=0)
    y_scale: float | None = option(None, "The unit of the residual in them. Default: the radius.", above=0)
    refit: bool = option(True, "If all non-zero groups pass the cap, end with the best fit on them.")
    fallback: bool = option(True, "Start a stage from the least squares fit, if that costs less than the iterate.")

    def steps(self, problem: Problem) -> Iterator[Step]:
        assert self.first_weight and self.first_smoothing and self.decay and self.x_scale
        constraints = self._constraints(problem)
        stage = Subproblem(self._capped(problem), constraints, self.first_weight, self.first_smoothing)
        point, feasible = constraints.at(estimates.first_guess(problem)), None
        accuracy = self.first_accuracy
        for number in itertools.count():
            # A feasible point costs at most 1 for each group, so it need not be found until the iterate costs more.
            value = stage.value(point)
            if self.fallback and value > problem.groups.count:
                everything = np.ones(problem.shape, bool)
                feasible = feasible or constraints.at(constraints.best_fit(0 * point.x, everything))
                point = min(point, feasible, key=stage.value)
                value = stage.value(point)
            figures = {"stage": number, "weight": stage.weight, "smoothing": stage.smoothing}
            for new, new_value in nonmonotone_descent(stage, point, value, self.memory, self.x_scale):
                small_gain = abs(new_value - value) <= min(accuracy**2, 1e-4) * max(1, new_value)
                solved = small_gain and np.abs(new.x - point.x).max() <= math.sqrt(accuracy) * self.x_scale
                point, value = new, new_value
                if solved:
                    break
                yield self._step(problem, point, value, figures)
            change = max(self._violation(point), 0.01 * accuracy)
            if change <= self.tol and self.refit:
                point = self._refitted(constraints, point)
                value = stage.value(point)
            status = Status.STALLED if change > self.tol and value > _HOPELESS * problem.groups.count else None
            yield replace(self._step(problem, point, value, figures), change=change, status=status)
            stage = replace(stage, weight=self.growth * stage.weight, smoothing=self.decay * stage.smoothing)
            accuracy = max(self.decay * accuracy, self.tol)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if not isinstance(self.penalty, str):
            require_radial(self.name, self.penalty, problem.groups)
            if self.knee is not None:
                raise InputError("knee shapes the penalties named mcp and fraction. Set it in your penalty instead.")
            if isinstance(self.penalty, Capped) and self.cap not in (None, self.penalty.cap):
                raise InputError(f"cap is {self.cap:g}, but the penalty's own is {self.penalty.cap:g}. Leave cap out.")

    def options_for(self, thresholds: Thresholds) -> dict[str, Any]:
        radius = _penalised_radius(thresholds) if self.radius is None else self.radius
        return {
            "radius": radius,
            "first_weight": 1 / (2 * thresholds.capped_weight or 1),
            "first_smoothing": (_FIRST_SMOOTHING * radius) ** 2 or thresholds.capped_weight,
            "x_scale": math.sqrt(thresholds.firm * thresholds.cap),
            "fallback": False,
            "refit": False,
        } | ({} if isinstance(self.penalty, Capped) else {"cap": thresholds.cap})

    def resolve(self, problem: Problem) -> Self:
        solver = replace(self, decay=self.decay or 1 / self.growth)
        if solver.radius is None:
            solver = replace(solver, radius=_noise_radius(problem))
        assert solver.radius is not None
        cap = self.penalty.cap if isinstance(self.penalty, Capped) else self.cap
        cap = cap or _default_cap(problem)
        if not isinstance(self.penalty, str):
            require_concave(self.name, self.penalty, cap)
        y_scale = self.y_scale or max(solver.radius, _least_radius(problem)) or 1.0
        if self.penalty == "mcp" and self.knee is not None and self.knee <= cap:
            raise InputError(f"the knee of mcp ({self.knee:g}) must lie above the cap ({cap:g}). Raise it.")
        return replace(
            solver,
            cap=cap,
            knee=self.knee or (_KNEE_RATIO * cap if self.penalty in ("mcp", "fraction") else None),
            first_weight=self.first_weight or 1 / (2 * cap * (estimates.noise_threshold(problem) or 1)),
            first_smoothing=self.first_smoothing or max(y_scale, _pilot_radius(problem)) ** 2,
            x_scale=self.x_scale or cap,
            y_scale=y_scale,
        )

    def _capped(self, problem: Problem) -> Capped:
        assert self.cap is not None
        if not isinstance(self.penalty, str):  # a common factor changes no minimiser under constraints
            weights = self.penalty.weight / (np.max(self.penalty.weight) or 1)
            return Capped(problem.groups, weights, base=self.penalty, cap=self.cap)
        base: RadialPenalty = GroupNorm(problem.groups)
        if self.penalty == "lp":
            base = GroupPower(problem.groups, power=self.power)
        elif self.penalty != "l1":
            assert self.knee is not None
            base = (GroupMinimaxConcave if self.penalty == "mcp" else GroupFraction)(problem.groups, knee=self.knee)
        return Capped(problem.groups, base=base, cap=self.cap)

    def _constraints(self, problem: Problem) -> Constraints:
        assert self.radius is not None and self.first_smoothing is not None
        polyhedron = inequalities(problem, self.inequality_matrix, self.inequality_limits)
        # This exchange makes the inequalities as stiff as the residual in the first stage.
        exchange = math.sqrt(self.first_smoothing / problem.step) if polyhedron else 0.0
        return Constraints(problem, self.radius, polyhedron, exchange)

    def _violation(self, point: ConstrainedPoint) -> float:
        assert self.x_scale and self.y_scale
        overshoots = (float(overshoot.max()) / self.x_scale for overshoot in point.overshoots)
        return max(0.0, point.excess / self.y_scale**2, *overshoots)

    def _refitted(self, constraints: Constraints, point: ConstrainedPoint) -> ConstrainedPoint:
        """Past the cap the objective is flat, so all feasible points on the support tie: take the central one."""
        groups = constraints.problem.groups
        norms = groups.norms(point.x)
        if np.any((norms > 0) & (norms < self.cap)):
            return point
        fitted = constraints.at(constraints.best_fit(point.x, groups.expand(norms > 0, True).reshape(point.x.shape)))
        return fitted if self._violation(fitted) <= self.tol else point

    def _step(self, problem: Problem, point: ConstrainedPoint, value: float, figures: dict[str, Any]) -> Step:
        x = point.x if problem.bounds is None else np.clip(point.x, *problem.bounds)
        return Step(x, objective=value, details=figures | {"violation": self._violation(point)})


def _default_cap(problem: Problem) -> float:
    ratio = _SHARP_CAP_RATIO if estimates.sharp_fit(problem) else _CAP_RATIO
    return ratio * estimates.noise_threshold(problem) / estimates.column_norm(problem) ** 2 or 1.0


def _penalised_radius(thresholds: Thresholds) -> float:
    """The residual that the capped ℓ1 penalty leaves, at the weight that suits the noise."""
    problem, groups = thresholds.problem, thresholds.problem.groups
    penalty = Capped(groups, thresholds.capped_weight, base=GroupNorm(groups), cap=thresholds.cap)
    last = next(itertools.islice(proximal_gradient(problem, penalty), _TRIAL_ITERATIONS - 1, None))
    return norm(problem.A.forward(last.x) - problem.y)


def _pilot_radius(problem: Problem) -> float:
    return norm(problem.A.forward(estimates.better_fit(problem).x) - problem.y)


def _least_radius(problem: Problem) -> float:
    return float(np.finfo(problem.dtype).eps) ** _ROUNDING_POWER * norm(problem.y)


def _noise_radius(problem: Problem) -> float:
    """What the best fit on the true support leaves of the noise, and one standard deviation more."""
    rows = estimates.measurement_count(problem)
    fitted = estimates.sparsity(problem) * float(problem.groups.sizes.mean()) + problem.groups.unpenalised
    if problem.real:  # A real unknown takes up half of a complex measurement.
        fitted /= estimates.equations(problem).parts
    spare = max(rows - fitted, 1)
    return max(estimates.noise(problem) * math.sqrt(spare + math.sqrt(2 * spare)), _least_radius(problem))
