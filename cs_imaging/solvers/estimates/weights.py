"""The range of useful weights, from the one that leaves no group active to the one that noise reaches."""

import math

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.operators.elementary import Diagonal
from cs_imaging.penalties.group import GroupNorm
from cs_imaging.problem import Problem
from cs_imaging.solvers.backtracking import backtracking
from cs_imaging.solvers.estimates.caching import once
from cs_imaging.solvers.estimates.columns import column_norm
from cs_imaging.solvers.estimates.equations import equations, parts_of_unknown
from cs_imaging.solvers.least_squares import least_squares

# The smallest threshold over the largest, in units of rounding to the power ¾: 1e-5 in single precision.
_FLOOR_POWER = 0.75
# No default threshold is smaller than this share of the largest. It limits the accuracy on noiseless data.
_FLOOR = 1e-7
# The unpenalised entries alone are fitted to this relative change, in at most this many iterations.
_FIT_TOL, _LONGEST_FIT = 1e-6, 300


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
