"""Data terms: how far a prediction Ax is from the measurements y."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real

import numpy as np

from cs_imaging._arrays import Array, inner
from cs_imaging.errors import InputError, unknown_name

__all__ = ["Huber", "LeastSquares", "Logistic", "Loss", "Poisson"]

# Huber's knee in standard deviations of the noise. It keeps 95% of least squares' efficiency on normal noise.
HUBER_KNEE = 1.345
# The linear Poisson loss is quadratic below a mean of this times the count. Less is exact further down, but stiffer.
_MIN_MEAN = 0.1


class Loss(ABC):
    """A smooth function of the prediction Ax.

    Attributes:
        needs_real: It takes no complex data.
        has_bounded_slope: Beyond the noise, the gradient does not grow with the residual.
    """

    needs_real = True
    has_bounded_slope = False

    @abstractmethod
    def value(self, prediction: Array, y: Array) -> float: ...

    @abstractmethod
    def gradient(self, prediction: Array, y: Array) -> Array:
        """The derivative with respect to the prediction."""

    @abstractmethod
    def curvature(self, y: Array) -> float:
        """A bound on the second derivative, near a good fit if there is no bound everywhere."""

    def typical_curvature(self, y: Array) -> float:
        """The mean second derivative near a good fit."""
        return self.curvature(y)

    def information(self, prediction: Array, y: Array) -> Array:
        """Each measurement's expected second derivative, if the prediction is right (Fisher's information)."""
        return np.full_like(y.real, self.typical_curvature(y))

    def slope_noise(self, y: Array) -> float | None:
        """The standard deviation of one entry of the gradient at the truth, if the loss implies it."""
        return None

    def check(self, y: Array) -> None:  # noqa: B027
        """Raise `InputError` if this loss cannot take these measurements."""


@dataclass(frozen=True)
class LeastSquares(Loss):
    """½‖Ax − y‖²."""

    needs_real = False

    def value(self, prediction: Array, y: Array) -> float:
        residual = prediction - y
        return inner(residual, residual) / 2

    def gradient(self, prediction: Array, y: Array) -> Array:
        return prediction - y

    def curvature(self, y: Array) -> float:
        return 1.0


@dataclass(frozen=True)
class Logistic(Loss):
    """Σ log(1 + exp(−s·Ax)), where s is +1 for the label 1 and −1 for the label 0 or −1."""

    def value(self, prediction: Array, y: Array) -> float:
        return float(np.logaddexp(0, np.where(y > 0, -prediction, prediction)).sum(dtype=float))

    def gradient(self, prediction: Array, y: Array) -> Array:
        return (1 + np.tanh(prediction / 2)) / 2 - (y > 0)

    def curvature(self, y: Array) -> float:
        return 0.25

    def information(self, prediction: Array, y: Array) -> Array:
        return (1 - np.tanh(prediction / 2) ** 2) / 4

    def slope_noise(self, y: Array) -> float:
        return 0.5

    def check(self, y: Array) -> None:
        if not (np.isin(y, (0, 1)).all() or np.isin(y, (-1, 1)).all()):
            raise InputError("the logistic loss takes two labels. Give y as 0 and 1, or as −1 and 1.")


@dataclass(frozen=True)
class Huber(Loss):
    """Σ ½r² for residuals r up to the knee, and knee · (|r| − ½knee) beyond, which is robust to outliers.

    >>> Huber(knee=1).value(np.array([0.5, 3.0]), np.zeros(2))
    2.625

    Attributes:
        knee: In the units of y. Default: `solve` sets it to 1.345 times the noise, which it estimates if not told.
    """

    knee: float | None = None

    needs_real = False
    has_bounded_slope = True

    def __post_init__(self) -> None:
        if self.knee is not None and not (isinstance(self.knee, Real) and 0 < self.knee < math.inf):
            raise InputError(f"Huber's knee cannot be {self.knee!r}. Give a residual above 0, or leave it out.")

    def value(self, prediction: Array, y: Array) -> float:
        slope = self.gradient(prediction, y)
        return inner(slope, prediction - y - slope / 2)

    def gradient(self, prediction: Array, y: Array) -> Array:
        if self.knee is None:
            raise InputError("this Huber loss has no knee until solve sets one. Give it as Huber(knee).")
        residual, knee = prediction - y, float(self.knee)
        return residual * (knee / np.maximum(np.abs(residual), knee))

    def curvature(self, y: Array) -> float:
        return 1.0

    def slope_noise(self, y: Array) -> float | None:
        return None if self.knee is None else self.knee / HUBER_KNEE


@dataclass(frozen=True)
class Poisson(Loss):
    """The negative log-likelihood of counts y.

    With the log link their mean is exp(Ax), and the loss is Σ exp(Ax) − y·Ax. With the linear link their mean is Ax,
    as for photons, and the loss is Σ Ax − y − y·log(Ax / y). That has no value at Ax ≤ 0, so below a tenth of each
    count, and below 0 for a count of 0, it goes on as a parabola.

    Attributes:
        link: "log" or "linear". Default: log, with a warning where the data looks linear.
    """

    link: str | None = None

    def __post_init__(self) -> None:
        if self.link not in (None, "log", "linear"):
            raise unknown_name("link", self.link, ("log", "linear"))

    def value(self, prediction: Array, y: Array) -> float:
        if self.link != "linear":
            with np.errstate(over="ignore"):  # infinity tells a line search to step back
                return float((np.exp(prediction) - y * prediction).sum(dtype=float))
        mean, ratio, below, curvature = self._linear_terms(prediction, y)
        exact = mean - y + y * np.log(np.where(y > 0, ratio, 1))
        return float((exact + below * (1 - ratio + curvature * below / 2)).sum(dtype=float))

    def gradient(self, prediction: Array, y: Array) -> Array:
        if self.link != "linear":
            return np.exp(prediction) - y
        _, ratio, below, curvature = self._linear_terms(prediction, y)
        return 1 - ratio + curvature * below

    def curvature(self, y: Array) -> float:
        return 1 / (_MIN_MEAN**2 * _least_count(y)) if self.link == "linear" else 2 * max(float(y.max()), 1)

    def typical_curvature(self, y: Array) -> float:
        return float(np.mean(1 / np.maximum(y, 1)) if self.link == "linear" else y.mean()) or 1.0

    def information(self, prediction: Array, y: Array) -> Array:
        return 1 / np.maximum(prediction, _least_count(y) / 2) if self.link == "linear" else np.exp(prediction)

    def slope_noise(self, y: Array) -> float:
        return math.sqrt(self.typical_curvature(y))

    def check(self, y: Array) -> None:
        if y.min() < 0:
            raise InputError("the Poisson loss takes counts, but y has negative values. Use least squares for those.")

    @staticmethod
    def _linear_terms(prediction: Array, y: Array) -> tuple[Array, Array, Array, Array]:
        """μ = max(Ax, 0.1y), y / μ, Ax − μ, and the curvature of the parabola that continues the loss below μ."""
        mean = np.maximum(prediction, _MIN_MEAN * y)
        ratio = np.divide(y, mean, out=np.zeros_like(mean), where=y > 0)
        return mean, ratio, prediction - mean, 1 / (_MIN_MEAN**2 * np.maximum(y, _least_count(y)))


def _least_count(y: Array) -> float:
    return float(y[y > 0].min()) if y.any() else 1.0


_BY_NAME = {
    "least-squares": LeastSquares(),
    "huber": Huber(),
    "logistic": Logistic(),
    "poisson": Poisson(),
    "poisson-log": Poisson("log"),
    "poisson-linear": Poisson("linear"),
}


def as_loss(loss: Loss | str | None) -> Loss:
    if isinstance(loss, Loss):
        return loss
    name = "least-squares" if loss is None else str(loss).replace("_", "-")
    if name not in _BY_NAME:
        raise unknown_name("loss", loss, _BY_NAME)
    return _BY_NAME[name]
