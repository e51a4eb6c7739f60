"""The group lasso, with its duality gap, its path and three rules for its weight."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging import holdout
from cs_imaging._arrays import inner
from cs_imaging.errors import InputError
from cs_imaging.groups import Groups
from cs_imaging.penalties.base import Penalty
from cs_imaging.penalties.group import GroupNorm, soft_threshold
from cs_imaging.penalties.overlapping import OverlappingGroupNorm
from cs_imaging.penalties.sparse_group import SparseGroupNorm
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Result, Solver, Status, Step
from cs_imaging.solvers.baselines.penalised import PenalisedSolver
from cs_imaging.solvers.least_squares import least_squares
from cs_imaging.solvers.loop import run
from cs_imaging.solvers.options import option
from cs_imaging.solvers.regression.posing import posed

# The gap costs as much as an iteration, so it is found once in this many, and at the end.
_GAP_INTERVAL = 10
# Each weight of the default path over the last. Nearer 1 gives a finer path.
_PATH_RATIO = 0.5
_FOLDS = 5


@dataclass(frozen=True, kw_only=True)
class GroupLasso(PenalisedSolver):
    """Minimise loss(Ax) + weight · Σ‖x_g‖₂ + l1_weight · ‖x‖₁ by FISTA (Beck and Teboulle, 2009).

    Groups may overlap: an entry is then zero if any of its groups is. For least squares with no bounds or overlaps,
    the history holds the duality `gap` of every tenth iteration and of the last. It bounds how far the objective is
    above its minimum, as a share of the objective.
    """

    name = "group-lasso"
    convex = takes_bounds = takes_any_loss = takes_overlap = takes_analysis = True
    weights = ("l1_weight", "weight_from")

    weight_from: str | None = option(
        None,
        "The rule for the default weight. Default: gcv (generalised cross-validation), or noise with debias.",
        choices=("gcv", "noise", "cross-validation"),
    )
    l1_weight: float = option(0.0, "The weight of ‖x‖₁, for the sparse group lasso.", minimum=0)
    debias: bool = option(False, "End with least squares on the support.")
    max_gap: float | None = option(None, "Stop when the relative duality gap falls to this, not by tol.", minimum=0)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if (self.debias or self.max_gap is not None) and not _is_plain(problem):
            raise InputError("debias and max_gap are for least squares with no bounds. Leave them out.")
        if self.max_gap is not None and problem.groups.overlapping:
            raise InputError("max_gap needs groups that do not overlap. Use tol.")

    def resolve(self, problem: Problem) -> Solver:
        if self.weight is None and self.weight_from is None:
            return replace(self, weight_from="noise" if self.debias else "gcv").resolve(problem)
        return super().resolve(problem)

    def default_weight(self, problem: Problem) -> float:
        if self.weight_from == "noise":
            return estimates.noise_threshold(problem, estimates.noise(problem))
        if self.weight_from == "cross-validation":
            return self._cross_validated(problem)
        return super().default_weight(problem) * _overlap_factor(problem.groups)

    def steps(self, problem: Problem) -> Iterator[Step]:
        for iteration, step in enumerate(super().steps(problem), start=1):
            at_rest = step.change is not None and step.change <= (self.tol or 0) and self.max_gap is None
            if not (at_rest or iteration % _GAP_INTERVAL == 0 or iteration == self.max_iter):
                yield step if self.max_gap is None else replace(step, change=None)
                continue
            step = self._assessed(problem, step)
            if self.max_gap is not None:
                at_rest, step = step.details["gap"] <= self.max_gap, replace(step, change=None)
            if at_rest:
                x = least_squares(problem, step.x != 0, start=step.x) if self.debias else step.x
                step = replace(step, x=x, status=Status.CONVERGED)
            yield step

    def path(self, problem: Problem, weights: Iterable[float] | None = None) -> Iterator[Result]:
        """Yield the result for each weight, each started from the last, so give the largest weight first.

        By default the weight halves, from the least that gives zero down to the limit of the precision.

        >>> path = GroupLasso().path(Problem(np.eye(2), [3.0, 1.0]), [2, 0.5])
        >>> [result.x.round(6).tolist() for result in path]
        [[1.0, 0.0], [2.5, 0.5]]
        """
        x = problem.start()
        for weight in _falling_weights(posed(problem, keep_objective=True)) if weights is None else weights:
            result = run(problem.starting_from(x), replace(self, weight=weight))
            x = result.x
            yield result

    def _cross_validated(self, problem: Problem) -> float:
        """The weight that best predicts held-out measurements. The search ends two weights past the best."""
        splits, weights = holdout.folds(problem, _FOLDS), _falling_weights(problem)
        rough = replace(self, tol=None, max_gap=None)
        errors: list[float] = []
        for results in zip(*(rough.path(split.fitted, weights) for split in splits), strict=True):
            errors.append(sum(split.error(result.x) for split, result in zip(splits, results, strict=True)))
            if len(errors) - np.argmin(errors) > 2:
                break
        return weights[np.argmin(errors)]

    def shrinker(self, problem: Problem, weight: float) -> Penalty:
        if problem.groups.overlapping:
            return OverlappingGroupNorm(problem.groups, weight, self.l1_weight, problem.bounds)
        if self.l1_weight or problem.bounds is not None:
            entry_weight = self.l1_weight * problem.groups.penalised if problem.groups.unpenalised else self.l1_weight
            return SparseGroupNorm(problem.groups, entry_weight, weight, bounds=problem.bounds)
        return GroupNorm(problem.groups, weight)

    def _assessed(self, problem: Problem, step: Step) -> Step:
        """The step with its objective and, where there is one, its gap."""
        assert self.weight is not None
        loss, penalty = problem.value(step.x), self.shrinker(problem, self.weight).value(step.x)
        # With unpenalised entries the gap takes a least-squares fit, so it is found only when asked for.
        groups = problem.groups
        if not _is_plain(problem) or groups.overlapping or (groups.unpenalised and self.max_gap is None):
            return replace(step, objective=loss + penalty)
        # The dual point is the residual, scaled down until no group of its back-projection passes the threshold.
        # It must also be orthogonal to the unpenalised columns, so those are fitted first.
        x = estimates.with_unpenalised_fitted(problem, step.x)
        descent, least = -problem.gradient(x), problem.value(x) if problem.groups.unpenalised else loss
        excess = float(problem.groups.norms(soft_threshold(descent, self.l1_weight)).max())
        scale = 1.0 if excess <= self.weight else max(self.weight / excess, self.l1_weight / float(abs(descent).max()))
        gap = loss - least + (1 - scale) ** 2 * least + penalty - scale * inner(descent, x)
        return replace(step, objective=loss + penalty, details=step.details | {"gap": gap / (loss + penalty or 1)})


def _is_plain(problem: Problem) -> bool:
    return problem.is_least_squares and problem.bounds is None


def _overlap_factor(groups: Groups) -> float:
    """The weight that pulls on an entry as hard as a weight of 1 on entries does. The pilot fits overlaps that way."""
    if not groups.overlapping:
        return 1.0
    return (groups.size - groups.unpenalised) / float(np.sqrt(groups.sizes).sum())


def _falling_weights(problem: Problem) -> list[float]:
    weights = [estimates.largest_weight(problem)]
    while _PATH_RATIO * weights[-1] > estimates.smallest_weight(problem):
        weights.append(_PATH_RATIO * weights[-1])
    return weights
