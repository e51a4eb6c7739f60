"""Least squares without a matrix: conjugate gradients on the normal equations."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from cs_imaging._arrays import Array, cast, copied, divided, floating_type, inner, namespace, norm, real_type
from cs_imaging.errors import InputError, shape_text
from cs_imaging.operators.matrix import Matrix
from cs_imaging.problem import Problem

# Below this many units of rounding, a residual is noise, and chasing it ruins the solution of a singular system.
_ROUNDING = 4


def conjugate_gradients(
    apply: Callable[[Array], Array],
    right: Array,
    start: Array | None = None,
    *,
    tol: float = 1e-8,
    reduction: float = 0.0,
    max_iter: int = 200,
    preconditioner: Array | None = None,
) -> Array:
    """Solve `apply(x) = right` for a positive semidefinite map, which need only be linear over the real numbers.

    Args:
        apply: The map.
        right: The right-hand side, whose shape and type the solution takes.
        start: The first iterate. Default: zero.
        tol: Stop when the residual falls to this share of `right`.
        reduction: Or when it falls to this share of the first residual, which suits a warm start.
        max_iter: Or after this many iterations.
        preconditioner: Positive numbers that approximate the inverse of the map's diagonal.
    """
    x = namespace(right).zeros_like(right) if start is None else copied(cast(start, floating_type(right.dtype)))
    residual = copied(right) if start is None else right - apply(x)
    rounding = _ROUNDING * float(np.finfo(real_type(right.dtype)).eps)
    target = max(max(tol, rounding) * norm(right), max(reduction, rounding) * norm(residual))
    for _ in islice(descend(apply, x, residual, target, preconditioner), max_iter):
        pass
    return x


def descend(
    apply: Callable[[Array], Array], x: Array, residual: Array, target: float, preconditioner: Array | None = None
) -> Iterator[None]:
    """Conjugate gradients, which change `x` and its `residual` in place until that has the norm `target`."""
    direction, previous = namespace(x).zeros_like(x), 1.0
    while (size := norm(residual)) > target:
        # The direction is kept near unit length, so that single precision holds for data of any scale.
        descent = divided(residual, size) if preconditioner is None else preconditioner * divided(residual, size)
        slope = inner(residual, descent)
        direction = descent + (slope / previous) * direction
        image = apply(direction)
        curvature = inner(direction, image)
        if not curvature > 0:
            break
        x += (slope / curvature) * direction
        residual -= (slope / curvature) * image
        previous = slope
        yield


def least_squares(
    problem: Problem,
    support: Array | None = None,
    *,
    start: Array | None = None,
    ridge: float | Array = 0.0,
    right: Array | None = None,
    tol: float = 1e-10,
    reduction: float = 0.0,
    max_iter: int = 200,
) -> Array:
    """Minimise ½‖Ax − y‖² + ½Σ ridge·|x|² over the x that vanish off a support. On the true one, this is the oracle.

    >>> least_squares(Problem(np.eye(3), [1.0, 2.0, 3.0]), np.array([True, False, True])).round(6)
    array([1., 0., 3.])

    Args:
        problem: Gives A and y.
        support: A flag for each entry, or for each group, which adds the unpenalised entries. Default: every entry.
        start: The first iterate. Default: zero.
        ridge: One number, or one for each entry.
        right: Solve (AᴴA + ridge)x = right instead. Default: Aᴴy.
        tol: As in `conjugate_gradients`.
        reduction: As in `conjugate_gradients`.
        max_iter: As in `conjugate_gradients`.
    """
    kept = None if support is None else _entry_flags(problem, support)
    diagonal = np.asarray(ridge, real_type(problem.dtype))
    diagonal = diagonal.reshape(problem.shape) if diagonal.ndim else diagonal
    has_ridge = bool(diagonal.any())
    normal = problem.normal if kept is None else _normal_on(problem, kept)

    def restricted(x: Array) -> Array:
        return x if kept is None else x * kept

    def apply(x: Array) -> Array:
        return restricted(normal(x) + diagonal * x if has_ridge else normal(x))

    return conjugate_gradients(
        apply,
        restricted(problem.back_projection if right is None else problem.cast(right)),
        None if start is None else restricted(problem.cast(start)),
        tol=tol,
        reduction=reduction,
        max_iter=max_iter,
        preconditioner=1 / (1 + diagonal * problem.step) if diagonal.ndim else None,
    )


def _normal_on(problem: Problem, kept: Array) -> Callable[[Array], Array]:
    """AᴴA, for use within a support. If the columns are stored, only those are touched."""
    A, columns = problem.A, np.flatnonzero(kept)
    if not 0 < columns.size < kept.size / 2 or (stored := A.stored_columns(columns)) is None:
        return problem.normal
    narrow = Matrix(stored)

    def normal(x: Array) -> Array:
        image = np.zeros_like(x)
        image.put(columns, problem.cast(narrow.normal(x.take(columns))))
        return image

    return normal


def _entry_flags(problem: Problem, support: Array) -> Array:
    flags, groups = np.asarray(support, bool), problem.groups
    if flags.size == groups.size:
        return flags.reshape(problem.shape)
    if flags.size != groups.count:
        raise InputError(f"the support is {shape_text(flags.shape)}. Give one flag for each entry or for each group.")
    return groups.expand(flags.ravel(), unpenalised=True).reshape(problem.shape)
