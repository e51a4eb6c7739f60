"""An intercept that no method needs to know of: it is minimised out of the loss."""

from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array, norm
from cs_imaging.errors import InputError
from cs_imaging.losses import LeastSquares, Loss
from cs_imaging.operators.regression import Centred
from cs_imaging.problem import Problem

# The search for an intercept takes at most this many steps, and ends at a slope of this many units of rounding.
_MOST_STEPS, _ROUNDING = 200, 100
# Each step is at most this many times as bold as the last. More crosses a flat stretch sooner, and overshoots further.
_LONGEST_GROWTH = 16


def without_intercept(problem: Problem) -> Problem:
    """The problem with the same best x and no intercept. Centred columns also make it far better conditioned."""
    if not problem.intercept:
        return problem
    if problem.y.size < 2 * problem.responses:
        raise InputError("an intercept uses up the only measurement. Leave it out.")
    A = Centred(problem.A, problem.responses)
    if problem.is_least_squares:
        return problem.replace(A=A, y=A.centre(problem.y), intercept=False)
    return problem.replace(A=A, loss=Profiled(problem.loss, problem.responses), intercept=False)


@dataclass(frozen=True)
class Profiled(Loss):
    """A loss after the best constant has been added to each response's prediction. It is as convex and as smooth."""

    loss: Loss
    responses: int = 1

    def __post_init__(self) -> None:
        vars(self).update(needs_real=self.loss.needs_real, has_bounded_slope=self.loss.has_bounded_slope)

    def offsets(self, prediction: Array, y: Array) -> Array:
        """The best constant for each response."""
        count = self.responses if y.shape[-1] == self.responses else 1  # held-out measurements come as one vector
        columns = zip(prediction.reshape(-1, count).T, y.reshape(-1, count).T, strict=True)
        return np.array([_best_constant(self.loss, *pair) for pair in columns], np.result_type(prediction, y))

    def shifted(self, prediction: Array, y: Array) -> Array:
        return prediction + self.offsets(prediction, y)

    def value(self, prediction: Array, y: Array) -> float:
        return self.loss.value(self.shifted(prediction, y), y)

    def gradient(self, prediction: Array, y: Array) -> Array:
        return self.loss.gradient(self.shifted(prediction, y), y)

    def information(self, prediction: Array, y: Array) -> Array:
        return self.loss.information(self.shifted(prediction, y), y)

    def curvature(self, y: Array) -> float:
        return self.loss.curvature(y)

    def typical_curvature(self, y: Array) -> float:
        return self.loss.typical_curvature(y)

    def slope_noise(self, y: Array) -> float | None:
        return self.loss.slope_noise(y)


def _best_constant(loss: Loss, prediction: Array, y: Array) -> complex:
    """The constant at which the loss's slopes add up to zero, by secant steps that are halved where they overshoot."""
    if isinstance(loss, LeastSquares):
        return np.mean(y - prediction).item()
    constant = np.median((y - prediction).real).item() if loss.has_bounded_slope else -float(prediction.mean())
    slopes = loss.gradient(prediction + constant, y)
    slope, reach = slopes.mean().item(), 1 / loss.curvature(y)
    enough = _ROUNDING * float(np.finfo(y.dtype).eps)
    for _ in range(_MOST_STEPS):
        step = -reach * slope
        if not abs(slope) > enough * norm(slopes) / y.size**0.5 or abs(step) <= enough * abs(constant) / _ROUNDING:
            break
        with np.errstate(over="ignore", invalid="ignore"):
            trial = loss.gradient(prediction + (constant + step), y)
            after = trial.mean().item()
        if not abs(after) <= abs(slope) * (1 + enough):
            reach /= 2
            continue
        bend = ((after - slope) / step).real
        reach = min(1 / bend, _LONGEST_GROWTH * reach) if bend > 0 else _LONGEST_GROWTH * reach
        constant, slope, slopes = constant + step, after, trial
    return constant
