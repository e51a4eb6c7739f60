"""The norms of A's columns, and the range of useful weights: from what noise reaches to what empties x."""

import math
from collections.abc import Iterator

import numpy as np

from cs_imaging._arrays import Array, Shape, norm, real_type
from cs_imaging.operators.elementary import Diagonal
from cs_imaging.penalties.group import GroupNorm
from cs_imaging.problem import Problem
from cs_imaging.solvers.backtracking import backtracking
from cs_imaging.solvers.estimates.caching import once
from cs_imaging.solvers.estimates.equations import equations, measurement_count, parts_of_unknown
from cs_imaging.solvers.least_squares import least_squares

# Random probes of an operator that does not know its column norms. Their squares are good to √(2/probes).
_PROBES = 32


@once
def column_norms(problem: Problem) -> Array:
    """The norm of each column of A, in the unknown's shape: exact if A knows it or has few rows, else within 15%."""
    A, rows = problem.A, problem.A.shape[0]
    if (norms := A.known_column_norms()) is None:
        probes = iter(np.eye(rows)) if rows <= _PROBES else signs((rows,), _PROBES)
        images = (A.adjoint(probe.reshape(A.out_shape).astype(problem.y.dtype)) for probe in probes)
        squares = sum(np.square(np.abs(image), dtype=float) for image in images)
        norms = np.sqrt(squares / (1 if rows <= _PROBES else _PROBES))
    return norms.reshape(problem.shape).astype(real_type(problem.dtype))


@once
def group_norms(problem: Problem) -> Array:
    """The root mean square of the column norms in each group."""
    return problem.groups.norms(column_norms(problem)) / np.sqrt(problem.groups.sizes)


@once
def column_norm(problem: Problem) -> float:
    """The root mean square of the penalised columns' norms, which takes far fewer probes. 1 for a zero operator."""
    A, penalised = problem.A, problem.groups.penalised.reshape(problem.shape)
    if (norms := A.known_column_norms()) is not None:
        energy = norm(norms * penalised) ** 2
    else:
        probes = signs(problem.shape, min(1 + 4096 // measurement_count(problem), _PROBES))
        energy = float(np.mean([norm(A.forward((probe * penalised).astype(problem.dtype))) ** 2 for probe in probes]))
    return math.sqrt(energy / np.count_nonzero(penalised)) or 1.0


def signs(shape: Shape, count: int) -> Iterator[Array]:
    """Random arrays of ±1, the same in every call."""
    rng = np.random.default_rng(0)
    return (2.0 * rng.integers(2, size=shape) - 1 for _ in range(count))


# The smallest threshold over the largest, in units of rounding to the power ¾: 1e-5 in single precision.
_FLOOR_POWER = 0.75
# No default threshold is smaller than this fraction of the largest. It limits the accuracy on noiseless data.
_FLOOR = 1e-7
# The unpenalised entries alone are fitted to a relative change of _FIT_TOL, in at most _LONGEST_FIT iterations.
_FIT_TOL = 1e-6
_LONGEST_FIT = 300


def with_unpenalised_fitted(problem: Problem, x: Array) -> Array:
    """`x`, with the unpenalised entries that give the least squares beside the others."""
    if not problem.groups.unpenalised:
        return x
    return x + least_squares(problem, ~problem.groups.penalised, right=-problem.gradient(x))


@once
def empty_fit(problem: Problem) -> Array:
    """The best fit with no active group: zero, but for the unpenalised entries."""
    if problem.is_least_squares or not problem.groups.unpenalised:
        return with_unpenalised_fitted(problem, np.zeros(problem.shape, problem.dtype))
    only_free = problem.replace(A=problem.A @ Diagonal(~problem.groups.penalised.reshape(problem.shape)))
    steps = backtracking(only_free, [GroupNorm(problem.groups.entrywise(), 0)] * _LONGEST_FIT)
    return next(step.x for done, step in enumerate(steps, 1) if done == _LONGEST_FIT or (step.change or 0) < _FIT_TOL)


@once
def largest_weight(problem: Problem) -> float:
    """The least group lasso weight at which no group is active: the largest group of the gradient there."""
    at_zero = problem.is_least_squares and not problem.groups.unpenalised
    slope = problem.back_projection if at_zero else problem.gradient(empty_fit(problem))
    return float(problem.groups.norms(slope).max())


def smallest_weight(problem: Problem) -> float:
    """The group lasso weight that stands for zero on noiseless data, safely above rounding."""
    eps = float(np.finfo(problem.dtype).eps)
    has_offset = problem.groups.unpenalised and problem.is_least_squares
    rounding = eps * float(np.abs(problem.back_projection).max()) if has_offset else 0
    return max(largest_weight(problem) * max(eps**_FLOOR_POWER, _FLOOR), rounding)


def reach(problem: Problem, level: float, active: int) -> float:
    """The norm of a group of Aᴴ·noise that at most the share active/count of the groups pass (a χ tail bound)."""
    size = parts_of_unknown(problem) * float(np.percentile(problem.groups.sizes, 95))
    tail = math.sqrt(2 * math.log(problem.groups.count / max(active, 1)))
    return level / math.sqrt(equations(problem).parts) * column_norm(problem) * (math.sqrt(size) + tail)


def stiffness(problem: Problem) -> float:
    """The loss's second derivative along a typical entry, near a good fit."""
    return column_norm(problem) ** 2 * problem.loss.typical_curvature(problem.y)
