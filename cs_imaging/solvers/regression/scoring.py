"""Group ℓ0 with any loss, by Fisher's scoring: the support comes from least squares that resembles the loss nearby."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice, repeat

import numpy as np

from cs_imaging._arrays import Array, norm
from cs_imaging.operators.base import Operator
from cs_imaging.operators.elementary import Diagonal
from cs_imaging.operators.regression import Centred, WithOutliers
from cs_imaging.penalties.group import GroupNorm
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.backtracking import backtracking
from cs_imaging.solvers.base import Status, Step
from cs_imaging.solvers.regression.intercepts import Profiled

# The support is sought again, about the last fit, until it repeats or for this number of rounds.
_MAX_ROUNDS = 4
# The loss is minimised on a support until the relative change falls to this.
_REFIT_TOL = 1e-7
_MAX_REFIT_ITERATIONS = 500
# The floor of a measurement's Fisher information, over the mean. Less lets one that is fitted wrongly swamp the rest.
_MIN_INFORMATION = 0.01
# The floor of the residual degrees of freedom, as a fraction of the inliers. A fit that shrinks leaves about this.
_MIN_RESIDUAL_FREEDOM = 0.2

# The steps of group-l0, for least squares.
Search = Callable[[Problem], Iterator[Step]]


def scoring(problem: Problem, search: Search) -> Iterator[Step]:
    """One step for each round of `search`. The last has that round's status."""
    if problem.loss.has_bounded_slope:
        x = refitted(problem, fit_with_outliers(problem, isinstance(problem.loss, Profiled), search)[0])
    else:
        x = estimates.rough_fit(problem).x
    for done in range(1, _MAX_ROUNDS + 1):
        *_, found = search(_least_squares_near(problem, x))
        settled = np.array_equal(found.x != 0, x != 0) or done == _MAX_ROUNDS
        x = refitted(problem, found.x) if found.status is Status.CONVERGED else found.x
        yield replace(found, x=x, objective=problem.value(x), status=found.status if settled else None)
        if settled:
            return


def _least_squares_near(problem: Problem, x: Array) -> Problem:
    """The weighted least squares that has the loss's gradient at `x`, and its expected curvature."""
    prediction = problem.A.forward(x)
    information = problem.loss.information(prediction, problem.y)
    weights = np.sqrt(np.maximum(information, _MIN_INFORMATION * information.mean() or 1))
    A: Operator = Diagonal(weights) @ problem.A
    y = weights * prediction - problem.loss.gradient(prediction, problem.y) / weights
    if isinstance(problem.loss, Profiled):
        A = Centred(A, problem.loss.responses, weights)
        y = A.centre(y)
    return problem.replace(A=A, y=y, loss=None, noise=None)


def refitted(problem: Problem, x: Array) -> Array:
    """The least loss on the support of `x`. Its columns are scaled to one norm, which speeds the descent."""
    norms = estimates.column_norms(problem)
    free = (x != 0) | ~problem.groups.penalised.reshape(problem.shape)
    gains = np.divide(1, norms, out=np.zeros_like(norms), where=(norms > 0) & free)
    narrow = problem.replace(A=problem.A @ Diagonal(gains), groups=None, sparsity=None).starting_from(x * norms)
    for step in islice(backtracking(narrow, repeat(GroupNorm(narrow.groups, 0))), _MAX_REFIT_ITERATIONS):
        if (step.change or 0) <= max(_REFIT_TOL, float(np.finfo(x.dtype).eps)):
            break
    return step.x * gains


def fit_with_outliers(problem: Problem, intercept: bool, search: Search) -> tuple[Array, float]:
    """A sparse x, and the noise of the inliers. Each measurement gets an error of its own, which is sparse too."""
    groups = problem.groups.entrywise() if problem.groups.overlapping else problem.groups
    both = WithOutliers(problem.A, estimates.column_norm(problem))
    joint = Problem(both, problem.y, groups.extended(problem.y.size), real=problem.real)
    if intercept:
        A = Centred(both, problem.responses)
        joint = joint.replace(A=A, y=A.centre(problem.y))
    (fit,) = deque(search(joint), maxlen=1)
    x, errors = both.split(fit.x)
    inliers = max(int(np.count_nonzero(errors == 0)), 1)
    fitted = int(np.count_nonzero(x)) + intercept * problem.responses
    freedom = max(inliers - fitted, _MIN_RESIDUAL_FREEDOM * inliers)
    return x, norm((joint.A.forward(fit.x) - joint.y)[errors == 0]) / math.sqrt(freedom)
