"""The noise and the sparsity, and the threshold that follows from them."""

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.problem import Problem
from cs_imaging.solvers.estimates.caching import once
from cs_imaging.solvers.estimates.diagnostics import pilot
from cs_imaging.solvers.estimates.rough_fit import Pilot
from cs_imaging.solvers.estimates.sharp_fit import SharpFit, sharp_fit
from cs_imaging.solvers.estimates.weights import reach, smallest_weight, stiffness

# A fit's residual is believed over the stated noise when it is this many times larger: beyond its own error.
MISFIT_MARGIN = 1.5
# A signal that the sharp fit finds has few faint groups to lose, so the threshold is this much higher.
_SHARP_MARGIN = 1.5
# The norms of the groups that stand out from the noise follow a power law if the largest is this many times their
# median,
_POWER_LAW_RANGE = 8.0
# and no gap parts them from the noise: this fraction of them lies within three times the threshold.
_NEAR_THRESHOLD = 0.1
# On very clean data there is no noise to fade into, and instead this fraction of all groups stands out.
_DENSE = 1 / 3


def better_fit(problem: Problem) -> Pilot | SharpFit:
    """The sharp fit if there is one, and else the pilot. Doubts about the problem are voiced either way."""
    rough = pilot(problem)
    return sharp_fit(problem) or rough


def first_guess(problem: Problem) -> Array:
    """Where a method that is not convex starts: at the problem's own start, or else at the better pilot fit."""
    return problem.start() if problem.has_start else better_fit(problem).x.copy()


def noise(problem: Problem) -> float:
    """The standard deviation of one measurement: the problem's own, or the loss's, or else the pilot's."""
    if problem.noise is not None:
        return problem.noise
    level = problem.loss.slope_noise(problem.y)
    return better_fit(problem).noise if level is None else level


def misfit(problem: Problem) -> float:
    """What a sparse x leaves unexplained in one measurement: the noise, or more if x is only compressible."""
    stated = noise(problem)
    if not problem.is_least_squares:
        return stated
    left = better_fit(problem).noise
    return left if left > MISFIT_MARGIN * stated else stated


def sparsity(problem: Problem) -> int:
    """The number of non-zero groups: the problem's own, or else how many of the pilot's stand out from its error."""
    if problem.sparsity is not None:
        return problem.sparsity
    if sharp := sharp_fit(problem):
        return max(sharp.sparsity, 1)
    fit = pilot(problem)
    norms = problem.groups.norms(fit.x).astype(float)
    if fit.held_out:  # Columns that are alike share the signal, so no group stands out.
        return max(int(np.count_nonzero(norms)), 1)
    # Undo the shrinkage: what is left is the signal plus an error like Aᴴ·noise, for noise of the size `fit.error`.
    unshrunk = norms[norms > 0] * stiffness(problem) + fit.weight / (fit.spare or 1)
    count = unshrunk.size
    for _ in range(5):
        count = int(np.count_nonzero(unshrunk > reach(problem, fit.error, count)))
    return max(count, 1)


def noise_threshold(problem: Problem, level: float | None = None) -> float:
    """The size that a group of Aᴴ·noise reaches. Divide by `stiffness(problem)` for a size in x.

    Noise passes it in far fewer groups than the signal fills. So it nears the universal threshold for a very sparse
    signal, and is lower for an image. It is positive unless Aᴴy is zero.

    Args:
        problem: Gives the operator and the groups.
        level: The standard deviation of one measurement. Default: `misfit(problem)`.
    """
    level = misfit(problem) if level is None else level
    is_sharp = sharp_fit(problem) is not None
    if problem.is_least_squares and problem.noise is None and (fit := pilot(problem)).held_out and not is_sharp:
        return max(min(fit.weight, reach(problem, level, sparsity(problem))), smallest_weight(problem))
    margin = _SHARP_MARGIN if is_sharp else 1.0
    return max(margin * reach(problem, level, sparsity(problem)), smallest_weight(problem))


def has_no_support(problem: Problem) -> bool:
    """Whether x is only compressible, as an image's wavelet coefficients are: its groups fade into the noise.

    Least squares on the large groups then takes in the aliasing of all the small ones, and ends below zero filling.
    """
    if problem.sparsity is not None or not problem.is_least_squares or sharp_fit(problem):
        return False
    threshold, norms = noise_threshold(problem) / stiffness(problem), problem.groups.norms(pilot(problem).x)
    norms = norms[norms > threshold]
    is_wide = norms.size > 0 and norms.max() > _POWER_LAW_RANGE * np.median(norms)
    return bool(
        is_wide and (np.mean(norms < 3 * threshold) > _NEAR_THRESHOLD or norms.size > _DENSE * problem.groups.count)
    )


def without_groups(problem: Problem) -> Problem:
    """The problem as an entrywise method sees it: each entry is a group, and the sparsity counts entries."""
    if problem.groups.count + problem.groups.unpenalised == problem.groups.size and not problem.groups.overlapping:
        return problem
    return _ungrouped(problem).starting_from(problem.start()) if problem.has_start else _ungrouped(problem)


@once
def _ungrouped(problem: Problem) -> Problem:
    groups = problem.groups.entrywise()
    if problem.sparsity is None:
        return problem.replace(groups=groups)
    entries = round(problem.sparsity * float(problem.groups.sizes.mean()))
    return problem.replace(groups=groups, sparsity=min(entries, groups.count))
