"""Turn the problem that was given into one that every method can take, and read its intercept off the result."""

import math
from typing import Any

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.errors import InputError
from cs_imaging.losses import HUBER_KNEE, Huber, Loss, Poisson
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.estimates.caching import once
from cs_imaging.solvers.group_l0 import GroupL0
from cs_imaging.solvers.regression.intercepts import Profiled, with_means_balanced, without_intercept
from cs_imaging.solvers.regression.scoring import fit_with_outliers, refitted

# The least Huber knee, over the median measurement. Less is more exact on noiseless data, and slows every method.
_MIN_KNEE = 1e-4
# An offset is looked for if the score test, |Σ slopes| / ‖slopes‖, gives more standard deviations than this.
_OFFSET_SCORE = 2.0
# It is reported if it raises the log-likelihood by this much: z²/2, for z = 4 standard deviations.
_OFFSET_LOG_LIKELIHOOD = 8.0


def posed(problem: Problem, keep_objective: bool = False) -> Problem:
    """The problem with no intercept, and with nothing in its loss left open. As a rule that is the problem itself.

    Args:
        problem: As the caller gave it.
        keep_objective: Leave uncentred columns as they are, since a weight was given for this very loss.
    """
    if problem.axes is not None and not (problem.real or problem.intercept) and problem.is_least_squares:
        return problem  # A complex image, as from a scan.
    if problem.loss == Poisson():
        _announce_link(problem)
    loss = _settled_loss(problem)
    plain = without_intercept(problem if loss is problem.loss else problem.replace(loss=loss))
    if isinstance(loss, Huber) and loss is not problem.loss:
        remarks.note(f"Huber's knee was set to {loss.knee:.3g}, from the noise.")
    if problem.is_least_squares:
        plain = plain if keep_objective else with_means_balanced(plain)
    elif not problem.intercept and (offset := _offset(plain)) is not None:
        remarks.warn(f"Ax seems to lack an offset of {offset:.3g}, which no sparse x explains. Give intercept=True.")
    return plain.starting_from(problem.start()) if problem.has_start and plain is not problem else plain


def intercept(problem: Problem, x: Array) -> Any:
    """The best constant to add to Ax: a number, or one for each measurement vector. None if none was asked for."""
    if not problem.intercept:
        return None
    offsets = Profiled(_settled_loss(problem), problem.responses).offsets(problem.A.forward(x), problem.y)
    return offsets.item() if problem.responses == 1 else offsets


def _settled_loss(problem: Problem) -> Loss:
    return Huber(_knee(problem)) if problem.loss == Huber() else problem.loss


@once
def _knee(problem: Problem) -> float:
    """Huber's knee, from the stated noise, or else from what a sparse fit leaves in the inliers."""
    if problem.noise is None and problem.transform is not None:
        raise InputError("with a transform, Huber's knee cannot be estimated. Give noise, or the loss Huber(knee).")
    noise = (
        fit_with_outliers(problem, problem.intercept, GroupL0().steps)[1] if problem.noise is None else problem.noise
    )
    spread = np.abs(problem.y - np.median(problem.y.real) * problem.intercept)
    return max(HUBER_KNEE * noise, _MIN_KNEE * float(np.median(spread[spread > 0]))) if spread.any() else 1.0


@once
def _offset(problem: Problem) -> complex | None:
    """The intercept that the model lacks, if any: a score test, and then a likelihood-ratio test of sparse fits."""
    loss, y, slope_noise = problem.loss, problem.y, problem.loss.slope_noise(problem.y)
    if (
        slope_noise is None
        or problem.transform is not None
        or isinstance(loss, Profiled)
        or y.size < 2 * problem.responses
    ):
        return None
    rough = estimates.rough_fit(problem).x
    slopes = loss.gradient(problem.A.forward(rough), y).reshape(-1, problem.responses)
    if not np.any(np.abs(slopes.sum(0)) > _OFFSET_SCORE * np.linalg.norm(slopes, axis=0)):
        return None
    dispersion = slope_noise**2 / loss.typical_curvature(y)

    def half_bic(model: Problem, x: Array) -> float:
        return model.value(x) / dispersion + np.count_nonzero(x) * math.log(y.size) / 2

    asked = problem.replace(intercept=True)
    free = without_intercept(asked)
    x = refitted(free, estimates.rough_fit(free).x)
    gain = min(half_bic(problem, refitted(problem, start)) for start in (rough, x)) - half_bic(free, x)
    return max(np.ravel(intercept(asked, x)), key=abs) if gain > _OFFSET_LOG_LIKELIHOOD * problem.responses else None


def _announce_link(problem: Problem) -> None:
    """Counts whose link was not named get the log link. Warn if the linear one fits them as well."""
    used = 'loss="poisson" takes the counts to have the mean exp(Ax): the log link.'
    if problem.transform is None and _looks_linear(problem):
        remarks.warn(f'{used} The mean Ax fits them as well. Give loss="poisson-linear", or else "poisson-log".')
    else:
        remarks.note(used)


@once
def _looks_linear(problem: Problem) -> bool:
    def half_aic(link: str, saturated: Array) -> float:
        """Half the deviance of a rough fit, plus its non-zero entries."""
        linked = without_intercept(problem.replace(loss=Poisson(link)))
        x = estimates.rough_fit(linked).x
        return linked.value(x) - Poisson(link).value(saturated, y) + np.count_nonzero(x)

    y = problem.y
    return half_aic("linear", y) <= half_aic("log", np.log(np.maximum(y, np.finfo(y.dtype).tiny)))
