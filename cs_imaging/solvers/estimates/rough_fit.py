"""A rough group lasso fit that needs no weight. The other estimates are read from it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging import holdout
from cs_imaging._arrays import Array, norm
from cs_imaging.penalties.group import GroupNorm
from cs_imaging.problem import Problem
from cs_imaging.solvers.backtracking import minimise
from cs_imaging.solvers.base import Step
from cs_imaging.solvers.continuation import continuation
from cs_imaging.solvers.estimates.caching import once
from cs_imaging.solvers.estimates.equations import equations, measurement_count, parts_of_unknown
from cs_imaging.solvers.estimates.weights import empty_fit, largest_weight, reach, signs, smallest_weight, stiffness

# The search goes on while halving the weight cuts the predicted error by this share. Less takes more stages.
_WORTHWHILE = 0.01
# Active columns count as alike if their sum has this many times the energy that it would have with random signs.
_ALIKE = 1.5
# That matters once a fit seems to leave less than this fraction of the equations unspent.
_CROWDED = 0.5
# Folds are held out in turn until this many measurements have been. More give a steadier choice, and take longer.
_ENOUGH_HELD_OUT = 100
_FOLDS = 10
# A fit whose residual is this fraction of its held-out error has interpolated. Smaller weights would change nothing.
_INTERPOLATED = 0.03
# Measurements are heavy-tailed if their mean modulus is below this fraction of their RMS. Gaussian ones have 0.8.
_HEAVY_TAILED = 0.4


@dataclass(frozen=True, eq=False)
class Pilot:
    """A rough group lasso fit, at the weight that predicts best.

    Attributes:
        x: The fit. Read-only.
        weight: Its weight, for the problem's loss.
        noise: The standard deviation of one measurement that would explain its residual.
        error: The error with which it would predict a new measurement.
        unexplained: That error over the error of a fit with no active group.
        held_out: That error was measured on held-out data, since A's columns are too alike to predict it.
    """

    x: Array
    weight: float
    noise: float
    error: float
    unexplained: float = 1.0
    held_out: bool = False

    @property
    def spare(self) -> float:
        """The share of the equations that it leaves unspent."""
        return (self.noise / self.error) ** 2 if self.error else 1.0


@once
def rough_fit(problem: Problem) -> Pilot:
    """Follow the group lasso's path down while its predicted error falls. Bounds and overlaps are left out.

    Generalised cross-validation predicts that error for nothing, by counting the active unknowns. The count is far too
    high where their columns are alike, as in a redundant transform. There, held-out measurements decide.
    """
    if problem.groups.overlapping:
        return rough_fit(problem.replace(groups=problem.groups.entrywise()))
    first, level = largest_weight(problem), problem.loss.slope_noise(problem.y)
    last = max(smallest_weight(problem), 0 if level is None else reach(problem, level, problem.groups.count))
    best = empty = _assessed(problem, empty_fit(problem), first)
    for x, weight in _path(problem, first, last):
        fit = _assessed(problem, x, weight)
        if level is not None and problem.loss.has_bounded_slope:  # its residual tells nothing until the fit is good
            best, goes_on = fit, weight > reach(problem, level, int(np.count_nonzero(problem.groups.norms(x))))
        else:
            goes_on = fit.error < (1 - _WORTHWHILE) * best.error or weight > first / 8
            best = fit if fit.error < best.error else best
        if not goes_on:
            break
    best = replace(best, unexplained=best.error / (empty.error or 1))
    if problem.is_least_squares and fit.spare < _CROWDED and _columns_are_alike(problem, fit.x):
        best = _by_holding_out(problem, first, last) if measurement_count(problem) >= 2 * _FOLDS else best
    best.x.flags.writeable = False
    return best


def held_out_share(problem: Problem, weight: float) -> float:
    """The error with which a fit at this weight predicts measurements that it was not given, over their size."""
    split = holdout.split(problem)
    *_, (x, _) = _path(split.fitted, max(largest_weight(problem), 2 * weight), weight)
    return norm(split.residuals(x)) / (norm(split.residuals(empty_fit(split.fitted))) or 1)


def _path(problem: Problem, first: float, last: float) -> Iterator[tuple[Array, float]]:
    """A rough fit and its weight, for weights that halve from `first` to `last`."""
    started = (problem if problem.bounds is None else problem.replace(bounds=None)).starting_from(empty_fit(problem))

    def iterate(weights: Iterator[float]) -> Iterator[Step]:
        return minimise(started, (GroupNorm(problem.groups, weight) for weight in weights))

    for step in continuation(started, iterate, first / 2, last):
        if step.details["settled"]:
            yield step.x, step.details["threshold"]
            if step.details["threshold"] == last:
                return


def _assessed(problem: Problem, x: Array, weight: float) -> Pilot:
    """Generalised cross-validation: the residual, inflated by the share of the equations that the fit used up."""
    given, prediction, parts = equations(problem), problem.A.forward(x), parts_of_unknown(problem)
    if problem.is_least_squares:
        residual = given.residual(prediction)
    else:
        residual = norm(problem.loss.gradient(prediction, problem.y)) / math.sqrt(measurement_count(problem))
    norms = problem.groups.norms(x).astype(float)
    sizes, norms = parts * problem.groups.sizes[norms > 0], norms[norms > 0]
    spare, step_in_x = 1.0, weight / stiffness(problem)
    # An active group is free along itself, and partly so across. How much depends on the spare share in turn.
    for _ in range(12):
        freedom = float(np.sum(1 + (sizes - 1) * norms / (norms + step_in_x / spare)))
        spare = (spare + max(given.count - freedom - parts * problem.groups.unpenalised, given.parts) / given.count) / 2
    return Pilot(x, weight, residual / math.sqrt(spare), residual / spare)


def _columns_are_alike(problem: Problem, x: Array) -> bool:
    active = x * problem.groups.penalised.reshape(x.shape)
    scrambled = [norm(problem.A.forward(problem.cast(active * probe))) ** 2 for probe in signs(x.shape, 3)]
    return bool(norm(problem.A.forward(active)) ** 2 > _ALIKE * np.mean(scrambled))


def _by_holding_out(problem: Problem, first: float, last: float) -> Pilot:
    """The fit at the largest weight that predicts held-out measurements about as well as any."""
    splits = holdout.folds(problem, _FOLDS)
    splits = splits[: math.ceil(_ENOUGH_HELD_OUT / splits[0].held_out.size)]

    def held_out_errors(fits: list[Array]) -> tuple[float, float]:
        """Their root mean square, and their mean modulus."""
        residuals = np.concatenate([split.residuals(x) for split, x in zip(splits, fits, strict=True)])
        return norm(residuals) / math.sqrt(residuals.size), float(np.abs(residuals).mean())

    empty_error, empty_typical = held_out_errors([empty_fit(split.fitted) for split in splits])
    fits, totals = [], []
    for (x, weight), *others in zip(
        *(_path(each, first, last) for each in (problem, *(s.fitted for s in splits))), strict=True
    ):
        residual = equations(problem).residual(problem.A.forward(x))
        error, typical_error = held_out_errors([other for other, _ in others])
        error = max(error, residual)
        fits.append(Pilot(x, weight, math.sqrt(residual * error), error, error / (empty_error or 1), held_out=True))
        totals.append(math.hypot(typical_error, residual))
        if residual <= _INTERPOLATED * error:
            break
    # If a few measurements hold most of the energy, as at the centre of k-space, a fold's mean square tells only
    # which of them it happened to draw. The typical error then counts, and so does the misfit to what was measured.
    if np.abs(problem.y).mean() < _HEAVY_TAILED * norm(problem.y) / math.sqrt(problem.y.size):
        return replace(fits[int(np.argmin(totals))], unexplained=min(totals) / (empty_typical or 1))
    least = min(fit.error for fit in fits)
    # If nothing is predicted, what was measured is all there is to know, and the closest fit keeps it.
    return fits[-1] if least >= empty_error else next(fit for fit in fits if fit.error <= (1 + _WORTHWHILE) * least)
