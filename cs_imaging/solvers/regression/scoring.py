"""Group ℓ0 with any loss, by Fisher's scoring: the support comes from least squares that resembles the loss nearby."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice, repeat

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.operators.base import Operator
from cs_imaging.operators.elementary import Diagonal
from cs_imaging.operators.regression import Centred
from cs_imaging.penalties.group import GroupNorm
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.backtracking import backtracking
from cs_imaging.solvers.base import Status, Step
from cs_imaging.solvers.regression.intercepts import Profiled
from cs_imaging.solvers.regression.outliers import fit_with_outliers

# The support is sought again, about the last fit, until it repeats or this many times.
_MOST_ROUNDS = 4
# The loss is minimised on a support to this relative change, in at most this many iterations.
_FIT_TOL, _LONGEST_FIT = 1e-7, 500
# No measurement weighs less than this share of the mean. Less lets one that the fit gets wrong swamp the others.
_LEAST_INFORMATION = 0.01


def scoring(problem: Problem, search: Callable[[Problem], Iterator[Step]]) -> Iterator[Step]:
    """One step for each round of `search`, which is group-l0 for least squares. The last has that round's status."""
    if problem.loss.has_bounded_slope:
        x = _refitted(problem, fit_with_outliers(problem, isinstance(problem.loss, Profiled))[0])
    else:
        x = estimates.rough_fit(problem).x
    for done in range(1, _MOST_ROUNDS + 1):
        *_, found = search(_least_squares_near(problem, x))
        settled = np.array_equal(found.x != 0, x != 0) or done == _MOST_ROUNDS
        x = _refitted(problem, found.x) if found.status is Status.CONVERGED else found.x
        yield replace(found, x=x, objective=problem.value(x), status=found.status if settled else None)
        if settled:
            return


def _least_squares_near(problem: Problem, x: Array) -> Problem:
    """The weighted least squares that has the loss's gradient at `x`, and its expected curvature."""
    prediction = problem.A.forward(x)
    information = problem.loss.information(prediction, problem.y)
    weights = np.sqrt(np.maximum(information, _LEAST_INFORMATION * information.mean() or 1))
    A: Operator = Diagonal(weights) @ problem.A
    y = weights * prediction - problem.loss.gradient(prediction, problem.y) / weights
    if isinstance(problem.loss, Profiled):
        A = Centred(A, problem.loss.responses, weights)
        y = A.centre(y)
    return problem.replace(A=A, y=y, loss=None, noise=None)


def _refitted(problem: Problem, x: Array) -> Array:
    """The least loss on the support of `x`. Its columns are scaled to one norm, which speeds the descent."""
    norms = estimates.column_norms(problem)
    gains = np.divide(1, norms, out=np.zeros_like(norms), where=(norms > 0) & ((x != 0) | _unpenalised(problem)))
    narrow = problem.replace(A=problem.A @ Diagonal(gains), groups=None, sparsity=None).starting_from(x * norms)
    for step in islice(backtracking(narrow, repeat(GroupNorm(narrow.groups, 0))), _LONGEST_FIT):
        if (step.change or 0) <= max(_FIT_TOL, float(np.finfo(x.dtype).eps)):
            break
    return step.x * gains


def _unpenalised(problem: Problem) -> Array:
    return ~problem.groups.penalised.reshape(problem.shape)
