"""Operators that bring a regression into the form y = Ax: several responses, an intercept, and outliers."""

from __future__ import annotations

import math

import numpy as np

from cs_imaging._arrays import Array, as_floating
from cs_imaging.operators.base import Operator
from cs_imaging.operators.matrix import Matrix

# A column that keeps under this fraction of its norm after centring was constant: the rest is rounding.
_VANISHED = 1e-6


class EachColumn(Operator):
    """One operator applied to several inputs, which lie along a new last axis: for a matrix, X ↦ AX."""

    def __init__(self, operator: Operator, responses: int) -> None:
        self.operator, self.responses = operator, responses
        self.in_shape, self.out_shape = (*operator.in_shape, responses), (*operator.out_shape, responses)
        self.is_isometry, self.is_coisometry = operator.is_isometry, operator.is_coisometry

    def forward(self, x: Array) -> Array:
        if isinstance(self.operator, Matrix):
            return self.operator.times(x.reshape(-1, self.responses))
        return np.stack([self.operator.forward(column.copy()) for column in np.moveaxis(x, -1, 0)], -1)

    def adjoint(self, y: Array) -> Array:
        y = as_floating(y)
        if isinstance(self.operator, Matrix):
            return self.operator.adjoint_times(y).reshape(self.in_shape)
        return np.stack([self.operator.adjoint(column.copy()) for column in np.moveaxis(y, -1, 0)], -1)

    def norm(self) -> float:
        return self.operator.norm()

    def known_column_norms(self) -> Array | None:
        norms = self.operator.known_column_norms()
        return None if norms is None else np.repeat(norms[..., None], self.responses, -1)


class Centred(Operator):
    """An operator less the mean of each response. Least squares with it fits an intercept for free.

    Args:
        operator: The operator.
        responses: The number of responses. They lie along the last axis, and each has its own unknowns.
        weights: The factors that the operator's rows have been given, if any.
    """

    def __init__(self, operator: Operator, responses: int = 1, weights: Array | None = None) -> None:
        self.operator, self.responses = operator, responses
        self.in_shape, self.out_shape = operator.in_shape, operator.out_shape
        constants = (np.ones(self.out_shape) if weights is None else weights.astype(float)).reshape(-1, responses)
        self._constants = constants / np.linalg.norm(constants, axis=0)

    def centre(self, y: Array) -> Array:
        columns = y.reshape(self._constants.shape)
        return (columns - self._constants * np.sum(self._constants * columns, axis=0)).astype(y.dtype).reshape(y.shape)

    def forward(self, x: Array) -> Array:
        return self.centre(self.operator.forward(x))

    def adjoint(self, y: Array) -> Array:
        return self.operator.adjoint(self.centre(as_floating(y)))

    def known_column_norms(self) -> Array | None:
        if (norms := self.operator.known_column_norms()) is None:
            return None
        means = self.operator.adjoint(self._constants.reshape(self.out_shape))
        squares = norms.astype(float) ** 2 - np.abs(means) ** 2
        return np.sqrt(np.where(squares > (_VANISHED * norms) ** 2, squares, 0))

    def stored_columns(self, indices: Array) -> Array | None:
        columns = self.operator.stored_columns(indices) if self.responses == 1 else None
        return None if columns is None else columns - self._constants @ (self._constants.T @ columns)


class WithOutliers(Operator):
    """[A, gain · I], on a flat vector: the unknown, and then an error of its own for each measurement."""

    def __init__(self, operator: Operator, gain: float) -> None:
        self.operator, self.gain = operator, gain
        self.in_shape, self.out_shape = (sum(operator.shape),), operator.out_shape

    def split(self, x: Array) -> tuple[Array, Array]:
        """The unknown and the errors, each in its own shape and units."""
        unknown, errors = np.split(x, [self.operator.shape[1]])
        return unknown.reshape(self.operator.in_shape), self.gain * errors.reshape(self.out_shape)

    def forward(self, x: Array) -> Array:
        unknown, errors = self.split(x)
        return self.operator.forward(unknown) + errors

    def adjoint(self, y: Array) -> Array:
        y = as_floating(y)
        return np.concatenate([self.operator.adjoint(y).ravel(), self.gain * y.ravel()])

    def norm(self) -> float:
        return math.hypot(self.operator.norm(), self.gain)

    def known_column_norms(self) -> Array | None:
        norms = self.operator.known_column_norms()
        return None if norms is None else np.append(norms, np.full(self.shape[0], self.gain))
