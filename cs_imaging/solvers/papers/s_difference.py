"""The s-difference regularisation of Sun et al. (Signal Processing 168, 2020), and its three algorithms."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cs_imaging._arrays import Array, norm
from cs_imaging.errors import InputError, shape_text
from cs_imaging.groups import Groups
from cs_imaging.penalties import difference_bases as bases
from cs_imaging.penalties.base import RadialPenalty, Shrinker
from cs_imaging.penalties.difference import Difference, EuclideanDifference, L1L2Difference, SeparableDifference
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Solver, Step
from cs_imaging.solvers.least_squares import least_squares
from cs_imaging.solvers.options import option
from cs_imaging.solvers.papers import given_penalty
from cs_imaging.solvers.proximal_gradient import proximal_gradient, relative_change
from cs_imaging.solvers.thresholds import Thresholds

_BASES: dict[str, tuple[type[Difference], type[bases.Base]]] = {
    "l1": (SeparableDifference, bases.Absolute),
    "l2-squared": (SeparableDifference, bases.Square),
    "log-sum": (SeparableDifference, bases.LogSum),
    "mcp": (SeparableDifference, bases.MinimaxConcave),
    "scad": (SeparableDifference, bases.SmoothlyClipped),
    "l1-l2": (L1L2Difference, bases.Absolute),
    "l2": (EuclideanDifference, bases.Absolute),
    "huber-of-l2": (EuclideanDifference, bases.HuberBase),
    "log-of-l2": (EuclideanDifference, bases.LogSum),
    "mcp-of-l2": (EuclideanDifference, bases.MinimaxConcave),
    "scad-of-l2": (EuclideanDifference, bases.SmoothlyClipped),
}
# The default knee over the size that φ is applied to, and over SCAD's onset. It is Fan and Li's choice.
_KNEE_RATIO = 3.7
# The default coupling over the mean squared column norm. Less takes longer steps, each with more inner iterations.
_COUPLING = 0.3
# Each linear solve cuts its warm start's residual to this share. The errors then vanish as the iterates settle.
_REDUCTION = 0.1
# The default tolerance stops when an iteration moves x by this fraction of what the penalty takes off it.
_PRECISION = 0.02


@dataclass(frozen=True, kw_only=True)
class SDifference(Solver):
    """Minimise loss(Ax) + weight · (R(x) − R(xˢ)), where xˢ keeps the s largest groups of x (Sun et al.).

    The penalty is zero exactly when x has at most s non-zero groups, so the largest are never shrunk.
    """

    name = "s-difference"
    tunable = "weight"
    weights = ("sparsity", "counts", "knee", "onset", "floor")
    takes_any_loss = takes_unpenalised = True

    max_iter: int = option(5000, "Stop after this many iterations, inner ones included.", minimum=1)
    tol: float | None = option(  # type: ignore[assignment]
        None, "Stop when the relative change falls to this. Default: far below the noise.", minimum=0
    )
    sparsity: int | None = option(None, "s, the number that go free. Default: the problem's, or estimated.", minimum=0)
    weight: float | None = option(None, "Larger leaves less beside the s largest. Default: from the noise.", minimum=0)
    base: str | RadialPenalty = option("l1", "The function R. From Python, a RadialPenalty too.", choices=tuple(_BASES))
    counts: str = option("groups", "What s counts. rank: singular values.", choices=("groups", "entries", "rank"))
    algorithm: str = option("fbs", "Forward-backward splitting, or a DC method.", choices=("fbs", "pdca", "dca-admm"))
    knee: float | None = option(None, "Where a huber, log, mcp or scad base bends. Default: from the data.", above=0)
    onset: float | None = option(None, "Where a scad base starts to bend. Default: knee / 3.7.", above=0)
    l2_share: float = option(1.0, "The factor on ‖x‖₂ in the base l1-l2.", above=0, maximum=1)
    adaptive: bool = option(False, "Count s again in each iteration.")
    floor: float | None = option(None, "The adaptive s counts all above this size. Default: the noise's.", above=0)
    momentum: bool = option(True, "Extrapolate in fbs and pdca. false: the paper's steps, which always descend.")
    step: float | None = option(None, "The step length of fbs and pdca. Default: 1 / ‖A‖².", above=0)
    coupling: float | None = option(None, "The penalty of dca-admm. Default: from A's columns.", above=0)

    def steps(self, problem: Problem) -> Iterator[Step]:
        problem = self._started(self._seen(problem))
        x = problem.start()
        penalty = self._penalty(problem)
        earlier = penalty.sizes(x) if self.adaptive else np.empty(0)

        def shrinker() -> Shrinker:
            """For the next iteration: the penalty itself (equation 11), or its convex model at x (34 and 37)."""
            return penalty if self.algorithm == "fbs" else penalty.linearised(x)

        if self.algorithm == "dca-admm":
            iteration = self._alternating_directions(problem, shrinker)
        else:
            iteration = proximal_gradient(problem, iter(shrinker, None), step=self.step, momentum_limit=self.momentum)
        for step in iteration:
            x, count = step.x, penalty.count
            if self.adaptive:
                sizes = penalty.sizes(x)
                penalty, earlier = replace(penalty, count=self._recount(sizes, earlier, count)), sizes
            yield Step(x, step.change if penalty.count == count else None, details={"sparsity": count})

    def _alternating_directions(self, problem: Problem, model: Callable[[], Shrinker]) -> Iterator[Step]:
        """Minimise one convex model after another, each by ADMM (equation 42), warm-started from the last."""
        assert self.coupling is not None and self.tol is not None
        fitted = sparse = problem.start()
        multiplier = -problem.gradient(sparse) / self.coupling
        while True:
            convex, outer, solved = model(), sparse, False
            while not solved:
                previous, sparse = sparse, convex.prox(fitted + multiplier, 1 / self.coupling)
                multiplier = multiplier + fitted - sparse
                right = problem.back_projection + self.coupling * (sparse - multiplier)
                fitted = least_squares(problem, start=fitted, ridge=self.coupling, right=right, reduction=_REDUCTION)
                solved = max(relative_change(sparse, previous), relative_change(sparse, fitted)) <= self.tol
                yield Step(sparse, relative_change(sparse, outer) if solved else None)

    def _recount(self, sizes: Array, earlier: Array, count: int) -> int:
        """The rule at the end of section 6: all that reach the floor, or the least size that went free last time."""
        assert self.floor is not None
        free = np.sort(earlier)[earlier.size - count :]
        return int(np.count_nonzero(sizes >= free[free > 0].min(initial=self.floor)))

    def check(self, problem: Problem) -> None:
        super().check(problem if self.counts == "groups" else problem.replace(groups=None, sparsity=None))
        if self.algorithm == "dca-admm" and not problem.is_least_squares:
            raise InputError("dca-admm fits by least squares only. For other losses set algorithm to fbs or pdca.")
        if self.counts == "rank" and len(problem.shape) < 2:
            raise InputError(
                f"a rank needs a matrix, but the unknown is a vector of {shape_text(problem.shape)}. "
                "Give the operator that shape, as in Matrix(A, in_shape=(rows, columns))."
            )
        if self.counts == "rank" and self.sparsity is None and problem.sparsity is None:
            raise InputError("s-difference does not estimate a rank. Give it as sparsity.")
        if self.counts == "rank" and problem.groups.unpenalised:
            raise InputError("a rank is of the whole matrix, so no entry can be unpenalised. Leave out the groups.")
        if not isinstance(self.base, str):
            self._check_given_base(self.base, self._seen(problem))

    def _check_given_base(self, base: RadialPenalty, problem: Problem) -> None:
        """Proposition 6 holds for any rising function, and the DC methods split a convex or a concave one."""
        given_penalty.require_radial(self.name, base, problem.groups)
        if np.ndim(base.weight) or self.knee is not None or self.onset is not None:
            raise InputError("a base that is an object takes one weight for all groups, and neither knee nor onset.")
        size = self._typical_size(problem)
        given_penalty.require_rising(self.name, base, size)
        concave = given_penalty.is_concave(base, size) and given_penalty.has_finite_slope(base, size)
        if self.algorithm != "fbs" and not (concave or given_penalty.is_convex(base, size)):
            raise InputError(
                f"{self.algorithm} needs a base that is convex, or concave with a finite slope at 0, "
                f"which {type(base).__name__} is not. Set algorithm to fbs."
            )

    def options_for(self, thresholds: Thresholds) -> dict[str, Any]:
        known = thresholds.problem.sparsity
        options: dict[str, Any] = {"sparsity": thresholds.groups_above(thresholds.cap) if known is None else known}
        if self.base == "l1" and self.counts == "groups":
            options["weight"] = thresholds.lipschitz * thresholds.firm
        return options

    def resolve(self, problem: Problem) -> Self:
        problem = self._seen(problem)
        solver = replace(self, sparsity=estimates.sparsity(problem) if self.sparsity is None else self.sparsity)
        if self.algorithm == "dca-admm":
            solver = replace(solver, coupling=self.coupling or _COUPLING * estimates.column_norm(problem) ** 2)
        else:
            solver = replace(solver, step=self.step or problem.step)
        shape = self._shape_options()
        if None in (self.weight, self.tol, shape.get("knee", 0)) or (self.adaptive and self.floor is None):
            solver = solver._with_defaults_from_noise(problem)
        if "onset" in shape and solver.knee is not None:
            if self.onset is not None and self.onset >= solver.knee:
                raise InputError(f"the onset ({self.onset:g}) must lie below the knee ({solver.knee:g}). Lower it.")
            solver = replace(solver, onset=self.onset or solver.knee / _KNEE_RATIO)
        return solver

    def _with_defaults_from_noise(self, problem: Problem) -> Self:
        assert self.sparsity is not None
        solver, count, gain = self, self.sparsity, estimates.column_norm(problem) ** 2
        if self.counts == "rank":
            aliasing = np.linalg.svd(problem.gradient(0 * problem.start()).reshape(problem.shape[0], -1))[1]
            threshold = float(aliasing[min(count, aliasing.size - 1)])
        else:
            threshold = estimates.noise_threshold(problem)
        small, large = threshold / gain or 1.0, norm(self._started(problem).start()) or 1.0
        if "knee" in self._shape_options():
            of_whole = isinstance(self.base, str) and _BASES[self.base][0] is EuclideanDifference
            solver = replace(solver, knee=self.knee or _KNEE_RATIO * (large if of_whole else small))
        if self.weight is None:
            penalty = solver._penalty(problem)
            if isinstance(self.base, str) or penalty.base.convex:
                weight = threshold / (float(penalty.slopes(np.array([large]), np.array([small]))[1][0]) or 1)
            else:  # it may be flat at the size of the noise, as a count is. Then one step must clear such a group
                curvature = gain if given_penalty.has_finite_slope(penalty.base, small) else 1 / problem.step
                weight = curvature * given_penalty.zeroing_strength(penalty.base, small)
            solver = replace(solver, weight=weight)
        if self.tol is None:
            wanted = min(
                _PRECISION * problem.step * threshold * max(count, 1) ** 0.5 / large, 1e-8 * problem.groups.size
            )
            solver = replace(solver, tol=max(wanted, 10 * float(np.finfo(problem.dtype).eps), 1e-10))
        return replace(solver, floor=self.floor or small) if self.adaptive else solver

    def _shape_options(self) -> dict[str, Any]:
        """Those of knee and onset that the base has."""
        base = _BASES[self.base][1] if isinstance(self.base, str) else None
        shape = {"knee": self.knee, "onset": self.onset or (self.knee and self.knee / _KNEE_RATIO)}
        return {name: value for name, value in shape.items() if hasattr(base, name)}

    def _typical_size(self, problem: Problem) -> float:
        return problem.step * estimates.largest_weight(problem) or 1.0

    def _seen(self, problem: Problem) -> Problem:
        return estimates.without_groups(problem) if self.counts == "entries" else problem

    def _started(self, problem: Problem) -> Problem:
        if problem.has_start:
            return problem
        if self.counts == "rank":
            return problem.starting_from(-problem.step * problem.gradient(problem.start()))
        return problem.starting_from(estimates.first_guess(problem))

    def _penalty(self, problem: Problem) -> Difference:
        assert self.sparsity is not None
        groups: Groups | None = None if self.counts == "rank" else problem.groups
        if not isinstance(self.base, str):
            size = self._typical_size(problem)
            wrapper = bases.FromConvexPenalty if given_penalty.is_convex(self.base, size) else bases.FromPenalty
            wrapped = wrapper(problem.groups, penalty=self.base, size=size)
            return SeparableDifference(groups, wrapped, self.sparsity, self.weight or 0.0)
        kind, base = _BASES[self.base]
        share = {"l2_share": self.l2_share} if kind is L1L2Difference else {}
        return kind(groups, base(problem.groups, **self._shape_options()), self.sparsity, self.weight or 0.0, **share)
