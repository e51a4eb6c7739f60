"""A second pilot fit, for signals that are sparse but too dense for the group lasso.

There the lasso's error passes for noise, and weights derived from it hold a concave penalty at the lasso's quality.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.penalties.group import GroupNorm
from cs_imaging.problem import Problem
from cs_imaging.solvers.estimates.caching import once
from cs_imaging.solvers.estimates.equations import equations, parts_of_unknown
from cs_imaging.solvers.estimates.rough_fit import Pilot, rough_fit
from cs_imaging.solvers.estimates.weights import smallest_weight, stiffness
from cs_imaging.solvers.least_squares import least_squares
from cs_imaging.solvers.proximal_gradient import proximal_gradient

# The threshold over the size that the predicted error gives a group. Lower finds denser signals, and fits more noise.
_THRESHOLD = 0.7
# The norm at which a group's threshold is halved, over that threshold. Larger is nearer the lasso.
_KNEE = 4.0
_MOMENTUM = 0.97
# The predicted error is measured after each round of this many iterations.
_ROUND = 10
_MOST_ROUNDS = 80
# The fit goes on while this many rounds cut the error by the fraction 0.02 · unknowns / 2¹⁴, kept within 0.02 to 0.2.
_PATIENCE = 4
_LEAST_PROGRESS = 0.02
_MOST_PROGRESS = 0.2
_SMALL_PROBLEM = 2**14
# It is tried only if the lasso leaves less than this fraction of the degrees of freedom unspent.
_CROWDED = 0.65
# It is believed if its predicted error is below this fraction of the lasso's. On photographs it reaches 0.5.
_CONVINCING = 0.4
# The same, if it also leaves no more than _NOISE_MARGIN times the stated noise.
_PLAUSIBLE = 0.7
_NOISE_MARGIN = 1.15
# The same, if A's columns are correlated, which makes the prediction less sure.
_BEYOND_DOUBT = 0.2
# The predicted error of a fit that has taken in noise is too low by up to this factor.
_OPTIMISM = 1.35
_REFIT_TOL = 1e-8


class SharpFit(NamedTuple):
    """A fit, the noise that would explain its residual, its predicted error, and its count of large groups."""

    x: Array
    noise: float
    error: float
    sparsity: int


def sharp_fit(problem: Problem) -> SharpFit | None:
    """The reweighted fit, if it finds a sparse signal where the lasso does not. A given start is not second-guessed."""
    suits = problem.is_least_squares and not problem.groups.overlapping and not problem.has_start
    return _convincing_fit(problem) if suits and problem.back_projection.any() else None


@once
def _convincing_fit(problem: Problem) -> SharpFit | None:
    lasso = rough_fit(problem)
    if lasso.spare > _CROWDED or not lasso.x.any():
        return None
    progress = float(np.clip(_LEAST_PROGRESS * problem.groups.size / _SMALL_PROBLEM, _LEAST_PROGRESS, _MOST_PROGRESS))
    errors = [math.inf] * _PATIENCE
    for fit in itertools.islice(_reweighted(problem, lasso), _MOST_ROUNDS):
        if fit.error >= (1 - progress) * errors[-_PATIENCE]:
            break
        errors.append(fit.error)
    down_to_noise = problem.noise is not None and fit.noise <= _NOISE_MARGIN * problem.noise
    share = _BEYOND_DOUBT if lasso.held_out else _PLAUSIBLE if down_to_noise else _CONVINCING
    if not fit.error < share * lasso.error:
        return None
    # Correlated columns can interpolate a photograph, so with them only a fit on the large groups is believed.
    return _pruned(problem, fit) or (None if lasso.held_out else fit)


def _pruned(problem: Problem, fit: SharpFit) -> SharpFit | None:
    """Least squares on the large groups alone, if that predicts nearly as well. The small ones were then noise."""
    groups, given = problem.groups, equations(problem)
    large = groups.norms(groups.keep_largest(fit.x, fit.sparsity)) > 0
    freedom = parts_of_unknown(problem) * (groups.sizes[large].sum() + groups.unpenalised)
    if (spare := 1 - float(freedom) / given.count) <= 0:
        return None
    x = least_squares(problem, large, start=fit.x, tol=_REFIT_TOL)
    residual = given.residual(problem.A.forward(x))
    pruned = SharpFit(x, residual / math.sqrt(spare), residual / spare, fit.sparsity)
    lost_signal = problem.noise is not None and pruned.noise > _NOISE_MARGIN * problem.noise
    return pruned if pruned.error < _OPTIMISM * fit.error and not lost_signal else None


def _reweighted(problem: Problem, lasso: Pilot) -> Iterator[SharpFit]:
    """Reweighted group lasso (Candès, Wakin and Boyd, 2008), with new weights in every step.

    The threshold follows the predicted error down, and so settles at the noise once the support is found.
    """
    groups, curvature, given = problem.groups, stiffness(problem), equations(problem)
    sizes = parts_of_unknown(problem) * groups.sizes
    per_error = _THRESHOLD * math.sqrt(curvature * float(sizes.mean()) / given.parts)
    x, threshold = lasso.x, per_error * lasso.error

    def weights(norms: Array) -> Array:
        return threshold / (1 + norms * curvature / (_KNEE * threshold))

    penalties = (GroupNorm(groups, weights(groups.norms(x))) for _ in itertools.count())
    for done, step in enumerate(proximal_gradient(problem.starting_from(x), penalties, momentum_limit=_MOMENTUM), 1):
        x = step.x
        if done % _ROUND:
            continue
        norms, spare = groups.norms(x).astype(float), 1.0
        shrinkage = weights(norms) / curvature
        for _ in range(12):  # generalised cross-validation, as for the lasso's fit
            freedom = float(np.sum((norms > 0) + (sizes - 1) * norms / (norms + shrinkage / spare)))
            freedom += parts_of_unknown(problem) * groups.unpenalised
            spare = (spare + max(given.count - freedom, given.parts) / given.count) / 2
        residual = given.residual(problem.A.forward(x))
        large = int(np.count_nonzero(norms * curvature > _KNEE * threshold))
        yield SharpFit(x, residual / math.sqrt(spare), residual / spare, large)
        wanted = max(per_error * residual / spare, smallest_weight(problem))
        threshold = min(max(wanted, threshold / 2), threshold)
