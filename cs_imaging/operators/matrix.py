"""Matrices and other libraries' operators, as our `Operator`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cs_imaging._arrays import Array, Constant, Shape, as_floating, in_precision_of, is_tensor, require_finite
from cs_imaging.errors import InputError, shape_text
from cs_imaging.operators.base import Operator


class Matrix(Operator):
    """A dense or SciPy sparse matrix. It acts on vectors, or on arrays of `in_shape` read in C order."""

    def __init__(self, matrix: Any, in_shape: Shape | None = None) -> None:
        sparse = hasattr(matrix, "tocsr")
        self.matrix: Any = matrix.tocsr() if sparse else as_floating(matrix, "the matrix")
        if self.matrix.ndim != 2 or 0 in self.matrix.shape:
            raise InputError(f"a matrix has rows and columns, but this one is {shape_text(self.matrix.shape)}.")
        require_finite(np.asarray(self.matrix.data) if sparse else self.matrix, "the matrix")
        rows, columns = self.matrix.shape
        self.in_shape, self.out_shape = (columns,) if in_shape is None else tuple(in_shape), (rows,)
        if math.prod(self.in_shape) != columns:
            raise InputError(f"a matrix of {columns} columns cannot act on shape {shape_text(self.in_shape)}.")
        self._matrix = Constant(self.matrix)

    def forward(self, x: Array) -> Array:
        return self.times(x.ravel())

    def adjoint(self, y: Array) -> Array:
        return self.adjoint_times(as_floating(y).ravel()).reshape(self.in_shape)

    def times(self, columns: Array) -> Array:
        """The product with a flat vector, or with several side by side."""
        return _multiply(self._matrix.like(columns), columns)

    def adjoint_times(self, columns: Array) -> Array:
        return _multiply(self._matrix.like(columns).T, columns.conj()).conj()

    def known_column_norms(self) -> Array:
        moduli = abs(self.matrix).astype(float)
        squares = moduli**2 if isinstance(moduli, np.ndarray) else moduli.power(2)
        return np.sqrt(np.asarray(squares.sum(axis=0))).reshape(self.in_shape)

    def stored_columns(self, indices: Array) -> Array | None:
        return self.matrix.take(indices, axis=1) if isinstance(self.matrix, np.ndarray) else None


def _multiply(matrix: Any, vector: Array) -> Array:
    if np.iscomplexobj(vector) and matrix.dtype.kind != "c":  # NumPy would make a complex copy of the matrix
        return matrix @ vector.real.copy() + 1j * (matrix @ vector.imag.copy())
    return matrix @ vector


class Foreign(Operator):
    """Anything with `shape`, `matvec` and `rmatvec`, such as a SciPy or PyLops operator."""

    def __init__(self, operator: Any) -> None:
        self.operator = operator
        self.out_shape, self.in_shape = (int(operator.shape[0]),), (int(operator.shape[1]),)
        self._declared_real = np.dtype(getattr(operator, "dtype", complex)).kind != "c"

    def forward(self, x: Array) -> Array:
        return self._apply(self.operator.matvec, x)

    def adjoint(self, y: Array) -> Array:
        return self._apply(self.operator.rmatvec, as_floating(y))

    def _apply(self, function: Any, vector: Array) -> Array:
        if self._declared_real and np.iscomplexobj(vector):  # a real operator may cast the imaginary part away
            return self._apply(function, vector.real.copy()) + 1j * self._apply(function, vector.imag.copy())
        return in_precision_of(np.array(function(vector.ravel())).ravel(), vector)


def as_operator(A: Any) -> Operator:
    """Our `Operator` for an array, a tensor, a sparse matrix, or anything with `shape`, `matvec` and `rmatvec`."""
    if isinstance(A, Operator):
        return A
    if all(hasattr(A, name) for name in ("shape", "matvec", "rmatvec")):
        return Foreign(A)
    if hasattr(A, "tocsr") or isinstance(A, np.ndarray | list) or is_tensor(A):
        return Matrix(A)
    raise InputError(f"A is a {type(A).__name__}. Pass an Operator, a matrix, or an object with matvec and rmatvec.")
