"""The two DC algorithms of Li, Bian and Toh (SIAM J. Optim. 32, 2022) for sparse group ℓ0 problems.

Both minimise, within the problem's bounds,

    loss(Ax) + l1_weight · ‖x‖₁ + entry_weight · ‖x‖₀ + group_weight · Σ factor_g · [x_g ≠ 0]

through a capped relaxation that has the same minimisers once its cap is small. Our least squares has a factor ½ that
the paper's lacks, so the paper's weights are twice ours.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from cs_imaging._arrays import Array, inner, norm
from cs_imaging.errors import InputError
from cs_imaging.penalties.base import RadialPenalty
from cs_imaging.penalties.concave import Capped
from cs_imaging.penalties.group import GroupCount, GroupNorm
from cs_imaging.penalties.sparse_group import CappedSparseGroup, Sizes
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Solver, Step
from cs_imaging.solvers.options import option
from cs_imaging.solvers.papers.given_penalty import require_radial
from cs_imaging.solvers.papers.point import Point
from cs_imaging.solvers.proximal_gradient import nesterov_momentum
from cs_imaging.solvers.thresholds import Thresholds

# The default weight over the one whose hard threshold is the noise's. Lower keeps more weak groups, and more noise.
_WEIGHT_SHARE = 0.5
# The default entry weight over the group weight. Higher finds more zeros within groups, and drops more weak entries.
_ENTRY_SHARE = 0.02
# Continuation ends at this share of the balanced cap. By then the groups that were only noise have been squeezed out.
_LAST_CAP_SHARE = 0.25
# The default radius over the size that the gradient at zero suggests. Larger only makes the final cap smaller.
_RADIUS_MARGIN = 100.0
# The least curvature that the line search tries, over the Lipschitz constant. Lower risks more failed trials.
_LEAST_CURVATURE = 0.01
# A tangent adds to a group what the shrinkage then takes off. Beyond this many caps, that needs double precision.
_MILD_SHRINKAGE = 100.0
# If x is only compressible, the default cap is this fraction of its largest group, so that all others are shrunk.
_WIDE_CAP = 0.1
# The groups above it are then ill determined, and drift unless the iteration stops at this tolerance.
_COMPRESSIBLE_TOL = 1e-3


@dataclass(frozen=True, kw_only=True)
class _DifferenceOfConvex(Solver):
    """What the two algorithms share: the model, the falling cap, the convex subproblem and the stopping rule.

    Attributes:
        cap_decay: Continuation multiplies the cap by this in each iteration. Nearer to 1 recovers denser signals.
    """

    cap_decay: ClassVar[float]
    tunable = "group_weight"
    weights = ("entry_weight", "l1_weight", "group_factors", "cap", "penalty")
    takes_bounds = takes_any_loss = takes_overlap = takes_unpenalised = True

    max_iter: int = option(3000, "Stop after this many iterations.", minimum=1)
    tol: float = option(1e-5, "Stop when the figure that `stop` names falls to this.", minimum=0)
    stop: str = option(
        "relative",
        "relative: the decrease that a step is sure of, over the loss. absolute: the objective's change (the paper's).",
        choices=("relative", "absolute"),
    )
    group_weight: float | None = option(None, "The price of a non-zero group. Default: from the noise.", minimum=0)
    entry_weight: float | None = option(None, "The price of a non-zero entry. Default: a small one.", minimum=0)
    l1_weight: float = option(0.0, "The weight of an extra ℓ1 term.", minimum=0)
    group_factors: Array | None = option(None, "One factor on the price of each group. Default: all 1.")
    order: int | None = option(None, "The norm of a group. Default: 2, or 1 if groups overlap.", choices=(1, 2))
    cap: float | None = option(None, "The final cap. Default: the largest that the paper's proofs allow.", above=0)
    radius: float | None = option(None, "Stands in for missing bounds in the default cap. Default: generous.", above=0)
    schedule: str = option(
        "continuation",
        "How the cap falls. continuation: geometrically, with the weights raised at first. linear: as in the paper.",
        choices=("continuation", "linear"),
    )
    first_cap: float | None = option(None, "The cap at the start. Default: the size of the largest group.", minimum=0)
    cap_steps: int | None = option(None, "The iterations over which the cap falls. Default: a few % each.", minimum=0)
    release: bool = option(True, "At the final cap, let large groups turn freely. false: the paper's tangent.")
    penalty: RadialPenalty | None = option(None, "In place of the weights: a GroupCount, or a Capped GroupNorm.")

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if self.order == 2 and problem.groups.overlapping:
            raise InputError(f"{self.name} takes overlapping groups only with order=1. Leave order out.")
        factors = np.asarray(np.ones(problem.groups.count) if self.group_factors is None else self.group_factors)
        usable = factors.dtype.kind in "iuf" and factors.shape == (problem.groups.count,)
        if not (usable and np.all(np.isfinite(factors) & (factors >= 0))):
            raise InputError(f"group_factors must be {problem.groups.count} numbers, one for each group, none below 0.")
        if self.penalty is not None:
            self._check_penalty(problem)

    def _check_penalty(self, problem: Problem) -> None:
        penalty = self.penalty
        capped_norm = isinstance(penalty, Capped) and isinstance(penalty.base, GroupNorm)
        if not (capped_norm or isinstance(penalty, GroupCount)):
            raise InputError(
                f"{self.name} relaxes a count, so its penalty is a GroupCount or a Capped GroupNorm, "
                f"not a {type(penalty).__name__}. For other concave penalties use capped-concave or partial-sparse."
            )
        require_radial(self.name, penalty, problem.groups)
        if self.group_weight is not None or self.group_factors is not None or (capped_norm and self.cap):
            raise InputError("penalty sets the groups' prices, and any cap that it has. Leave out those options.")

    def options_for(self, thresholds: Thresholds) -> dict[str, Any]:
        # The cap that makes the relaxation exact is so small that no group would leave the start's support.
        if self.penalty is not None:
            return {"cap_steps": 0} | ({} if isinstance(self.penalty, Capped) else {"cap": thresholds.cap})
        cap = self.cap or thresholds.cap
        weight = thresholds.lipschitz * thresholds.firm * cap
        return {"group_weight": weight, "entry_weight": 0.0, "cap": cap, "cap_steps": 0}

    def resolve(self, problem: Problem) -> Self:
        solver = self._with_penalty_as_options()
        if self.given.keys() <= {"max_iter", "tol", "momentum", "memory"} and _is_compressible(problem):
            solver = solver._for_compressible(problem)
        solver = solver._with_weights(problem)
        solver = replace(solver, order=self.order or (1 if problem.groups.overlapping else 2))
        if solver.cap is None:
            solver = replace(solver, radius=self.radius or _RADIUS_MARGIN * _largest_group(problem) or 1.0)
            solver = replace(solver, cap=solver._largest_exact_cap(problem))
        if self.cap_steps == 0 or (self.cap_steps is not None and self.first_cap is not None):
            return solver
        balance = solver._balanced_cap(problem)
        if self.first_cap is None:  # a large cap would wipe out a start
            solver = replace(
                solver,
                first_cap=balance
                if problem.has_start or self._start(problem).any()
                else max(_largest_group(problem), balance),
            )
        if self.cap_steps is None:
            fall = _LAST_CAP_SHARE * balance / solver.first_cap if balance and solver.first_cap else 1.0
            solver = replace(solver, cap_steps=max(math.ceil(math.log(fall, self.cap_decay)), 0))
        return solver

    def _for_compressible(self, problem: Problem) -> Self:
        """The capped ℓ1 penalty itself, with the pilot lasso's slope, in place of the count that it relaxes."""
        pilot = estimates.pilot(problem)
        cap = _WIDE_CAP * float(problem.groups.norms(pilot.x).max())
        weight, tol = pilot.weight * cap, self.given.get("tol", _COMPRESSIBLE_TOL)
        return replace(self, group_weight=weight, entry_weight=0.0, cap=cap, cap_steps=0, tol=tol)

    def _start(self, problem: Problem) -> Array:
        """Zero, unless continuation from there would fail: x is dense or compressible, or A's columns are alike."""
        if problem.has_start or self.schedule == "linear" or not problem.is_least_squares:
            return problem.start()
        is_hard = estimates.sharp_fit(problem) or estimates.rough_fit(problem).held_out
        is_hard = is_hard or (self.cap_steps == 0 and _is_compressible(problem))
        return problem.starting_from(estimates.first_guess(problem)).start() if is_hard else problem.start()

    def _with_penalty_as_options(self) -> Self:
        if self.penalty is None:
            return self
        weight, cap = self.penalty.weight, self.penalty.cap if isinstance(self.penalty, Capped) else self.cap
        prices: dict[str, Any] = {"group_weight": 1.0, "group_factors": weight}
        if np.ndim(weight) == 0:
            prices = {"group_weight": float(weight)}
        return replace(self, penalty=None, entry_weight=self.entry_weight or 0.0, cap=cap, **prices)

    def _with_weights(self, problem: Problem) -> Self:
        group_weight, entry_weight = self.group_weight, self.entry_weight
        if group_weight is None and entry_weight is not None and problem.groups.sizes.max() == 1:
            group_weight = 0.0  # each group is one entry, which has its price already
        if group_weight is None:
            level = None if problem.sparsity is None else problem.noise  # a sparse x leaves only the noise unexplained
            group_weight = (
                _WEIGHT_SHARE * estimates.noise_threshold(problem, level) ** 2 / (2 * estimates.stiffness(problem))
            )
            group_weight *= problem.groups.size / problem.groups.owners.size  # an entry pays for each of its groups
        if entry_weight is None:
            entry_weight = _ENTRY_SHARE * group_weight
        return replace(self, group_weight=group_weight, entry_weight=entry_weight)

    def _largest_exact_cap(self, problem: Problem) -> float:
        """Assumption 1: the penalty's slope outweighs the loss's anywhere in the box, and no bound is below the cap."""
        assert self.radius is not None
        limits = np.abs(problem.bounds or np.full((2, *problem.shape), np.inf)).astype(float)
        limits[np.isinf(limits)] = self.radius
        steepest = float(_pull_at_zero(problem).max()) + norm(limits.max(axis=0)) / problem.step + self.l1_weight
        group_prices = self._group_prices(problem) / np.sqrt(problem.groups.sizes)
        price = self.entry_weight or group_prices.min(where=group_prices > 0, initial=math.inf)
        nearest = limits.min(where=limits > 0, initial=self.radius)
        return 0.99 * float(min(price / steepest if steepest else math.inf, nearest))

    def _group_prices(self, problem: Problem) -> Array:
        factors = np.ones(problem.groups.count) if self.group_factors is None else np.asarray(self.group_factors, float)
        return (self.group_weight or 0.0) * factors

    def _balanced_cap(self, problem: Problem) -> float:
        """The cap that equals the shrinkage below it. A larger one acts like a lasso, a smaller one like ℓ0."""
        price = (self.entry_weight or 0.0) + float(self._group_prices(problem).mean())
        return math.sqrt(price / estimates.stiffness(problem))

    def _penalties(self, problem: Problem) -> Iterator[tuple[CappedSparseGroup, bool]]:
        """Each iteration's penalty, and whether it is the final one (equation 14)."""
        assert self.entry_weight is not None and self.cap_steps is not None
        assert self.cap is not None and self.order is not None
        prices = self._group_prices(problem)
        final = CappedSparseGroup(
            problem.groups, self.entry_weight, prices, self.cap, self.order, self.l1_weight, problem.bounds
        )
        for k in range(self.cap_steps if self.first_cap and (self.entry_weight or prices.any()) else 0):
            assert self.first_cap is not None
            if self.schedule == "linear":
                cap, boost = self.first_cap * (1 - k / self.cap_steps), 1.0
            else:
                balance = self._balanced_cap(problem)
                cap = self.first_cap * (_LAST_CAP_SHARE * balance / self.first_cap) ** (k / self.cap_steps)
                boost = max(max(cap, self.cap) / max(balance, self.cap), 1) ** 2
            raised = replace(final, entry_weight=boost * self.entry_weight, group_weight=boost * prices)
            yield replace(raised, cap=max(cap, self.cap)), False
        yield from itertools.repeat((final, True))

    def _subproblem(self, penalty: CappedSparseGroup, final: bool, point: Point, ahead: Point, step: float) -> Point:
        """Equation 18: a gradient step from `ahead`, shrunk by a convex majorant of the penalty at `point`."""
        sizes, target = point.sizes, ahead.x - step * ahead.gradient
        if final and self.release:
            convex, _ = penalty.flat_majorant(sizes)
        else:
            if step * (penalty.entry_weight + np.max(penalty.group_weight)) > _MILD_SHRINKAGE * penalty.cap**2:
                sizes = Sizes(sizes.groups, point.x.astype(np.result_type(point.x.dtype, float), copy=False))
            convex, tilt = penalty.tangent_majorant(sizes, target)
            target = target + step * tilt
        return point.moved_to(convex.prox(target, step).astype(point.x.dtype, copy=False))

    def _report(self, penalty: CappedSparseGroup, final: bool, old: Point, new: Point, step: float) -> Step:
        """It stops only at the final cap, and at a point with the lower bound that the paper proves for its limits."""
        objective = new.loss + penalty.value(new.sizes)
        details: dict[str, Any] = {"cap": penalty.cap, "step": step}
        if not final:
            return Step(new.x, objective=objective, details=details)
        details["lower_bound_holds"] = penalty.has_lower_bound(new.sizes)
        if self.stop == "absolute":
            change = abs(objective - (old.loss + penalty.value(old.sizes)))
        else:
            change = new.relative(norm(new.x - old.x) ** 2 / (2 * step))
        # A cap above the paper's limit can leave a fixed point without the bound: that is no reason to go on for ever.
        settled = details["lower_bound_holds"] or np.array_equal(
            penalty.charged_sizes(new.sizes) > 0, penalty.charged_sizes(old.sizes) > 0
        )
        return Step(new.x, change if settled else None, objective, details=details)


