"""Checks that a user's penalty object is of the kind that a paper's theory covers."""

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.errors import InputError
from cs_imaging.groups import Groups
from cs_imaging.penalties.base import RadialPenalty

# The norms at which a profile's shape is checked, over the size that matters to the solver.
_PROBES = np.concatenate([[0], np.geomspace(1e-3, 1e2, 81)])
# A slope may be off by this fraction of the steepest, through rounding.
_SLACK = 1e-6


def require_radial(method: str, penalty: object, groups: Groups) -> None:
    """Its profile is applied to the problem's groups, so its own must not contradict them."""
    kind = type(penalty).__name__
    if not isinstance(penalty, RadialPenalty):
        raise InputError(f"{method} takes a function of each group's norm, not a {kind}. Pass a RadialPenalty.")
    weights = np.asarray(penalty.weight)
    if weights.shape not in ((), (groups.count,)) or not np.all(np.isfinite(weights) & (weights >= 0)):
        raise InputError(
            f"the weight of {kind} must be one number or {groups.count}, one for each group, none below 0."
        )
    own = penalty.groups
    if own is groups or not isinstance(own, Groups):
        return
    if own.size != groups.size:  # as in a transform, whose groups are made later than the penalty
        remarks.note(f"{kind} was built for {own.size} entries, so it was applied to the problem's groups instead.")
    elif not np.array_equal(own.owners, groups.owners):
        raise InputError(f"{kind} has other groups than the problem. Give the same groups to both.")


def require_rising(method: str, penalty: RadialPenalty, size: float) -> None:
    """The profile starts at zero, has risen by `size`, and never falls."""
    at_zero, at_size = penalty.profile(np.array([0.0, size]))
    slopes = _slopes(penalty, size)
    if not (at_zero == 0 < at_size and slopes.min() >= -_SLACK * slopes.max()):
        raise InputError(f"{method} needs a penalty that rises from 0 at 0, which {type(penalty).__name__} does not.")


def require_concave(method: str, penalty: RadialPenalty, size: float) -> None:
    require_rising(method, penalty, size)
    if not is_concave(penalty, size):
        raise InputError(f"{method} caps a concave penalty, and {type(penalty).__name__} is not. Use s-difference.")


def is_concave(penalty: RadialPenalty, size: float) -> bool:
    slopes = _slopes(penalty, size)
    return bool(np.diff(slopes).max() <= _SLACK * slopes.max())


def is_convex(penalty: RadialPenalty, size: float) -> bool:
    slopes = _slopes(penalty, size)
    return bool(np.diff(slopes).min() >= -_SLACK * slopes.max())


def has_finite_slope(penalty: RadialPenalty, size: float) -> bool:
    """Whether the slope at zero is finite, as that of ℓp or a count is not."""
    norms = size * np.array([1e-7, 1e-5])
    nearer, farther = penalty.profile(norms) / norms
    return bool(nearer <= 1.01 * farther)


def zeroing_strength(penalty: RadialPenalty, size: float) -> float:
    """The least strength at which the map sends a group of this norm to zero: where no other norm is cheaper."""
    norms = size * np.concatenate([np.geomspace(1e-9, 1e-3, 7), np.linspace(0, 1, 1001)[1:]])
    return float(np.max(norms * (size - norms / 2) / penalty.profile(norms))) * (1 + 1e-4)  # for the grid's gaps


def _slopes(penalty: RadialPenalty, size: float) -> Array:
    norms = size * _PROBES
    return np.diff(penalty.profile(norms)) / np.diff(norms)
