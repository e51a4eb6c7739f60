"""Pan and Chen's subproblem: the smoothed violation of ‖Ax − y‖ ≤ radius and Bx ≤ h, and its nonmonotone descent."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cs_imaging._arrays import Array, as_floating, inner, norm
from cs_imaging.errors import InputError
from cs_imaging.operators.base import Operator
from cs_imaging.operators.elementary import Identity
from cs_imaging.operators.matrix import as_operator
from cs_imaging.penalties.concave import Capped
from cs_imaging.problem import Problem
from cs_imaging.solvers.least_squares import least_squares

# The most iterations of a fit under inequalities. More meets them more closely when A is ill-conditioned.
_FIT_STEPS = 1000


class Inequality(NamedTuple):
    """Bx ≤ h, scaled so that ‖B‖ is 1."""

    B: Operator
    h: Array

    def overshoot(self, x: Array) -> Array:
        return self.B.forward(x.reshape(self.B.in_shape)) - self.h


class ConstrainedPoint(NamedTuple):
    """An iterate with its residual Ax − y, its excess ‖Ax − y‖² − radius², and Bx − h for each inequality."""

    x: Array
    residual: Array
    excess: float
    overshoots: list[Array]


def inequalities(problem: Problem, matrix: Any, limits: Any) -> list[Inequality]:
    """matrix · x ≤ limits, if given, and the problem's bounds in the same form."""
    found = []
    if problem.bounds is not None:
        identity = Identity(problem.shape)
        found += [Inequality(-1 * identity, -problem.bounds[0]), Inequality(identity, problem.bounds[1])]
    if matrix is None and limits is None:
        return found
    if matrix is None or limits is None:
        raise InputError("Bx ≤ h takes both inequality_matrix (B) and inequality_limits (h). Give both or neither.")
    B, h = as_operator(matrix), as_floating(limits, "inequality_limits")
    if not problem.real or B.dtype.kind == "c" or np.iscomplexobj(h):
        raise InputError("Bx ≤ h is for real B, h and unknowns. Build the problem with real=True.")
    if B.shape[1] != problem.groups.size or h.size not in (1, B.shape[0]) or not np.all(h > -math.inf):
        raise InputError(f"Bx ≤ h needs a B of {problem.groups.size} columns, and a number in h for each of its rows.")
    scale = 1 / (B.norm() or 1)
    return [*found, Inequality(scale * B, (scale * h).astype(problem.dtype).reshape(B.out_shape if h.size > 1 else ()))]


@dataclass(frozen=True, eq=False)
class Constraints:
    """F(x) = (‖Ax − y‖² − radius²)₊ + exchange · Σ‖(Bx − h)₊‖₁, and its smoothing (section 4 of Pan and Chen).

    Attributes:
        problem: Gives A and y.
        radius: σ.
        inequalities: The polyhedron.
        exchange: Turns Bx − h into the units of a squared residual. It does not change the feasible set.
    """

    problem: Problem
    radius: float
    inequalities: list[Inequality]
    exchange: float

    def at(self, x: Array) -> ConstrainedPoint:
        residual = self.problem.A.forward(x) - self.problem.y
        overshoots = [inequality.overshoot(x) for inequality in self.inequalities]
        return ConstrainedPoint(x, residual, inner(residual, residual) - self.radius**2, overshoots)

    def smoothed(self, point: ConstrainedPoint, smoothing: float) -> float:
        total = _smoothed_ramp(np.array(point.excess / smoothing))
        total += sum(_smoothed_ramp(self.exchange / smoothing * overshoot) for overshoot in point.overshoots)
        return smoothing * total

    def gradient(self, point: ConstrainedPoint, smoothing: float) -> Array:
        pull = 2 * min(point.excess / smoothing, 1)
        gradient = pull * self.problem.adjoint(point.residual) if pull > 0 else np.zeros_like(point.x)
        for (B, _), overshoot in zip(self.inequalities, point.overshoots, strict=True):
            slopes = np.clip(self.exchange / smoothing * overshoot, 0, 1)
            gradient += self.exchange * B.adjoint(slopes).reshape(gradient.shape)
        return gradient

    def best_fit(self, start: Array, support: Array) -> Array:
        """The least residual within the polyhedron, among the x that vanish outside the flagged entries.

        With inequalities, by the primal-dual iteration of Condat (2013) and Vũ (2013).
        """
        problem = self.problem
        if not self.inequalities:
            return least_squares(problem, support, start=start)
        x, rounding = start, float(np.finfo(start.dtype).eps) ** 0.75
        pushes: list[Any] = [0.0] * len(self.inequalities)
        pushed = np.zeros_like(x)
        for _ in range(_FIT_STEPS):
            previous, x = x, support * (x - problem.step * problem.gradient(x) - pushed)
            earlier, pushed = pushed, np.zeros_like(x)
            for index, inequality in enumerate(self.inequalities):
                overshoot = inequality.overshoot(2 * x - previous) / (2 * len(pushes))
                pushes[index] = np.maximum(pushes[index] + overshoot, 0)
                pushed += inequality.B.adjoint(pushes[index]).reshape(x.shape)
            if norm(x - previous) + norm(pushed - earlier) <= rounding * norm(x):
                break
        return x


