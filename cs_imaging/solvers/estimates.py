"""What a method uses when the problem does not say: the noise, the sparsity, and the sizes of A's columns.

Every estimate scales with the data and with the operator, and is computed once for each problem.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from cs_imaging._arrays import Array, norm, real_type
from cs_imaging.losses import Logistic, Poisson
from cs_imaging.operators.elementary import Diagonal
from cs_imaging.penalties.group import GroupNorm
from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Step
from cs_imaging.solvers.continuation import continuation
from cs_imaging.solvers.least_squares import least_squares
from cs_imaging.solvers.proximal_gradient import proximal_gradient

T = TypeVar("T")

# Random probes of an operator that does not know its column norms. Their squares are good to √(2/probes).
_PROBES = 32
# The smallest threshold over the largest, in units of rounding to the power ¾: 1e-5 in single precision.
_FLOOR_POWER = 0.75
# No default threshold is smaller than this share of the largest. It limits the accuracy on noiseless data.
_FLOOR = 1e-7
# The pilot goes on while halving its weight cuts the predicted error by this share. Less takes more stages.
_WORTHWHILE = 0.01
# The most iterations spent on fitting the unpenalised entries alone.
_LONGEST_FIT = 300
# A fit's residual is believed over the stated noise when it is this many times larger: beyond its own error.
MISFIT_MARGIN = 1.5


def _once(estimate: Callable[[Problem], T]) -> Callable[[Problem], T]:
    """Keep the result on the problem, as `cached_property` does. `Problem.replace` gives a problem without it."""
    key = f"_estimated_{estimate.__name__}"

    @functools.wraps(estimate)
    def remembered(problem: Problem) -> T:
        if key not in vars(problem):
            vars(problem)[key] = estimate(problem)
        return vars(problem)[key]

    return remembered


@dataclass(frozen=True, eq=False)
class Pilot:
    """A rough group lasso fit, at the weight that generalised cross-validation prefers.

    Attributes:
        x: The fit. Read-only.
        weight: Its weight, for the loss ½‖Ax − y‖².
        noise: The standard deviation of one measurement that would explain its residual.
        error: The error with which it would predict a new measurement.
    """

    x: Array
    weight: float
    noise: float
    error: float


def noise(problem: Problem) -> float:
    """The standard deviation of one measurement: the problem's own, or else the pilot's."""
    if problem.noise is not None:
        return problem.noise
    if isinstance(problem.loss, Logistic):
        return 0.5
    if isinstance(problem.loss, Poisson):
        return math.sqrt(float(problem.y.mean()))
    return pilot(problem).noise


def misfit(problem: Problem) -> float:
    """What a sparse x leaves unexplained in one measurement: the noise, or more if x is only compressible."""
    stated = noise(problem)
    if not problem.is_least_squares:
        return stated
    return pilot(problem).noise if pilot(problem).noise > MISFIT_MARGIN * stated else stated


def sparsity(problem: Problem) -> int:
    """The number of non-zero groups: the problem's own, or else how many of the pilot's stand out from its error."""
    return _significant_groups(problem) if problem.sparsity is None else problem.sparsity


def noise_threshold(problem: Problem, level: float | None = None) -> float:
    """The size that a group of Aᴴ·noise reaches. Divide by `column_norm(problem) ** 2` for a size in x.

    Noise passes it in far fewer groups than the signal fills. So it nears the universal threshold for a very sparse
    signal, and is lower for an image. It is positive unless Aᴴy is zero.

    Args:
        problem: Gives the operator and the groups.
        level: The standard deviation of one measurement. Default: `misfit(problem)`.
    """
    level = misfit(problem) if level is None else level
    return max(_reach(problem, level, sparsity(problem)), smallest_weight(problem))


def without_groups(problem: Problem) -> Problem:
    """The problem as an entrywise method sees it: each entry is a group, and the sparsity counts entries."""
    if problem.groups.count + problem.groups.unpenalised == problem.groups.size and not problem.groups.overlapping:
        return problem
    return _ungrouped(problem).starting_from(problem.start()) if problem.has_start else _ungrouped(problem)


@_once
def _ungrouped(problem: Problem) -> Problem:
    groups = problem.groups.entrywise()
    if problem.sparsity is None:
        return problem.replace(groups=groups)
    entries = round(problem.sparsity * float(problem.groups.sizes.mean()))
    return problem.replace(groups=groups, sparsity=min(entries, groups.count))


def with_unpenalised_fitted(problem: Problem, x: Array) -> Array:
    """`x`, with the unpenalised entries that fit the data best beside the others."""
    if not problem.groups.unpenalised:
        return x
    free = ~problem.groups.penalised.reshape(problem.shape)
    if problem.is_least_squares:
        return x + least_squares(problem, free, right=-problem.gradient(x))
    only_free = problem.replace(A=problem.A @ Diagonal(free), bounds=None)
    steps = proximal_gradient(only_free, GroupNorm(problem.groups, 0))
    return next(step.x for done, step in enumerate(steps) if done == _LONGEST_FIT or (step.change or 0) < 1e-6)


@_once
def empty_fit(problem: Problem) -> Array:
    """The best fit with no active group: zero, but for the unpenalised entries."""
    return with_unpenalised_fitted(problem, np.zeros(problem.shape, problem.dtype))


@_once
def largest_weight(problem: Problem) -> float:
    """The least group lasso weight at which no group is active: the largest group of the gradient there."""
    at_zero = problem.is_least_squares and not problem.groups.unpenalised
    return float(
        problem.groups.norms(problem.back_projection if at_zero else problem.gradient(empty_fit(problem))).max()
    )


def smallest_weight(problem: Problem) -> float:
    """The group lasso weight that stands for zero on noiseless data, safely above rounding."""
    eps = float(np.finfo(problem.dtype).eps)
    rounding = eps * float(np.abs(problem.back_projection).max()) if problem.groups.unpenalised else 0
    return max(largest_weight(problem) * max(eps**_FLOOR_POWER, _FLOOR), rounding)


@_once
def column_norms(problem: Problem) -> Array:
    """The norm of each column of A, in the unknown's shape: exact if A knows it or has few rows, else within 15%."""
    A, rows = problem.A, problem.A.shape[0]
    if (norms := A.known_column_norms()) is None:
        probes = iter(np.eye(rows)) if rows <= _PROBES else _signs(rows, _PROBES)
        images = (A.adjoint(probe.reshape(A.out_shape).astype(problem.y.dtype)) for probe in probes)
        squares = sum(np.square(np.abs(image), dtype=float) for image in images)
        norms = np.sqrt(squares / (1 if rows <= _PROBES else _PROBES))
    return norms.reshape(problem.shape).astype(real_type(problem.dtype))


