"""The s-difference regularisation of Sun et al. (Signal Processing 168, 2020), and its three algorithms."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cs_imaging._arrays import Array, norm
from cs_imaging.errors import InputError, shape_text
from cs_imaging.groups import Groups
from cs_imaging.penalties import difference_bases as bases
from cs_imaging.penalties.base import Shrinker
from cs_imaging.penalties.difference import Difference, L1L2Difference, NormDifference, SeparableDifference
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Solver, Step
from cs_imaging.solvers.least_squares import least_squares
from cs_imaging.solvers.options import option
from cs_imaging.solvers.proximal_gradient import proximal_gradient, relative_change

_BASES: dict[str, tuple[type[Difference], type[bases.Base]]] = {
    "l1": (SeparableDifference, bases.Absolute),
    "l2-squared": (SeparableDifference, bases.Square),
    "log-sum": (SeparableDifference, bases.LogSum),
    "mcp": (SeparableDifference, bases.MinimaxConcave),
    "scad": (SeparableDifference, bases.SmoothlyClipped),
    "l1-l2": (L1L2Difference, bases.Absolute),
    "l2": (NormDifference, bases.Absolute),
    "huber-of-l2": (NormDifference, bases.Huber),
    "log-of-l2": (NormDifference, bases.LogSum),
    "mcp-of-l2": (NormDifference, bases.MinimaxConcave),
    "scad-of-l2": (NormDifference, bases.SmoothlyClipped),
}
# The default knee over the size that φ is applied to, and over SCAD's onset. It is Fan and Li's choice.
_KNEE_RATIO = 3.7
# The default coupling over the mean squared column norm. Less takes longer steps, each with more inner iterations.
_COUPLING = 0.3
# Each linear solve cuts its warm start's residual to this share. The errors then vanish as the iterates settle.
_REDUCTION = 0.1
# The default tolerance stops when an iteration moves x by this share of what the penalty takes off it.
_PRECISION = 0.02


@dataclass(frozen=True, kw_only=True)
class SDifference(Solver):
    """Minimise loss(Ax) + weight · (R(x) − R(xˢ)), where xˢ keeps the s largest groups of x (Sun et al.).

    The penalty is zero exactly when x has at most s non-zero groups, so the largest are never shrunk.
    """

    name = "s-difference"
    tunable = "weight"
    takes_any_loss = True

    max_iter: int = option(5000, "Stop after this many iterations, inner ones included.", minimum=1)
    tol: float | None = option(  # type: ignore[assignment]
        None, "Stop when the relative change falls to this. Default: far below the noise.", minimum=0
    )
    sparsity: int | None = option(None, "s, the number that go free. Default: the problem's, or estimated.", minimum=0)
    weight: float | None = option(None, "Larger leaves less beside the s largest. Default: from the noise.", minimum=0)
    base: str = option("l1", "The function R.", choices=tuple(_BASES))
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
        earlier = penalty.sizes(x)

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

    def resolve(self, problem: Problem) -> Self:
        problem = self._seen(problem)
        count = estimates.sparsity(problem) if self.sparsity is None else self.sparsity
        solver = replace(self, sparsity=count)
        gain = estimates.column_norm(problem) ** 2
        if self.algorithm == "dca-admm":
            solver = replace(solver, coupling=self.coupling or _COUPLING * gain)
        else:
            solver = replace(solver, step=self.step or problem.step)
        if self.counts == "rank":
            aliasing = np.linalg.svd(problem.gradient(0 * problem.start()).reshape(problem.shape[0], -1))[1]
            threshold = float(aliasing[min(count, aliasing.size - 1)])
        else:
            threshold = estimates.noise_threshold(problem)
        small, large = threshold / gain or 1.0, norm(self._started(problem).start()) or 1.0
        kind, base = _BASES[self.base]
        if hasattr(base, "knee"):
            solver = replace(solver, knee=self.knee or _KNEE_RATIO * (large if kind is NormDifference else small))
        if hasattr(base, "onset") and solver.knee is not None:
            if self.onset is not None and self.onset >= solver.knee:
                raise InputError(f"the onset ({self.onset:g}) must lie below the knee ({solver.knee:g}). Lower it.")
            solver = replace(solver, onset=self.onset or solver.knee / _KNEE_RATIO)
        if self.weight is None:
            slope = float(solver._penalty(problem).slopes(np.array([large]), np.array([small]))[1][0])
            solver = replace(solver, weight=threshold / (slope or 1))
        if self.tol is None:
            wanted = min(
                _PRECISION * problem.step * threshold * max(count, 1) ** 0.5 / large, 1e-8 * problem.groups.size
            )
            solver = replace(solver, tol=max(wanted, 10 * float(np.finfo(problem.dtype).eps), 1e-10))
        return replace(solver, floor=self.floor or small) if self.adaptive else solver

    def _seen(self, problem: Problem) -> Problem:
        return estimates.without_groups(problem) if self.counts == "entries" else problem

    def _started(self, problem: Problem) -> Problem:
        if problem.has_start:
            return problem
        if self.counts == "rank":
            return problem.starting_from(-problem.step * problem.gradient(problem.start()))
        return problem.starting_from(estimates.pilot(problem).x)

    def _penalty(self, problem: Problem) -> Difference:
        assert self.sparsity is not None
        kind, base = _BASES[self.base]
        shape = {name: getattr(self, name) for name in ("knee", "onset") if hasattr(base, name)}
        share = {"l2_share": self.l2_share} if kind is L1L2Difference else {}
        groups: Groups | None = None if self.counts == "rank" else problem.groups
        return kind(groups, base(problem.groups, **shape), self.sparsity, self.weight or 0.0, **share)
