"""`auto`: which method runs when the user names none."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cs_imaging import holdout, remarks
from cs_imaging._arrays import Array, norm
from cs_imaging.methods.default.methods import EFFORTS
from cs_imaging.methods.lookup import find_solver
from cs_imaging.methods.transformed.transforms import NamedTransform
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Result, Solver, Status, Step
from cs_imaging.solvers.options import option

# The factors on the patch threshold that the best effort tries.
_STRENGTHS = (1.0, 0.75, 1.3)
# A residual below this fraction of ‖y‖ is rounding, and needs no second opinion.
_EXACT = 1e-5
# An unknown may be an image if two of its axes are at least this long.
_MIN_SIDE = 8
# It is an image's coefficients instead if the largest 15% of Aᴴy's entries hold this fraction of its energy.
_CONCENTRATED = 0.96
# It is an image if several coils see it, or if an image method's held-out error is below this fraction of the lasso's.
_CLEARLY_BETTER = 0.9
# A picture of up to this many unknowns is tried for exact sparsity. Beyond, the search would take too long.
_MAX_EXACT_UNKNOWNS = 2**15
# A basis is judged by the first result's spread in it, Σ√‖(Wx)_g‖. Those within _NEAR_TIE of the least may be tried.
_BASES = {"none": ("none", None), "haar": ("wavelet", "haar"), "db4": ("wavelet", None)}
_NEAR_TIE = 1.1
# A photograph has the same spread in any wavelet at any shift: 0.95 to 1.1 of that in db4 after a shift by one pixel.
# So a basis is tried only if its spread is below this fraction of that control,
_SPARSER_THAN_CONTROL = 0.93
# or if the picture is no photograph, whose pixels have more than this multiple of it.
_PHOTOGRAPH_PIXELS = 1.9
# Exact recovery leaves ‖Ax − y‖ ≤ max(_NOISE_MARGIN · ‖noise‖, _ROUNDING · ‖y‖).
_NOISE_MARGIN = 1.1
_ROUNDING = 1e-4


@dataclass(frozen=True, kw_only=True)
class Auto(Solver):
    """Choose among wavelet-groups, patch-groups, group-l0 and group-lasso, from the data."""

    name = "auto"
    takes_bounds = takes_any_loss = takes_overlap = takes_unpenalised = runs_on_device = True

    effort: str = option(
        "normal", "On images: fast takes 3/4 of the time, best five times.", choices=("fast", "normal", "best")
    )

    def for_images(self) -> Solver:
        """The method for an unknown that is an image, and so not sparse itself."""
        return EFFORTS[self.effort].with_options(**self._limits)

    def trials(self) -> list[Solver]:
        """Quick methods that differ in their `strength`, among which held-out samples choose for a scan."""
        quick = replace(self, effort="normal").for_images()
        return [quick.with_options(strength=each) for each in _STRENGTHS if self.effort == "best"]

    def in_frame(self, fitted: bool) -> Solver:
        """The method in a redundant transform. Only in one that is fitted to the image do concave penalties win."""
        _leave_unused(self.effort)
        return find_solver("dc-extrapolation" if fitted else "group-lasso", **self._limits)

    def resolve(self, problem: Problem) -> Solver:
        """The method for an unknown that may be sparse itself."""
        return SparseOrNot(effort=self.effort, **self._limits)

    def steps(self, problem: Problem) -> Iterator[Step]:
        return self.resolve(problem).steps(problem)

    @property
    def tries_exact_recovery(self) -> bool:
        return self.effort != "fast"

    @property
    def _limits(self) -> dict[str, Any]:
        """Those that the user set. Otherwise the chosen method keeps its own."""
        return {name: value for name, value in self.given.items() if name in ("max_iter", "tol")}


@dataclass(frozen=True, kw_only=True)
class SparseOrNot(Solver):
    """Try group-l0, and hand over unless it finds a sparse signal that predicts the data better than group lasso.

    A signal that a reweighted fit finds goes to dc-line-search, as overlaps do. An image goes to the method for
    images, and anything else to group lasso. Group-l0's result is clipped to any bounds.
    """

    name = "auto"
    takes_bounds = takes_any_loss = takes_overlap = takes_unpenalised = runs_on_device = True

    max_iter: int = option(5000, "Stop after this many iterations, of all methods together.", minimum=1)
    tol: float | None = option(None, "Default: the chosen method's.", minimum=0)  # type: ignore[assignment]
    effort: str = option("normal", "If the unknown turns out to be an image.", choices=tuple(EFFORTS))

    def steps(self, problem: Problem) -> Iterator[Step]:
        may_be_image = _may_be_image(problem)
        if not may_be_image:
            _leave_unused(self.effort)
        is_scan = may_be_image and problem.A.detector_count > 1
        if not (problem.groups.overlapping or is_scan):
            for step in self._steps_of("group-l0", problem):
                x = step.x if problem.bounds is None else np.clip(step.x, *problem.bounds)
                if step.status is None or (step.status is Status.CONVERGED and _is_believable(problem, x)):
                    yield replace(step, x=x)
        if problem.groups.overlapping or (not is_scan and estimates.sharp_fit(problem)):
            yield from self._steps_of("dc-line-search", problem)
        elif is_scan or (may_be_image and _is_image(problem)):
            remarks.note("The unknown is not sparse itself, so it was recovered as an image.")
            yield from self._steps_of(EFFORTS[self.effort], problem)
        else:
            yield from self._steps_of("group-lasso", problem)

    def _steps_of(self, method: str | Solver, problem: Problem) -> Iterator[Step]:
        limits = {"max_iter": self.max_iter} | ({} if self.tol is None else {"tol": self.tol})
        solver = find_solver(method, **limits).resolve(problem)
        return (replace(step, solver=step.solver or solver) for step in solver.steps(problem))


def _leave_unused(effort: str) -> None:
    if effort != "normal":
        remarks.warn(f"effort={effort} is not used: it is for an image with no transform given. Leave one of them out.")


def _is_believable(problem: Problem, x: Array) -> bool:
    """Whether a least-squares fit leaves no more than the stated noise, and predicts better than the group lasso."""
    residual = norm(problem.A.forward(x) - problem.y)
    if residual <= _EXACT * norm(problem.y) or not problem.is_least_squares:
        return problem.is_least_squares or problem.bounds is None
    given, active = estimates.equations(problem), np.count_nonzero(problem.groups.norms(x))
    spare = max(1 - active / estimates.determined_groups(problem), 1 / given.count)
    noise = given.residual(problem.A.forward(x)) / math.sqrt(spare)
    if problem.noise is not None and noise > estimates.MISFIT_MARGIN * problem.noise:
        return False
    return noise / math.sqrt(spare) <= estimates.rough_fit(problem).error


def _may_be_image(problem: Problem) -> bool:
    has_shape = sum(length >= _MIN_SIDE for length in problem.shape) >= 2 and len(problem.shape) <= 5
    is_open = problem.sparsity is None and (problem.axes is not None or not problem.has_groups)
    if not (has_shape and is_open and problem.is_least_squares and problem.bounds is None and problem.responses == 1):
        return False
    moduli = np.sort(np.abs(problem.back_projection), axis=None)
    return norm(moduli[-round(0.15 * moduli.size) :]) < math.sqrt(_CONCENTRATED) * norm(moduli)


def _is_image(problem: Problem) -> bool:
    """Whether the method for images predicts held-out measurements better than group lasso does."""
    if problem.y.size < 2:
        return False
    split = holdout.split(problem)
    with remarks.collected():
        *_, image = Auto(effort="fast").for_images().steps(split.fitted)
    return split.error(image.x) < _CLEARLY_BETTER * split.error(estimates.rough_fit(split.fitted).x)


def promising_bases(problem: Problem, result: Result) -> list[str]:
    """The values of `wavelet` in which a picture with this first result may be exactly sparse, likeliest first."""
    # Local measurements, such as pixels, never pin down a sparse picture exactly.
    if result.status is not Status.COMPLETED or problem.A.shape[1] > _MAX_EXACT_UNKNOWNS or problem.A.is_local:
        return []

    def spread(name: str, image: Array) -> float:
        W, groups = NamedTransform(*_BASES[name]).basis(problem.layout)
        return float(np.sqrt(groups.norms(W.forward(image))).sum())

    spreads = {name: spread(name, result.x) for name in _BASES}
    control = spread("db4", np.roll(result.x, 1, problem.layout.positions("y", "x")))
    limit = _NEAR_TIE * min(spreads.values())
    if spreads["none"] > _PHOTOGRAPH_PIXELS * control:
        limit = min(limit, _SPARSER_THAN_CONTROL * control)
    return [name for name in sorted(spreads, key=spreads.__getitem__) if spreads[name] <= limit]


def is_exact(problem: Problem, result: Result) -> bool:
    """Whether a sparse method found its support, and left nothing but the stated noise."""
    allowed = max(_NOISE_MARGIN * (problem.noise or 0) * math.sqrt(problem.y.size), _ROUNDING * norm(problem.y))
    return result.status is Status.CONVERGED and norm(problem.A.forward(result.x) - problem.y) <= allowed
