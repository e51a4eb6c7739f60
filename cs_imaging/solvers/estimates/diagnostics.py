"""What can spoil the pilot fit, and so every weight that is derived from it."""

import math

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, norm
from cs_imaging.operators.elementary import Diagonal
from cs_imaging.operators.regression import Centred
from cs_imaging.problem import Problem
from cs_imaging.solvers.estimates.caching import once
from cs_imaging.solvers.estimates.equations import determined_groups
from cs_imaging.solvers.estimates.rough_fit import Pilot, held_out_share, rough_fit
from cs_imaging.solvers.estimates.sharp_fit import sharp_fit
from cs_imaging.solvers.estimates.weights import group_norms

# A cause is named if removing it cuts the predicted error to this share. More would name causes by chance.
_MIN_ERROR_REDUCTION = 0.7
# A residual's mean is looked into when it is this many standard errors from zero.
_SUSPICIOUS_MEAN = 2.0
# Column norms are looked into when the largest tenth is this many times the smallest tenth.
_SUSPICIOUS_SPREAD = 3.0
# Probing for column norms is left to problems of up to this many unknowns, where it takes no time to speak of.
_MAX_PROBED_UNKNOWNS = 2**11
# A fit that leaves this fraction of the error has found nothing.
_MAX_UNEXPLAINED = 0.95
# A fit that leaves less than this fraction of the equations unspent is dense.
_DENSE = 0.2


def pilot(problem: Problem) -> Pilot:
    """`rough_fit`, with a warning if there is reason to doubt it. Whatever sets a default should ask for this one."""
    remarks.warn(*_diagnoses(problem))
    if rough_fit(problem).held_out:
        remarks.note("A's columns are much alike. If that is a redundant transform, give it as Problem(transform=).")
    return rough_fit(problem)


def is_compressible(problem: Problem) -> bool:
    """Whether a sparse fit predicts measurements that it was not given. If not, x needs another basis."""
    if not problem.is_least_squares or determined_groups(problem) >= problem.groups.count:
        return True
    fit = rough_fit(problem)
    if fit.unexplained >= _MAX_UNEXPLAINED or fit.held_out or fit.spare > _DENSE or problem.y.size < 20:
        return fit.unexplained < _MAX_UNEXPLAINED or sharp_fit(problem) is not None
    # So dense a fit may only have used up its equations. Its predicted error is then no guide.
    return held_out_share(problem, fit.weight) < _MAX_UNEXPLAINED or sharp_fit(problem) is not None


@once
def offset(problem: Problem) -> float | None:
    """A constant in real measurements that no sparse x explains, if there is one."""
    if np.iscomplexobj(problem.y) or problem.A.dtype.kind == "c" or problem.y.size < 3:
        return None
    residual = problem.y - problem.A.forward(rough_fit(problem).x)
    if abs(float(residual.sum())) <= _SUSPICIOUS_MEAN * norm(residual):
        return None
    centred = Centred(problem.A, problem.responses)
    fit = rough_fit(problem.replace(A=centred, y=centred.centre(problem.y)))
    left = problem.y - problem.A.forward(fit.x)
    stands_out = abs(float(left.mean())) > _SUSPICIOUS_MEAN * fit.error / math.sqrt(left.size)
    return float(left.mean()) if stands_out and fit.error < _MIN_ERROR_REDUCTION * rough_fit(problem).error else None


@once
def standardised(problem: Problem) -> tuple[Problem, Array] | None:
    """The problem with groups of columns of one size, and the factors that lead back, if it predicts far better."""
    unknown = problem.A.known_column_norms() is None and problem.groups.size > _MAX_PROBED_UNKNOWNS
    if unknown or problem.groups.overlapping or not (norms := group_norms(problem)).any():
        return None
    low, high = np.percentile(norms[norms > 0], [10, 90])
    if high < _SUSPICIOUS_SPREAD * low and norms.max() < _SUSPICIOUS_SPREAD**2 * low:
        return None
    gains = np.divide(high, norms, out=np.ones_like(norms), where=norms > 0)
    factors = problem.groups.scale(np.ones(problem.shape, problem.y.real.dtype), gains)
    bounds = None if problem.bounds is None else (problem.bounds[0] / factors, problem.bounds[1] / factors)
    scaled = problem.replace(A=problem.A @ Diagonal(factors), bounds=bounds)
    return (scaled, factors) if rough_fit(scaled).error < _MIN_ERROR_REDUCTION * rough_fit(problem).error else None


@once
def _diagnoses(problem: Problem) -> list[str]:
    if not (problem.is_least_squares and problem.back_projection.any()):
        return []
    if (constant := offset(problem)) is not None:
        return [f"y seems to hold an offset of {constant:.3g}, which no sparse x explains. Give intercept=True."]
    if standardised(problem) is not None:
        norms = group_norms(problem)
        return [
            f"A's column norms run from {norms[norms > 0].min():.2g} to {norms.max():.2g}, so one weight cannot suit "
            "them all. Scale the columns to one norm, or use auto, which does."
        ]
    if not is_compressible(problem):
        return [
            "The unknown does not look sparse: no sparse fit predicts these measurements well, and the result may be "
            "worse than zero filling. For an image, name a transform or use auto. Otherwise, measure more."
        ]
    return []
