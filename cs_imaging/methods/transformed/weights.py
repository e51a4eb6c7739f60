"""Each penalised method's options in a tight frame, from one figure: the size of a group that is only noise."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cs_imaging._arrays import norm
from cs_imaging.methods.default.constants import FrameThresholds
from cs_imaging.penalties.capped import Capped
from cs_imaging.penalties.group import GroupNorm
from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Solver
from cs_imaging.solvers.proximal_gradient import proximal_gradient

Options = dict[str, Any]

# A radius or a count is what the capped penalty leaves after this many iterations.
_TRIAL_ITERATIONS = 6
# The constraint is first smoothed over this share of its radius. The start nearly meets it already.
_FIRST_SMOOTHING = 0.1


@dataclass(frozen=True, eq=False)
class Scale:
    """What the rules read.

    Attributes:
        problem: The balanced problem, with its start.
        noise: The norm of a group that holds only what is to be removed.
        thresholds: The multiples of that which suit this kind of frame.
    """

    problem: Problem
    noise: float
    thresholds: FrameThresholds

    @property
    def stiffness(self) -> float:
        return 1 / self.problem.step

    @property
    def cap(self) -> float:
        return self.thresholds.cap * self.noise

    @property
    def price(self) -> float:
        """Of a group that reaches the cap."""
        return self.stiffness * self.thresholds.capped * self.noise * self.cap

    def count(self, threshold: float) -> int:
        """The number of the start's groups above this multiple of the noise."""
        return int(np.count_nonzero(self.problem.groups.norms(self.problem.start()) > threshold * self.noise))

    def residual(self) -> float:
        groups = self.problem.groups
        steps = proximal_gradient(self.problem, Capped(groups, self.price, base=GroupNorm(groups), cap=self.cap))
        *_, last = (step.x for step, _ in zip(steps, range(_TRIAL_ITERATIONS), strict=False))
        return norm(self.problem.A.forward(last) - self.problem.y)


def derived_options(method: Solver, scale: Callable[[], Scale]) -> Options:
    """The options that the caller left open. A method of the user's own derives its options itself."""
    if method.name not in _RULES and not hasattr(method, "weight_at"):
        return {}
    rule, chosen = _RULES.get(method.name, _penalised), method.given
    if getattr(method, "weight", None) is not None and rule is _penalised:
        return {}
    return {name: value for name, value in rule(method, scale()).items() if chosen.get(name) is None}


def _penalised(method: Any, scale: Scale) -> Options:
    """A penalty that shrinks large groups as much as small ones needs a far lower threshold than one that does not."""
    shrinks_all = method.convex or method.name == "l1-l2"
    jumps = method.name in ("pgm-gso", "half-threshold", "irls")
    multiple = scale.thresholds.soft if shrinks_all else scale.thresholds.capped
    if jumps:
        multiple = scale.thresholds.hard ** (1 - method.power) * scale.thresholds.soft**method.power
    size = float(scale.problem.groups.sizes.mean()) if method.entrywise else 1.0
    threshold = scale.stiffness * multiple * scale.noise / math.sqrt(size)
    return {"weight": method.weight_at(method.seen(scale.problem), threshold)}


def _count(method: Any, scale: Scale) -> Options:
    return {"weight": scale.stiffness * (scale.thresholds.hard * scale.noise) ** 2 / 2}


def _difference_of_convex(method: Any, scale: Scale) -> Options:
    if method.penalty is not None:
        return {"cap_steps": 0} | ({} if hasattr(method.penalty, "cap") else {"cap": scale.cap})
    # The default cap, under which the relaxation is exact, is so small that no group would leave the start's support.
    cap = method.cap or scale.cap
    return {"group_weight": scale.price * cap / scale.cap, "entry_weight": 0.0, "cap": cap, "cap_steps": 0}


def _partial_sparse(method: Any, scale: Scale) -> Options:
    counted = (method.sparsity, method.group_count, scale.problem.sparsity, method.penalty) != (None,) * 4
    return {} if counted else {"group_weight": scale.price, "group_cap": scale.cap}


def _s_difference(method: Any, scale: Scale) -> Options:
    count = scale.count(scale.thresholds.cap) if scale.problem.sparsity is None else scale.problem.sparsity
    options = {"sparsity": count, "weight": scale.price / scale.cap}
    return options if method.base == "l1" and method.counts == "groups" else {"sparsity": count}


def _capped_concave(method: Any, scale: Scale) -> Options:
    radius = scale.residual() if method.radius is None else method.radius
    return {
        "radius": radius,
        "first_weight": 1 / (2 * scale.price),
        "first_smoothing": (_FIRST_SMOOTHING * radius) ** 2 or scale.price,
        "x_scale": math.sqrt(scale.price / scale.stiffness),
        "fallback": False,
        "refit": False,
    } | ({} if hasattr(method.penalty, "cap") else {"cap": scale.cap})


def _aiht(method: Any, scale: Scale) -> Options:
    return {"sparsity": round(scale.count(scale.thresholds.hard) * float(scale.problem.groups.sizes.mean()))}


_RULES: dict[str, Callable[[Any, Scale], Options]] = {
    "group-l0": _count,
    "dc-line-search": _difference_of_convex,
    "dc-extrapolation": _difference_of_convex,
    "partial-sparse": _partial_sparse,
    "s-difference": _s_difference,
    "capped-concave": _capped_concave,
    "aiht": _aiht,
}
