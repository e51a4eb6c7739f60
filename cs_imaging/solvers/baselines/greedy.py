"""Baselines that choose a support and fit it by least squares: group OMP, GPDASC and accelerated IHT."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cs_imaging._arrays import Array, norm
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Solver, Status, Step
from cs_imaging.solvers.baselines.penalised import Baseline
from cs_imaging.solvers.least_squares import least_squares
from cs_imaging.solvers.options import option
from cs_imaging.solvers.proximal_gradient import relative_change
from cs_imaging.solvers.support.selection import at_most
from cs_imaging.solvers.thresholds import Thresholds

# A support may spend this share of the equations. Beyond it, least squares amplifies the noise more than it explains.
_FULLEST = 0.6
# While the support grows, each fit cuts its warm start's gradient by the factor _REDUCTION, in at most _MOST_STEPS.
_REDUCTION = 0.01
_MOST_STEPS = 10


@dataclass(frozen=True, kw_only=True)
class Greedy(Solver):
    """Grows a support until the residual is as small as the noise, or `Problem.sparsity` groups are in it."""

    tunable = "radius"
    takes_unpenalised = True
    takes_frames = False  # a frame has far too many groups to add a few at a time

    max_iter: int = option(5000, "Stop after this many iterations.", minimum=1)
    tol: float = option(1e-8, "The relative accuracy of the last least-squares fit.", minimum=0)
    radius: float | None = option(None, "Stop at this norm of the residual. Default: the noise's.", minimum=0)

    def resolve(self, problem: Problem) -> Solver:
        if self.radius is not None:
            return self
        if problem.sparsity is not None:
            return replace(self, radius=0.0)
        return replace(self, radius=estimates.noise(problem) * math.sqrt(estimates.measurement_count(problem)))

    def capacity(self, problem: Problem) -> int:
        """The most groups that the support may hold."""
        if problem.sparsity is not None:
            return problem.sparsity
        return min(math.ceil(_FULLEST * estimates.determined_groups(problem)), problem.groups.count)

    def fit(self, problem: Problem, active: Array, start: Array) -> tuple[Step, Array]:
        """Least squares on the active groups, as a step that says whether to stop, and Aᴴ of its residual."""
        assert self.radius is not None
        x = least_squares(problem, active, start=start, reduction=_REDUCTION, max_iter=_MOST_STEPS)
        residual = problem.y - problem.A.forward(x)
        descent, count = problem.adjoint(residual), int(np.count_nonzero(active))
        nothing_left = problem.groups.norms(descent).max() <= estimates.smallest_weight(problem)
        details = {"groups": count, "residual": norm(residual)}
        if not (nothing_left or norm(residual) <= self.radius or count >= self.capacity(problem)):
            return Step(x, details=details), descent
        return Step(
            least_squares(problem, active, start=x, tol=self.tol), status=Status.CONVERGED, details=details
        ), descent


def per_unit_column(problem: Problem, sizes: Array, columns: Array) -> Array:
    """Each group's size over its columns' norm, and 0 for a group that no measurement sees."""
    return np.divide(sizes, columns, out=np.zeros(problem.groups.count), where=columns > 0)


# An image has thousands of groups, so a large support grows by one part in this many. More parts take longer.
_PARTS = 10


@dataclass(frozen=True, kw_only=True)
class GroupOMP(Greedy):
    """Add the group that best matches the residual, and fit again (Eldar, Kuppinger and Bölcskei, 2010)."""

    name = "group-omp"

    one_by_one: int = option(200, "Beyond this many groups, several join at a time.", minimum=0)

    def steps(self, problem: Problem) -> Iterator[Step]:
        columns, x = estimates.group_norms(problem), problem.start()
        active = problem.groups.norms(x) > 0
        while True:
            step, descent = self.fit(problem, active, x)
            yield step
            x, count = step.x, step.details["groups"]
            joining = min(1 + max(count - self.one_by_one, 0) // _PARTS, self.capacity(problem) - count)
            matches = np.where(active, -1, per_unit_column(problem, problem.groups.norms(descent), columns))
            active[np.argpartition(matches, -joining)[-joining:]] = True


@dataclass(frozen=True, kw_only=True)
class GPDASC(Greedy):
    """Minimise ½‖Ax − y‖² + λ · (the number of non-zero groups) for a falling λ (Jiao, Jin and Lu, 2017).

    Each group is scaled by the norm of its columns, which are taken to be orthogonal.
    """

    name = "gpdasc"

    decay: float = option(0.8, "Each λ over the last. Nearer 1 follows the path more closely.", above=0, below=1)
    inner_iter: int = option(2, "The most updates of the active set for each λ.", minimum=1)

    def steps(self, problem: Problem) -> Iterator[Step]:
        groups, columns, x = problem.groups, estimates.group_norms(problem).astype(float), problem.start()
        active = groups.norms(x) > 0
        step, descent = self.fit(problem, active, x)
        yield step
        threshold = float(per_unit_column(problem, groups.norms(descent), columns).max())
        while threshold > 0:
            threshold *= math.sqrt(self.decay)
            for _ in range(self.inner_iter):
                sizes = per_unit_column(problem, groups.norms(groups.scale(step.x, columns**2) + descent), columns)
                previous, active = active, at_most(self.capacity(problem), sizes > threshold, sizes)
                step, descent = self.fit(problem, active, step.x)
                yield step
                if np.array_equal(active, previous):
                    break


# Conjugate-gradient steps on the support after each threshold. More need fewer iterations, each dearer.
_REFINEMENTS = 3
# A step that changes the support must be this fraction of the longest that is sure to descend.
_SAFETY = 0.99


@dataclass(frozen=True, kw_only=True)
class AIHT(Baseline):
    """Minimise ‖Ax − y‖ over the x with `sparsity` non-zero entries, by accelerated IHT (Blumensath, 2012)."""

    name = "aiht"
    tunable = "sparsity"
    entrywise = takes_overlap = True

    sparsity: int | None = option(None, "The number of non-zero entries. Default: from the problem.", minimum=0)

    def options_for(self, thresholds: Thresholds) -> dict[str, Any]:
        entries = float(thresholds.problem.groups.sizes.mean())
        return {"sparsity": round(thresholds.groups_above(thresholds.hard) * entries)}

    def resolve(self, problem: Problem) -> Solver:
        problem = self.seen(problem)
        sparsity = estimates.sparsity(problem) if self.sparsity is None else self.sparsity
        tol = self.tolerance(problem, estimates.noise_threshold(problem)) if self.tol is None else self.tol
        return replace(self, sparsity=sparsity, tol=tol)

    def steps(self, problem: Problem) -> Iterator[Step]:
        assert self.sparsity is not None
        problem = self.seen(problem)
        keep_largest = problem.groups.keep_largest
        x = keep_largest(estimates.first_guess(problem), self.sparsity)
        while True:
            descent = -problem.gradient(x)
            step = _exact_step(problem, descent * (x != 0) if x.any() else keep_largest(descent, self.sparsity))
            while True:
                trial = keep_largest(x + step * descent, self.sparsity)
                same_support = np.array_equal(trial != 0, x != 0)
                if same_support or step <= problem.step or not step > _SAFETY * _exact_step(problem, trial - x):
                    break
                step /= 2
            previous, x = x, least_squares(problem, trial != 0, start=trial, max_iter=_REFINEMENTS)
            yield Step(x, change=relative_change(x, previous))


def _exact_step(problem: Problem, direction: Array) -> float:
    """One over the loss's curvature along a direction."""
    image = norm(problem.A.forward(direction))
    return (norm(direction) / image) ** 2 if image else problem.step
