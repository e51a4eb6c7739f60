"""Data terms: how far a prediction Ax is from the measurements y."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array, inner
from cs_imaging.errors import InputError, unknown_name

__all__ = ["LeastSquares", "Logistic", "Loss", "Poisson"]


class Loss(ABC):
    """A smooth function of the prediction Ax."""

    needs_real = True

    @abstractmethod
    def value(self, prediction: Array, y: Array) -> float: ...

    @abstractmethod
    def gradient(self, prediction: Array, y: Array) -> Array:
        """The derivative with respect to the prediction."""

    @abstractmethod
    def curvature(self, y: Array) -> float:
        """A bound on the second derivative, near a good fit if there is no bound everywhere."""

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

    def check(self, y: Array) -> None:
        if not (np.isin(y, (0, 1)).all() or np.isin(y, (-1, 1)).all()):
            raise InputError("the logistic loss takes two labels. Give y as 0 and 1, or as −1 and 1.")


@dataclass(frozen=True)
class Poisson(Loss):
    """Σ exp(Ax) − y·Ax, for counts y whose logarithmic mean is Ax."""

    def value(self, prediction: Array, y: Array) -> float:
        with np.errstate(over="ignore"):  # infinity tells a line search to step back
            return float((np.exp(prediction) - y * prediction).sum(dtype=float))

    def gradient(self, prediction: Array, y: Array) -> Array:
        return np.exp(prediction) - y

    def curvature(self, y: Array) -> float:
        return 2 * max(float(y.max()), 1)

    def check(self, y: Array) -> None:
        if y.min() < 0:
            raise InputError("the Poisson loss takes counts, but y has negative values. Use least squares for those.")


_BY_NAME = {"least-squares": LeastSquares(), "logistic": Logistic(), "poisson": Poisson()}


def as_loss(loss: Loss | str | None) -> Loss:
    if isinstance(loss, Loss):
        return loss
    name = "least-squares" if loss is None else str(loss).replace("_", "-")
    if name not in _BY_NAME:
        raise unknown_name("loss", loss, _BY_NAME)
    return _BY_NAME[name]
