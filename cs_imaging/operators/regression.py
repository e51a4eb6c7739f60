"""Operators that bring a regression into the form y = Ax: several responses, nuisance terms, and outliers."""

from __future__ import annotations

import math

import numpy as np

from cs_imaging._arrays import Array, as_floating, complex_type, real_type
from cs_imaging.operators.base import Operator

# A column with less than this share of its norm left after a projection holds only rounding.
_VANISHED = 1e-6


class EachColumn(Operator):
    """One operator applied to several inputs, which lie along a new last axis: for a matrix, X ↦ AX."""

    def __init__(self, operator: Operator, count: int) -> None:
        self.operator, self.count = operator, count
        self.in_shape, self.out_shape = (*operator.in_shape, count), (*operator.out_shape, count)
        self.is_isometry, self.is_coisometry = operator.is_isometry, operator.is_coisometry

    def forward(self, x: Array) -> Array:
        return np.stack([self.operator.forward(column.copy()) for column in np.moveaxis(x, -1, 0)], -1)

    def adjoint(self, y: Array) -> Array:
        return np.stack([self.operator.adjoint(column.copy()) for column in np.moveaxis(as_floating(y), -1, 0)], -1)

    def norm(self) -> float:
        return self.operator.norm()

    def known_column_norms(self) -> Array | None:
        norms = self.operator.known_column_norms()
        return None if norms is None else np.repeat(norms[..., None], self.count, -1)


class Projected(Operator):
    """An operator less what some nuisance columns explain. Least squares with it fits those columns for free.

    Args:
        operator: The operator.
        basis: Orthonormal columns that span the nuisance, with a row for each measurement.

    Attributes:
        overlaps: basisᴴA, with a row for each column of the basis.
    """

    def __init__(self, operator: Operator, basis: Array) -> None:
        self.operator, self.basis = operator, basis
        self.in_shape, self.out_shape = operator.in_shape, operator.out_shape
        self.overlaps = np.stack([operator.adjoint(part.reshape(self.out_shape)).ravel().conj() for part in basis.T])

    @classmethod
    def off_constants(cls, operator: Operator, weights: Array | None = None) -> Projected:
        """The operator with its results centred, as `constants` says. Its rows may have been given weights."""
        columns = constants(operator.out_shape) * (1 if weights is None else weights.reshape(-1, 1))
        return cls(operator, columns / np.linalg.norm(columns, axis=0))

    def project(self, y: Array) -> Array:
        flat = y.reshape(-1)
        rest = flat - self.basis @ (self.basis.conj().T @ flat)
        return rest.astype((complex_type if np.iscomplexobj(rest) else real_type)(y.dtype)).reshape(y.shape)

    def forward(self, x: Array) -> Array:
        return self.project(self.operator.forward(x))

    def adjoint(self, y: Array) -> Array:
        return self.operator.adjoint(self.project(as_floating(y)))

    def known_column_norms(self) -> Array | None:
        if (norms := self.operator.known_column_norms()) is None:
            return None
        squares = norms.astype(float) ** 2 - np.sum(np.abs(self.overlaps) ** 2, axis=0).reshape(self.in_shape)
        return np.sqrt(np.where(squares > (_VANISHED * norms) ** 2, squares, 0))

    def stored_columns(self, indices: Array) -> Array | None:
        columns = self.operator.stored_columns(indices)
        return None if columns is None else columns - self.basis @ self.overlaps[:, indices]


def constants(shape: tuple[int, ...]) -> Array:
    """The columns of an intercept, for measurements of this shape: one, or one for each column of a 2-D array."""
    return np.tile(np.eye(shape[1]), (shape[0], 1)) if len(shape) == 2 else np.ones((math.prod(shape), 1))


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
