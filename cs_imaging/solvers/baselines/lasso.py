"""The entrywise lasso, by ADMM and by a semismooth Newton method."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging._arrays import Array, inner, norm
from cs_imaging.penalties.group import soft_threshold
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Solver, Step
from cs_imaging.solvers.baselines.penalised import PenalisedSolver
from cs_imaging.solvers.least_squares import conjugate_gradients, least_squares
from cs_imaging.solvers.options import option
from cs_imaging.solvers.proximal_gradient import relative_change

# The default coupling over the mean squared column norm. Less takes longer steps, each with more inner iterations.
_COUPLING = 0.3
# Each linear solve cuts its warm start's residual to this share. The errors then vanish as the iterates settle.
_REDUCTION = 0.3


@dataclass(frozen=True, kw_only=True)
class L1ADMM(PenalisedSolver):
    """Minimise ½‖Ax − y‖² + weight · ‖x‖₁ by ADMM (Boyd et al., 2011), with conjugate gradients inside."""

    name = "l1-admm"
    convex = entrywise = takes_overlap = True

    coupling: float | None = option(None, "The augmented Lagrangian's penalty. Default: from A's columns.", above=0)

    def resolve(self, problem: Problem) -> Solver:
        coupling = self.coupling or _COUPLING * estimates.column_norm(self.seen(problem)) ** 2
        return replace(super().resolve(problem), coupling=coupling)  # type: ignore[call-arg]

    def iterate(self, problem: Problem, thresholds: Iterator[float]) -> Iterator[Step]:
        assert self.coupling is not None
        fitted = sparse = problem.start()
        multiplier: Array = -problem.gradient(sparse) / self.coupling
        for weight in thresholds:
            threshold = problem.groups.where_penalised(weight / self.coupling, sparse)
            previous, sparse = sparse, soft_threshold(fitted + multiplier, threshold)
            multiplier = multiplier + fitted - sparse
            right = problem.back_projection + self.coupling * (sparse - multiplier)
            fitted = least_squares(problem, start=fitted, ridge=self.coupling, right=right, reduction=_REDUCTION)
            movement = max(norm(sparse - previous), norm(fitted - sparse))
            yield Step(sparse, change=movement / (max(norm(sparse), norm(fitted)) or 1))


# SSNAL's k-th proximal step is min(_FIRST_STEP · _GROWTH^k, _LONGEST_STEP) gradient steps long. Longer steps need
# fewer outer iterations, but make the Newton systems harder.
_FIRST_STEP = 10
_GROWTH = 3
_LONGEST_STEP = 1e3
# A subproblem is solved when its error is this fraction of the step that it gives.
_INEXACTNESS = 0.3
_MOST_NEWTON_STEPS = 4
_MOST_HALVINGS = 20
_NEWTON_REDUCTION = 0.1
_MOST_CONJUGATE_STEPS = 20


@dataclass(frozen=True, kw_only=True)
class SSNAL(PenalisedSolver):
    """Minimise ½‖Ax − y‖² + weight · ‖x‖₁ by Newton steps on an augmented Lagrangian (Li, Sun and Toh, 2018)."""

    name = "ssnal"
    convex = entrywise = takes_overlap = True

    def steps(self, problem: Problem) -> Iterator[Step]:
        """Newton steps pay near the solution. From zero, they take many times longer than the pilot's fit."""
        seen = self.seen(problem)
        return super().steps(seen if seen.has_start else seen.starting_from(estimates.pilot(seen).x))

    def iterate(self, problem: Problem, thresholds: Iterator[float]) -> Iterator[Step]:
        x, length = problem.start(), float(_FIRST_STEP)
        dual = problem.A.forward(x) - problem.y
        for weight in thresholds:
            previous, (x, dual) = x, _proximal_point(problem, x, dual, length * problem.step, weight)
            # Divided by the length, the change compares with that of a gradient step.
            yield Step(x, change=relative_change(x, previous) * _FIRST_STEP / length)
            length = min(_GROWTH * length, _LONGEST_STEP)


def _proximal_point(problem: Problem, centre: Array, dual: Array, step: float, weight: float) -> tuple[Array, Array]:
    """Minimise the objective + ‖x − centre‖² / (2·step), by way of the dual variable, which ends as Ax − y."""
    threshold, point = problem.groups.where_penalised(step * weight, centre), centre - step * problem.adjoint(dual)
    x = soft_threshold(point, threshold)
    for _ in range(_MOST_NEWTON_STEPS):
        gradient = dual + problem.y - problem.A.forward(x)
        if norm(gradient) * math.sqrt(step) <= _INEXACTNESS * norm(x - centre):
            break
        hessian = _hessian(problem, point, step, threshold)
        direction = conjugate_gradients(hessian, -gradient, tol=_NEWTON_REDUCTION, max_iter=_MOST_CONJUGATE_STEPS)
        pulled, slope, curvature = problem.adjoint(direction), inner(gradient, direction), inner(direction, direction)
        for share in (0.5**halvings for halvings in range(_MOST_HALVINGS)):
            trial = soft_threshold(point - (share * step) * pulled, threshold)
            # Armijo's test on slopes (Hager and Zhang, 2005), since values differ by less than their rounding.
            if slope + share * curvature - inner(trial - x, pulled) <= -slope / 2:
                break
        else:
            break
        dual, point, x = dual + share * direction, point - (share * step) * pulled, trial
    return x, dual


def _hessian(problem: Problem, point: Array, step: float, threshold: float | Array) -> Callable[[Array], Array]:
    """I + step · AJAᴴ, where J is the derivative of the soft threshold at `point`."""
    moduli = np.abs(point)
    active = moduli > threshold
    phases = np.divide(point, moduli, out=np.zeros_like(point), where=active)
    lost = np.divide(threshold, moduli, out=np.ones_like(moduli), where=active)

    def apply(direction: Array) -> Array:
        pulled = problem.adjoint(direction)
        # A change along an active entry passes whole. One across it, in the complex plane, shrinks as the entry does.
        passed = (1 - lost) * pulled + lost * (phases.conj() * pulled).real * phases
        return direction + problem.A.forward(step * passed)

    return apply