def _smoothed_ramp(values: Array) -> float:
    """The sum of 0 below zero, t²/2 up to one, and t − ½ beyond."""
    values = np.maximum(values, 0, dtype=float)
    slopes = np.minimum(values, 1)
    return float(np.sum(slopes * (values - slopes / 2)))


# The range of the first curvature tried, and the decrease that a step must show, for unknowns of size 1.
_LEAST_CURVATURE = 1.0
_MOST_CURVATURE = 1e8
_SUFFICIENT_DECREASE = 1e-4
# A step that still fails after this many doublings of the curvature is lost in rounding.
_MOST_DOUBLINGS = 80


@dataclass(frozen=True, eq=False)
class Subproblem:
    """G(x) = penalty(x) + weight · (the constraints' smoothed violation)."""

    penalty: Capped
    constraints: Constraints
    weight: float
    smoothing: float

    def value(self, point: ConstrainedPoint) -> float:
        return self.penalty.value(point.x) + self.violation_cost(point)

    def violation_cost(self, point: ConstrainedPoint) -> float:
        return self.weight * self.constraints.smoothed(point, self.smoothing)


def nonmonotone_descent(
    subproblem: Subproblem, point: ConstrainedPoint, value: float, memory: int, x_scale: float
) -> Iterator[tuple[ConstrainedPoint, float]]:
    """Yield iterates and their values, each below the largest of the `memory` + 1 before it.

    If rounding leaves no such step, the iterate is yielded again.
    """
    constraints, weight = subproblem.constraints, subproblem.weight
    least, most = _LEAST_CURVATURE / x_scale**2, _MOST_CURVATURE / x_scale**2
    recent = deque([value], maxlen=memory + 1)
    gradient, curvature = constraints.gradient(point, subproblem.smoothing), least
    while True:
        for _ in range(_MOST_DOUBLINGS):
            x, charge = subproblem.penalty.prox_and_value(point.x - weight / curvature * gradient, 1 / curvature)
            trial, movement = constraints.at(x), x - point.x
            value = charge + subproblem.violation_cost(trial)
            if value <= max(recent) - _SUFFICIENT_DECREASE / 2 * (norm(movement) / x_scale) ** 2:
                break
            curvature *= 2
        else:
            trial, value, movement = point, recent[-1], 0 * point.x
        point = trial
        recent.append(value)
        yield point, value
        previous, gradient = gradient, constraints.gradient(point, subproblem.smoothing)
        secant = weight * inner(movement, gradient - previous) / (inner(movement, movement) or 1)
        curvature = min(max(secant, least), most)
