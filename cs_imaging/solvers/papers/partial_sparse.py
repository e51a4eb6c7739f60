"""The alternating proximal gradient method of Wu, Peng and Zhang, for unknowns part sparse and part group sparse."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cs_imaging._arrays import Array, norm
from cs_imaging.errors import InputError
from cs_imaging.groups import Groups
from cs_imaging.penalties.base import RadialPenalty
from cs_imaging.penalties.concave import Capped
from cs_imaging.penalties.group import GroupNorm
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Solver, Step
from cs_imaging.solvers.options import option
from cs_imaging.solvers.papers.given_penalty import require_concave, require_radial, zeroing_strength
from cs_imaging.solvers.papers.point import Point
from cs_imaging.solvers.thresholds import Thresholds

# The paper's two step lengths, which are for an operator of norm 1. Its proof of descent needs them below 1.
_ENTRY_STEP = 0.7
_GROUP_STEP = 0.9
# Rounding must not let through the group whose norm sets the threshold.
_JUST_ABOVE = 1 + 1e-12
# The adaptive parameters can cycle, so they are frozen when the loss has set no new low for this many iterations.
# Fewer stops sooner, and may cut short a climb out of a poor support.
_PATIENCE = 30


@dataclass(frozen=True, eq=False)
class _Part:
    """The sparse or the group sparse unknowns: where they are in the flat x, and how they are penalised."""

    name: str
    entries: Array | None  # None if it is the only part
    groups: Groups
    base: RadialPenalty | None
    step: float
    count: int | None
    cap_ratio: float
    weight: float | None
    cap: float | None

    def of(self, x: Array) -> Array:
        return x if self.entries is None else x.take(self.entries)

    def placed(self, values: Array, x: Array) -> Array:
        """`x` with these values in this part."""
        if self.entries is None:
            return values
        x = x.copy()
        x.put(self.entries, values)
        return x

    def penalty(self, norms: Array) -> Capped:
        """The fixed penalty, or the adaptive one of section 6.1, whose map leaves `count` groups of these norms."""
        base = self.base or GroupNorm(self.groups)
        if self.weight is not None and self.cap is not None:
            return Capped(self.groups, self.weight, base=base, cap=self.cap)
        assert self.count is not None
        left_out = self.groups.count - self.count
        critical = _JUST_ABOVE * float(np.partition(norms, left_out - 1)[left_out - 1]) if left_out > 0 else 0.0
        unit = Capped(self.groups, base=base, cap=self.cap_ratio * critical or 1.0)
        strength = zeroing_strength(unit, critical) if self.base and critical else critical * unit.cap
        return replace(unit, weight=strength / self.step)


@dataclass(frozen=True, kw_only=True)
class PartialSparse(Solver):
    """Capped ℓ1 on the entries labelled −1 and on the groups of the rest, in turn (Algorithm 1 of Wu, Peng and Zhang).

    It minimises loss(Ax) + entry_weight · Σ min(|x_j| / entry_cap, 1) + group_weight · Σ min(‖x_g‖ / group_cap, 1).
    A part that is given no weight gets a new weight and cap in each iteration, which keep its count of non-zeros.
    """

    name = "partial-sparse"
    tunable = "sparsity"
    weights = ("entry_count", "group_count", "entry_weight", "group_weight")
    takes_any_loss = takes_unpenalised = True

    max_iter: int = option(3000, "Stop after this many iterations.", minimum=1)
    tol: float = option(1e-5, "Stop when the figure that `stop` names falls to this.", minimum=0)
    stop: str = option(
        "relative",
        "relative: the decrease that a step is sure of, over the loss. movement: ‖Δx‖ / max(1, ‖x‖) (the paper's).",
        choices=("relative", "movement"),
    )
    sparsity: int | None = option(None, "The two counts together. Default: the problem's, or estimated.", minimum=0)
    entry_count: int | None = option(None, "Non-zero entries among those labelled −1. Default: estimated.", minimum=0)
    group_count: int | None = option(None, "Non-zero groups among the rest. Default: estimated.", minimum=0)
    entry_step: float | None = option(None, "The entries' step length. Default: 0.7 / ‖A‖².", above=0)
    group_step: float | None = option(None, "The groups' step length. Default: 0.9 / ‖A‖².", above=0)
    entry_cap_ratio: float = option(1.2, "The entries' adaptive cap over their threshold.", minimum=0.5)
    group_cap_ratio: float = option(1.8, "The groups' adaptive cap over their threshold.", minimum=0.5)
    entry_weight: float | None = option(None, "A fixed price of a non-zero entry, in place of a count.", minimum=0)
    group_weight: float | None = option(None, "A fixed price of a non-zero group, in place of a count.", minimum=0)
    entry_cap: float | None = option(None, "The cap that goes with entry_weight. Default: from that weight.", above=0)
    group_cap: float | None = option(None, "The cap that goes with group_weight. Default: from that weight.", above=0)
    penalty: RadialPenalty | None = option(None, "A concave penalty to cap in both parts. Default: ℓ1.")

    def steps(self, problem: Problem) -> Iterator[Step]:
        parts = self._parts(problem)
        point = Point.at(problem, estimates.first_guess(problem))
        lowest, idle = math.inf, 0
        while True:
            previous, charge, assured, details = point.x, 0.0, 0.0, dict[str, object]()
            for index, part in enumerate(parts):
                old = part.of(point.x)
                target = old - part.step * part.of(point.gradient)
                norms = part.groups.norms(target).astype(float)
                penalty = part.penalty(norms)
                new, value = penalty.prox_and_value(target, part.step, norms)
                point = point.moved_to(part.placed(new, point.x))
                charge += value
                assured += norm(new - old) ** 2 / (2 * part.step)
                details |= {f"{part.name}_weight": penalty.weight, f"{part.name}_cap": penalty.cap}
                if idle == _PATIENCE:
                    parts[index] = replace(part, weight=float(penalty.weight), cap=penalty.cap)
            if self.stop == "movement":
                change = norm(point.x - previous) / max(1, norm(point.x))
            else:
                change = point.relative(assured)
            yield Step(point.x, change, point.loss + charge, details=details)
            idle = 0 if point.relative(lowest - point.loss) > self.tol else idle + 1
            lowest = point.loss if idle == 0 else lowest

    def check(self, problem: Problem) -> None:
        super().check(problem)
        for name, size in _sizes(problem).items():
            count, weight, cap = (getattr(self, f"{name}_{key}") for key in ("count", "weight", "cap"))
            if count is not None and count > size:
                raise InputError(
                    f"{name}_count is {count}, but that part has {size}. Entries labelled −1 form the first part, "
                    "and the other groups the second."
                )
            if count is not None and weight is not None:
                raise InputError(f"{name}_count and {name}_weight both set how sparse that part is. Give one of them.")
            if cap is not None and weight is None:
                raise InputError(f"{name}_cap goes with {name}_weight. Give both, or set {name}_cap_ratio.")
        if self.sparsity is not None and self.sparsity > problem.groups.count:
            raise InputError(f"sparsity is {self.sparsity}, but there are {problem.groups.count} groups. Give fewer.")
        if self.penalty is not None:
            require_radial(self.name, self.penalty, problem.groups)
            if np.ndim(self.penalty.weight) or self.penalty.weight != 1:
                raise InputError(f"{self.name} takes only the penalty's shape. Give its weight as group_weight.")
            require_concave(self.name, self.penalty, self.group_cap or self.entry_cap or 1.0)

    def options_for(self, thresholds: Thresholds) -> dict[str, Any]:
        if (self.sparsity, self.group_count, thresholds.problem.sparsity, self.penalty) != (None,) * 4:
            return {}
        return {"group_weight": thresholds.capped_weight, "group_cap": thresholds.cap}

    def resolve(self, problem: Problem) -> Self:
        chosen: dict[str, Any] = {
            "entry_step": self.entry_step or _ENTRY_STEP * problem.step,
            "group_step": self.group_step or _GROUP_STEP * problem.step,
        }
        for name, count in self._counts(problem).items():
            weight, cap = getattr(self, f"{name}_weight"), getattr(self, f"{name}_cap")
            if weight is None:
                chosen[f"{name}_count"] = count
            else:  # by default, the cap equals the shrinkage below it
                chosen[f"{name}_cap"] = cap or math.sqrt(weight / estimates.stiffness(problem)) or 1.0
        return replace(self, sparsity=chosen.get("entry_count", 0) + chosen.get("group_count", 0), **chosen)

    def _counts(self, problem: Problem) -> dict[str, int]:
        """The two counts: as given, or what is left of the sparsity, or a split of it."""
        sizes = _sizes(problem)
        entries = self.entry_count if sizes["entry"] else 0
        groups = self.group_count if sizes["group"] else 0
        if (entries is None and self.entry_weight is None) or (groups is None and self.group_weight is None):
            total = estimates.sparsity(problem) if self.sparsity is None else self.sparsity
            if entries is None:
                entries = _loose_among_strongest(problem, total) if groups is None else total - groups
            if groups is None:
                groups = total - entries
        counts = {"entry": entries or 0, "group": groups or 0}
        return {name: min(max(count, 0), sizes[name]) for name, count in counts.items()}

    def _parts(self, problem: Problem) -> list[_Part]:
        """The entries, then the groups. What is unpenalised moves with the last part."""
        groups, parts = problem.groups, []
        names = [name for name, size in _sizes(problem).items() if size]
        for name in names:
            settings = (getattr(self, f"{name}_{key}") for key in ("step", "count", "cap_ratio", "weight", "cap"))
            entries, own = None, groups
            if len(names) > 1:
                loose = (groups.owners >= groups.count - groups.loose) & groups.penalised
                entries = np.flatnonzero(loose if name == "entry" else ~loose)
                own = Groups.from_labels(groups.owners[entries]).with_unpenalised(~groups.penalised[entries])
            parts.append(_Part(name, entries, own, self.penalty, *settings))
        return parts


def _sizes(problem: Problem) -> dict[str, int]:
    """The number of entries in the first part, and of groups in the second."""
    return {"entry": problem.groups.loose, "group": problem.groups.count - problem.groups.loose}


def _loose_among_strongest(problem: Problem, count: int) -> int:
    """How many of the pilot's `count` strongest groups are entries of the first part."""
    x, groups = estimates.pilot(problem).x, problem.groups
    norms = groups.norms(x - problem.gradient(x) / estimates.stiffness(problem))
    # Noise alone gives a group a norm that grows as the root of its size.
    excess = norms - np.median(norms / np.sqrt(groups.sizes)) * np.sqrt(groups.sizes)
    return int(np.count_nonzero(np.argsort(-excess)[:count] >= groups.count - groups.loose))
