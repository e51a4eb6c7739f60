"""Sparsity of entries and of groups at once: the convex norm, and the capped form that stands in for the two counts."""

from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array, as_floating, real_type
from cs_imaging.groups import Groups
from cs_imaging.penalties.base import Penalty

# Enough halvings to find a gain between 0 and 1 to double precision, even a very small one.
_BISECTIONS = 70


@dataclass(frozen=True, eq=False)
class SparseGroupNorm(Penalty):
    """Σ entry_weight · |x_j| + Σ group_weight · ‖x_g‖_order, for x within the bounds.

    >>> SparseGroupNorm(Groups.from_labels([0, 0]), 1, 1).prox(np.array([4.0, -5.0]), 1)
    array([ 2.4, -3.2])

    Attributes:
        groups: They may overlap if the order is 1.
        entry_weight: One number, or a flat array with one for each entry.
        group_weight: One number, or one for each group.
        order: 1 or 2.
        bounds: (lower, upper) for real x, or None. The map honours them exactly; the value does not check them.
    """

    groups: Groups
    entry_weight: float | Array = 1.0
    group_weight: float | Array = 1.0
    order: int = 2
    bounds: tuple[Array, Array] | None = None

    def value(self, x: Array) -> float:
        entries = np.sum(self.entry_weight * np.abs(x).ravel(), dtype=float)
        return float(entries + np.sum(self.group_weight * _group_norms(self.groups, x, self.order)))

    def prox(self, x: Array, step: float = 1.0) -> Array:
        x = as_floating(x)
        group_threshold = np.broadcast_to(step * self.group_weight, self.groups.count)
        entry_threshold = step * self.entry_weight
        if self.order == 1:
            entry_threshold = entry_threshold + _entry_totals(self.groups, group_threshold)
        x = x * _soft_gains(np.abs(x).ravel(), entry_threshold).astype(real_type(x.dtype)).reshape(x.shape)
        if self.order == 1 or not group_threshold.any():
            return x if self.bounds is None else _clipped(x, self.bounds)  # entries are independent: clipping is exact
        if self.bounds is None:
            return self.groups.scale(x, _soft_gains(self.groups.norms(x), group_threshold))
        return _shrink_within(self.groups, x, group_threshold, self.bounds)