@_once
def group_norms(problem: Problem) -> Array:
    """The root mean square of the column norms in each group."""
    return problem.groups.norms(column_norms(problem)) / np.sqrt(problem.groups.sizes)


def column_norm(problem: Problem) -> float:
    """The root mean square of all the column norms, which takes far fewer probes. 1 for a zero operator."""
    return _probed(problem)[0]


def measurement_count(problem: Problem) -> int:
    """The number of rows of A that are not zero, as those outside a sampling mask may be."""
    return _probed(problem)[1]


def determined_groups(problem: Problem) -> float:
    """The number of groups, of the mean size, that hold as many real unknowns as there are real equations."""
    per_unknown, per_measurement = _parts(problem)
    equations = max(measurement_count(problem) * per_measurement - problem.groups.unpenalised * per_unknown, 1)
    return equations / (per_unknown * float(problem.groups.sizes.mean()))


@_once
def _probed(problem: Problem) -> tuple[float, int]:
    A, rng = problem.A, np.random.default_rng(0)
    rows = int(np.count_nonzero(A.forward(rng.standard_normal(problem.shape).astype(problem.dtype)))) or 1
    if (norms := A.known_column_norms()) is not None:
        return norm(norms) / math.sqrt(A.shape[1]) or 1.0, rows
    probes = _signs(A.shape[1], min(1 + 4096 // rows, _PROBES))
    energies = [norm(A.forward(probe.reshape(problem.shape).astype(problem.dtype))) ** 2 for probe in probes]
    return math.sqrt(sum(energies) / len(energies) / A.shape[1]) or 1.0, rows


def _signs(size: int, count: int) -> Iterator[Array]:
    rng = np.random.default_rng(0)
    return (2.0 * rng.integers(2, size=size) - 1 for _ in range(count))


@_once
def pilot(problem: Problem) -> Pilot:
    """Follow the group lasso's path down while its predicted error falls. Bounds and overlaps are left out."""
    groups = problem.groups.entrywise() if problem.groups.overlapping else problem.groups
    plain = problem.replace(groups=groups, bounds=None)
    plain = plain.starting_from(empty_fit(plain))
    first, last = largest_weight(plain), smallest_weight(plain)
    if isinstance(problem.loss, Logistic | Poisson):
        last = max(last, _reach(plain, noise(problem), plain.groups.count))

    def iterate(weights: Iterator[float]) -> Iterator[Step]:
        return proximal_gradient(plain, (GroupNorm(plain.groups, weight) for weight in weights))

    best = _assessed(plain, plain.start(), first)
    for step in continuation(plain, iterate, first / 2, last):
        if step.details["settled"]:
            fit = _assessed(plain, step.x, step.details["threshold"])
            worthwhile = fit.error < (1 - _WORTHWHILE) * best.error
            best = fit if fit.error < best.error else best
            if fit.weight == last or not (worthwhile or fit.weight > first / 8):
                break
    best.x.flags.writeable = False
    return best


def _assessed(problem: Problem, x: Array, weight: float) -> Pilot:
    """Generalised cross-validation: the residual, inflated by the share of the measurements that the fit used up."""
    rows = measurement_count(problem)
    residual = norm(problem.loss.gradient(problem.A.forward(x), problem.y)) / math.sqrt(rows)
    norms = problem.groups.norms(x).astype(float)
    sizes, norms = _parts(problem)[0] * problem.groups.sizes[norms > 0], norms[norms > 0]
    spare = 1.0
    # An active group is free along itself, and partly so across. How much depends on the spare share in turn.
    for _ in range(12):
        shrinkage = weight / (column_norm(problem) ** 2 * spare)
        freedom = _parts(problem)[0] * problem.groups.unpenalised + float(
            np.sum(1 + (sizes - 1) * norms / (norms + shrinkage))
        )
        spare = (spare + max(1 - freedom / (_parts(problem)[1] * rows), 1 / rows)) / 2
    return Pilot(x, weight, residual / math.sqrt(spare), residual / spare)


def _parts(problem: Problem) -> tuple[int, int]:
    """The real numbers in one unknown, and in one measurement."""
    complex_data = not problem.real or np.iscomplexobj(problem.y) or problem.A.dtype.kind == "c"
    return 1 if problem.real else 2, 2 if complex_data else 1


def _reach(problem: Problem, level: float, active: int) -> float:
    """The norm of a group of Aᴴ·noise that at most the share active/count of the groups pass (a χ tail bound)."""
    per_unknown, per_measurement = _parts(problem)
    size = per_unknown * float(np.percentile(problem.groups.sizes, 95))
    tail = math.sqrt(2 * math.log(problem.groups.count / max(active, 1)))
    return level / math.sqrt(per_measurement) * column_norm(problem) * (math.sqrt(size) + tail)


@_once
def _significant_groups(problem: Problem) -> int:
    fit = pilot(problem)
    norms = problem.groups.norms(fit.x).astype(float)
    # Undo the shrinkage: what is left is the signal plus an error like Aᴴ·noise, for noise of the size `fit.error`.
    spare = (fit.noise / fit.error) ** 2 if fit.error else 1.0
    unshrunk = norms[norms > 0] * column_norm(problem) ** 2 + fit.weight / spare
    count = unshrunk.size
    for _ in range(5):
        count = int(np.count_nonzero(unshrunk > _reach(problem, fit.error, count)))
    return max(count, 1)
