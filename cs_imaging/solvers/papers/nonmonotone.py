"""The nonmonotone proximal gradient method: Algorithm 5.1 of Pan and Chen, with the constants of their section 5."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from cs_imaging._arrays import inner, norm
from cs_imaging.penalties.capped import Capped
from cs_imaging.solvers.papers.constraints import Constraints, Point

# The range of the first curvature tried, and the decrease that a step must show, for unknowns of size 1.
_LEAST_CURVATURE, _MOST_CURVATURE = 1.0, 1e8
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

    def value(self, point: Point) -> float:
        return self.penalty.value(point.x) + self.violation_cost(point)

    def violation_cost(self, point: Point) -> float:
        return self.weight * self.constraints.smoothed(point, self.smoothing)


def nonmonotone_descent(
    subproblem: Subproblem, point: Point, value: float, memory: int, x_scale: float
) -> Iterator[tuple[Point, float]]:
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
