"""An iterate with its loss and gradient, for the methods that need both in every iteration."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cs_imaging._arrays import Array, inner, norm
from cs_imaging.penalties.sparse_group import Sizes
from cs_imaging.problem import Problem

# A loss that is carried from point to point is measured afresh once it falls to this share of its peak since the last
# measurement. Smaller saves products with A, and keeps more of the rounding of the early, long steps.
_REMEASURE_BELOW = 0.05
# A residual within this many roundings of the data counts as zero. Fewer fits noiseless data for longer.
_ROUNDINGS = 1e3


@dataclass(frozen=True, eq=False)
class Point:
    """For least squares, moving to a new point costs one product with AᴴA, so the operator's shortcut is taken."""

    problem: Problem
    x: Array
    gradient: Array
    loss: float
    peak: float

    @classmethod
    def at(cls, problem: Problem, x: Array) -> Point:
        prediction = problem.A.forward(x)
        loss = problem.loss.value(prediction, problem.y)
        return cls(problem, x, problem.adjoint(problem.loss.gradient(prediction, problem.y)), loss, loss)

    @cached_property
    def sizes(self) -> Sizes:
        return Sizes(self.problem.groups, self.x)

    def moved_to(self, x: Array) -> Point:
        if not self.problem.is_least_squares:
            return Point.at(self.problem, x)
        return self._carried(x, self.problem.gradient(x))

    def extrapolated(self, previous: Point, weight: float) -> Point:
        """The point x + weight · (x − previous). The gradient of least squares is linear, so it comes free."""
        if weight == 0:
            return self
        x = self.x + weight * (self.x - previous.x)
        if not self.problem.is_least_squares:
            return Point.at(self.problem, x)
        return self._carried(x, self.gradient + weight * (self.gradient - previous.gradient))

    def curvature_towards(self, other: Point) -> float:
        """The loss's mean second derivative on the way to another point. 0 if they are the same."""
        movement = other.x - self.x
        return inner(other.gradient - self.gradient, movement) / (norm(movement) ** 2 or 1)

    def relative(self, decrease: float) -> float:
        """A decrease over the loss. As the loss tends to the noise's energy, cleaner data is fitted for longer."""
        y = self.problem.y
        if not self.problem.is_least_squares:
            return decrease / (y.size / 2)  # what a well-fitted log-likelihood leaves unexplained
        rounding = (_ROUNDINGS * float(np.finfo(y.dtype).eps) * norm(y)) ** 2
        return decrease / (self.loss + rounding or 1)

    def _carried(self, x: Array, gradient: Array) -> Point:
        movement = x - self.x
        loss = self.loss + (inner(self.gradient, movement) + inner(gradient, movement)) / 2  # exact for a quadratic
        peak = max(self.peak, loss)
        if loss < _REMEASURE_BELOW * peak:
            loss = peak = self.problem.value(x)
        return Point(self.problem, x, gradient, loss, peak)