@dataclass(frozen=True, kw_only=True)
class DCLineSearch(_DifferenceOfConvex):
    """Entry ℓ0 plus group ℓ0 by a DC algorithm with a nonmonotone line search (Algorithm 1 of Li, Bian and Toh)."""

    name = "dc-line-search"
    cap_decay = 0.95

    memory: int = option(1, "A step must beat the worst of this many earlier objectives and the last.", minimum=0)
    first_trial: float | None = option(
        None, "The curvature tried first, over the Lipschitz constant. Default: that along the last step.", above=0
    )
    growth: float = option(2.0, "The curvature is multiplied by this after a trial that fails.", above=1)
    decrease: float = option(1e-4, "The decrease asked of a step, over the Lipschitz constant.", above=0, maximum=1)

    def steps(self, problem: Problem) -> Iterator[Step]:
        point, share = Point.at(problem, self._start(problem)), self.first_trial or 1.0
        recent = deque([point], maxlen=self.memory + 1)
        for penalty, final in self._penalties(problem):
            worst = max(earlier.loss + penalty.value(earlier.sizes) for earlier in recent)
            trials = 1
            while True:
                step = problem.step / share
                new = self._subproblem(penalty, final, point, point, step)
                margin = self.decrease / (2 * problem.step) * norm(new.x - point.x) ** 2
                if new.loss + penalty.value(new.sizes) <= worst - margin or _is_safe(point, new, share):
                    break
                share, trials = share * self.growth, trials + 1
            report = self._report(penalty, final, point, new, step)
            yield replace(report, details=report.details | {"trials": trials})
            along_step = point.curvature_towards(new) * problem.step  # Barzilai and Borwein
            share = self.first_trial or (min(max(along_step, _LEAST_CURVATURE), 1.0) if along_step > 0 else 1.0)
            recent.append(point := new)


