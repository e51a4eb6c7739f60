"""Tell outliers from noise: each measurement gets an error of its own, which is as sparse as the unknown."""

import math
from collections import deque

import numpy as np

from cs_imaging._arrays import Array, norm
from cs_imaging.errors import InputError
from cs_imaging.losses import HUBER_KNEE
from cs_imaging.operators.regression import Centred, WithOutliers
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.estimates.caching import once
from cs_imaging.solvers.group_l0 import GroupL0

# The least knee, over the typical measurement. Less is more exact on noiseless data, and slows every method.
_LEAST_KNEE = 1e-4
# A fit is taken to leave at least this share of the inliers unspent, as group-l0 does when it shrinks.
_LEAST_SPARE = 0.2


@once
def knee(problem: Problem) -> float:
    """Huber's knee, from the stated noise, or else from what a sparse fit leaves in the inliers."""
    if problem.noise is None and problem.transform is not None:
        raise InputError("with a transform, Huber's knee cannot be estimated. Give noise, or the loss Huber(knee).")
    noise = fit_with_outliers(problem, problem.intercept)[1] if problem.noise is None else problem.noise
    spread = np.abs(problem.y - np.median(problem.y.real) * problem.intercept)
    return max(HUBER_KNEE * noise, _LEAST_KNEE * float(np.median(spread[spread > 0]))) if spread.any() else 1.0


def fit_with_outliers(problem: Problem, intercept: bool) -> tuple[Array, float]:
    """A sparse x that pays no heed to outliers, and the noise in the other measurements."""
    groups = problem.groups.entrywise() if problem.groups.overlapping else problem.groups
    both = WithOutliers(problem.A, estimates.column_norm(problem))
    joint = Problem(both, problem.y, groups.extended(problem.y.size), real=problem.real)
    if intercept:
        A = Centred(both, problem.responses)
        joint = joint.replace(A=A, y=A.centre(problem.y))
    fit = deque(GroupL0().steps(joint), maxlen=1)[0].x
    x, errors = both.split(fit)
    inliers = max(int(np.count_nonzero(errors == 0)), 1)
    spare = max(1 - (np.count_nonzero(x) + intercept * problem.responses) / inliers, _LEAST_SPARE)
    return x, norm((joint.A.forward(fit) - joint.y)[errors == 0]) / math.sqrt(spare * inliers)