@dataclass(frozen=True, eq=False)
class CappedSparseGroup:
    """Σ entry_weight · min(|x_j| / cap, 1) + Σ group_weight · min(‖x_g‖_order / cap, 1) + l1_weight · ‖x‖₁.

    The relaxation of Li, Bian and Toh. Where no modulus lies between 0 and the cap, its first two terms count the
    non-zero entries and groups. It is a convex function less a convex function, and is minimised through convex
    functions that lie above it and touch it at the current point.
    """

    groups: Groups
    entry_weight: float
    group_weight: float | Array
    cap: float
    order: int = 2
    l1_weight: float = 0.0
    bounds: tuple[Array, Array] | None = None

    def value(self, x: Array) -> float:
        moduli = np.abs(x).astype(float, copy=False)
        total = self.entry_weight * np.minimum(moduli / self.cap, 1).sum() + self.l1_weight * moduli.sum()
        if np.any(self.group_weight):
            total += np.sum(self.group_weight * np.minimum(_group_norms(self.groups, x, self.order) / self.cap, 1))
        return float(total)

    def tangent_majorant(self, x: Array, downhill: Array) -> tuple[SparseGroupNorm, Array | float]:
        """The paper's: the convex part, and a subgradient ξ at `x` of the part that is subtracted.

        The majorant is convex(z) − ⟨ξ, z⟩ plus a constant. Its two terms nearly cancel when the cap is small, so ξ
        is in double precision. With order 1, a zero entry of a large group has many subgradients: the one along
        `downhill` is taken, so that a group that is paid for does not charge again for that entry.
        """
        x = x.astype(np.result_type(x.dtype, float), copy=False)
        pull = self.entry_weight / self.cap * (np.abs(x) >= self.cap)
        if not np.any(self.group_weight):
            return self._norm(True, True), pull * _directions(x)
        norms = _group_norms(self.groups, x, self.order)
        slopes = self.group_weight / self.cap * (norms >= self.cap)
        if self.order == 1:
            pull = pull + _entry_totals(self.groups, slopes).reshape(x.shape)
            return self._norm(True, True), pull * _directions(np.where(x == 0, downhill, x))
        group_tilt = self.groups.scale(x, slopes / np.maximum(norms, self.cap))
        return self._norm(True, True), pull * _directions(x) + group_tilt

    def flat_majorant(self, x: Array) -> tuple[SparseGroupNorm, Array | float]:
        """A closer one in the same form, with ξ = 0: what has reached the cap is charged a constant.

        The tangent of a Euclidean norm, or of a complex modulus, resists any turn of that group or entry with a
        stiffness of weight / cap, which all but stops it once the cap is small. This one lets it turn.
        """
        small_groups = _group_norms(self.groups, x, self.order) < self.cap
        return self._norm(np.abs(x).ravel() < self.cap, small_groups), 0.0

    def has_lower_bound(self, x: Array) -> bool:
        """Whether each entry and group that is charged for is either zero or at least as large as the cap."""
        if self.entry_weight > 0:
            sizes = np.abs(x)
        else:
            sizes = _group_norms(self.groups, x, self.order) * (np.asarray(self.group_weight) > 0)
        return not np.any((sizes > 0) & (sizes < self.cap))

    def _norm(self, entries: Array | bool, groups: Array | bool) -> SparseGroupNorm:
        entry_weight = self.l1_weight + self.entry_weight / self.cap * entries
        return SparseGroupNorm(
            self.groups, entry_weight, self.group_weight / self.cap * groups, self.order, self.bounds
        )


def _group_norms(groups: Groups, x: Array, order: int) -> Array:
    return groups.sums(np.abs(x)) if order == 1 else groups.norms(x).astype(float, copy=False)


def _entry_totals(groups: Groups, values: Array) -> Array:
    """For each entry, the sum of the values of the groups that hold it."""
    if groups.members is None:
        return groups.expand(values)
    return np.bincount(groups.members, values[groups.owners], groups.size)


def _directions(x: Array) -> Array:
    """x / |x|, and 0 where x is."""
    return np.divide(x, np.abs(x), out=np.zeros_like(x), where=x != 0)


def _soft_gains(sizes: Array, threshold: float | Array) -> Array:
    shrunk = np.maximum(sizes - threshold, 0)
    return np.divide(shrunk, sizes, out=shrunk, where=sizes > 0)


def _clipped(x: Array, bounds: tuple[Array, Array]) -> Array:
    return np.clip(x, *bounds).astype(x.dtype, copy=False)


def _shrink_within(groups: Groups, x: Array, threshold: Array, bounds: tuple[Array, Array]) -> Array:
    """The group soft threshold within a box, which is not the soft threshold followed by clipping.

    Each group is z = clip(gain · x), where the gain solves (1 − gain) · ‖z‖ = gain · threshold.
    """
    lower, upper = bounds
    x = np.where(((x < 0) & (lower >= 0)) | ((x > 0) & (upper <= 0)), 0, x)  # these clip alike at any gain
    free = groups.scale(x, _soft_gains(groups.norms(x), threshold))
    if np.all((lower <= free) & (free <= upper)):
        return free
    low, high = np.zeros(groups.count), np.ones(groups.count)
    for _ in range(_BISECTIONS):
        gain = (low + high) / 2
        too_small = (1 - gain) * groups.norms(_clipped(groups.scale(x, gain), bounds)) > gain * threshold
        low, high = np.where(too_small, gain, low), np.where(too_small, high, gain)
    return _clipped(groups.scale(x, low), bounds)