@dataclass(frozen=True, kw_only=True)
class DCExtrapolation(_DifferenceOfConvex):
    """Entry ℓ0 plus group ℓ0 by a DC algorithm with extrapolation (Algorithm 2 of Li, Bian and Toh)."""

    name = "dc-extrapolation"
    cap_decay = 0.983  # its steps are shorter than those of the line search

    momentum: float = option(0.9, "The largest extrapolation weight. The paper's runs use 0.", minimum=0, below=1)

    def steps(self, problem: Problem) -> Iterator[Step]:
        point = ahead = Point.at(problem, self._start(problem))
        momenta, share = nesterov_momentum(self.momentum), 1.0
        for penalty, final in self._penalties(problem):
            while not _is_safe(
                ahead, new := self._subproblem(penalty, final, point, ahead, problem.step / share), share
            ):
                share *= 2
            yield self._report(penalty, final, point, new, problem.step / share)
            if inner(ahead.x - new.x, new.x - point.x) > 0:  # the momentum points uphill
                momenta = nesterov_momentum(self.momentum)
            point, ahead = new, new.extrapolated(point, next(momenta))


def _is_compressible(problem: Problem) -> bool:
    return not (problem.has_start or problem.groups.overlapping) and estimates.has_no_support(problem)


def _pull_at_zero(problem: Problem) -> Array:
    """The modulus of the loss's gradient at zero."""
    zero = np.zeros(problem.shape, problem.dtype)
    return np.abs(problem.back_projection if problem.is_least_squares else problem.gradient(zero))


def _largest_group(problem: Problem) -> float:
    """The size of the solution's largest group, as the gradient at zero suggests it."""
    return float(problem.groups.norms(_pull_at_zero(problem)).max()) / estimates.stiffness(problem)


def _is_safe(start: Point, end: Point, share: float) -> bool:
    """Whether the loss curves no more between the points than this share of the Lipschitz constant.

    Such a step descends (Proposition 6) even where rounding hides that. The Poisson loss has no Lipschitz constant
    that holds everywhere, so other losses than least squares are measured.
    """
    problem = start.problem
    if problem.is_least_squares or share < 1:
        return share >= 1
    return start.curvature_towards(end) * problem.step <= share or share > 1 / np.finfo(problem.dtype).eps
