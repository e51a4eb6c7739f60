"""What all measurements have in common: an intercept, which is minimised out of the loss, and the columns' means."""

import math
from dataclasses import dataclass

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, as_floating, norm, squared_modulus
from cs_imaging.errors import InputError
from cs_imaging.losses import LeastSquares, Loss
from cs_imaging.operators.base import Operator
from cs_imaging.operators.regression import Centred
from cs_imaging.problem import Problem

_MAX_SECANT_STEPS = 200
# The search for an intercept ends at a mean slope of this number of units of rounding.
_ROUNDING = 100
# A secant step's length grows by at most this factor. More crosses a flat stretch sooner, and overshoots further.
_MAX_STEP_GROWTH = 16
# Columns are uncentred if their means are this multiple of their deviations. Zeros and ones give 1, uniform values 1.7.
_MAX_MEAN_OVER_DEVIATION = 2.5
# Random probes with this number of entries in all give the deviations to about 10%.
_PROBED_ENTRIES = 64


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
    slope, length = slopes.mean().item(), 1 / loss.curvature(y)
    enough = _ROUNDING * float(np.finfo(y.dtype).eps)
    for _ in range(_MAX_SECANT_STEPS):
        step = -length * slope
        if not abs(slope) > enough * norm(slopes) / y.size**0.5 or abs(step) <= enough * abs(constant) / _ROUNDING:
            break
        with np.errstate(over="ignore", invalid="ignore"):
            trial = loss.gradient(prediction + (constant + step), y)
            after = trial.mean().item()
        if not abs(after) <= abs(slope) * (1 + enough):
            length /= 2
            continue
        curvature = ((after - slope) / step).real
        length = min(1 / curvature, _MAX_STEP_GROWTH * length) if curvature > 0 else _MAX_STEP_GROWTH * length
        constant, slope, slopes = constant + step, after, trial
    return constant


def with_means_balanced(problem: Problem) -> Problem:
    """Least squares with one equation scaled down, if the columns' means give A one dominant singular value.

    Uncentred columns are all nearly parallel, so no gradient method tells them apart. Unlike centring, scaling keeps
    what that equation says, such as a picture's mean.
    """
    A, (rows, columns) = problem.A, problem.A.shape
    if A.is_isometry or A.is_coisometry or A.is_local or A.detector_count > 1 or rows < 2:
        return problem
    means = A.adjoint(np.ones_like(problem.y))
    means = means / (np.abs(means).max() or 1)
    if squared_modulus(means).sum() < 2:  # One column stands out, and is parallel to no other.
        return problem
    common = A.forward(means)
    gain, direction = norm(common) / norm(means), common.reshape(-1, problem.responses)[:, 0]
    # For random z, ‖Az‖ estimates the Frobenius norm: here of all but the common direction.
    probes = np.random.default_rng(0).standard_normal((1 + _PROBED_ENTRIES // columns, *problem.shape))
    without = _Deflated(A, direction, 0)
    rest = math.hypot(*(norm(without.forward(problem.cast(z))) for z in probes))
    rest /= math.sqrt(len(probes) * problem.responses)
    if not 0 < _MAX_MEAN_OVER_DEVIATION * rest < gain:
        return problem
    remarks.note("The columns of A share a large mean. That one direction was given the weight of any other.")
    balanced = _Deflated(A, direction, rest / gain / math.sqrt(min(rows, columns) / problem.responses))
    return problem.replace(A=balanced, y=balanced.scaled(problem.y))


class _Deflated(Operator):
    """(I − (1 − factor)·uuᴴ)A: the operator with its output scaled along the unit vector u, for each response."""

    def __init__(self, operator: Operator, direction: Array, factor: float) -> None:
        self.operator, self.unit, self.factor = operator, direction.astype(np.result_type(direction, float)), factor
        self.unit /= norm(self.unit) or 1
        self.in_shape, self.out_shape, self.responses = operator.in_shape, operator.out_shape, operator.responses

    def scaled(self, y: Array) -> Array:
        columns = y.reshape(len(self.unit), -1)
        scaled = columns - (1 - self.factor) * np.outer(self.unit, self.unit.conj() @ columns)
        return scaled.astype(np.result_type(y, np.complex64) if np.iscomplexobj(scaled) else y.dtype).reshape(y.shape)

    def forward(self, x: Array) -> Array:
        return self.scaled(self.operator.forward(x))

    def adjoint(self, y: Array) -> Array:
        return self.operator.adjoint(self.scaled(as_floating(y)))

    def stored_columns(self, indices: Array) -> Array | None:
        columns = self.operator.stored_columns(indices)
        return None if columns is None else self.scaled(columns)
