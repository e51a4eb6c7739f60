"""The feasible set ‖Ax − y‖ ≤ radius, Bx ≤ h, and the smoothed measure of its violation that Pan and Chen penalise."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cs_imaging._arrays import Array, as_floating, inner, norm
from cs_imaging.errors import InputError
from cs_imaging.operators.base import Operator
from cs_imaging.operators.elementary import Identity
from cs_imaging.operators.matrix import as_operator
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


class Point(NamedTuple):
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

    def at(self, x: Array) -> Point:
        residual = self.problem.A.forward(x) - self.problem.y
        overshoots = [inequality.overshoot(x) for inequality in self.inequalities]
        return Point(x, residual, inner(residual, residual) - self.radius**2, overshoots)

    def smoothed(self, point: Point, smoothing: float) -> float:
        total = _smoothed_ramp(np.array(point.excess / smoothing))
        total += sum(_smoothed_ramp(self.exchange / smoothing * overshoot) for overshoot in point.overshoots)
        return smoothing * total

    def gradient(self, point: Point, smoothing: float) -> Array:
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
