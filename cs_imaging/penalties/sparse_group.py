"""Sparsity of entries and of groups at once: the convex norm, and the capped form that stands in for the two counts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cs_imaging._arrays import Array, as_floating, real_type
from cs_imaging.groups import Groups
from cs_imaging.penalties.base import Penalty

# Enough halvings to find a gain between 0 and 1 to double precision, even a very small one.
_BISECTIONS = 70


@dataclass(frozen=True, eq=False)
class Sizes:
    """The sizes of the entries and groups of `x`. Each is measured once, when it is first asked for."""

    groups: Groups
    x: Array

    @cached_property
    def entries(self) -> Array:
        """The modulus of each entry, flat, and 0 for those that are unpenalised."""
        moduli = np.abs(self.x).ravel()
        return moduli * self.groups.penalised if self.groups.unpenalised else moduli

    def norms(self, order: int) -> Array:
        return self._sums if order == 1 else self._lengths

    @cached_property
    def _sums(self) -> Array:
        return self.groups.sums(self.entries)

    @cached_property
    def _lengths(self) -> Array:
        return self.groups.norms(self.x).astype(float, copy=False)


@dataclass(frozen=True, eq=False)
class SparseGroupNorm(Penalty):
    """Σ entry_weight · |x_j| + Σ group_weight · ‖x_g‖_order, for x within the bounds.

    >>> SparseGroupNorm(Groups.from_labels([0, 0]), 1, 1).prox(np.array([4.0, -5.0]), 1)
    array([ 2.4, -3.2])

    Attributes:
        groups: They may overlap if the order is 1. Their unpenalised entries are left out of both sums.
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
        sizes = Sizes(self.groups, x)
        entries = np.sum(self.entry_weight * sizes.entries, dtype=float) if np.any(self.entry_weight) else 0.0
        return float(entries + np.sum(self.group_weight * sizes.norms(self.order)))

    def prox(self, x: Array, step: float = 1.0) -> Array:
        x = as_floating(x)
        group_threshold = np.broadcast_to(step * self.group_weight, self.groups.count)
        entry_threshold = step * self.entry_weight
        if self.order == 1:
            entry_threshold = entry_threshold + _entry_totals(self.groups, group_threshold)
        if np.any(entry_threshold):
            if self.groups.unpenalised:
                entry_threshold = entry_threshold * self.groups.penalised
            x = x * _soft_gains(np.abs(x).ravel(), entry_threshold).astype(real_type(x.dtype)).reshape(x.shape)
        if self.order == 1 or not group_threshold.any():  # entries are independent, so clipping is exact
            return x.copy() if self.bounds is None else _clipped(x, self.bounds)
        if self.bounds is None:
            return self.groups.scale(x, _soft_gains(self.groups.norms(x), group_threshold))
        return _shrink_within(self.groups, x, group_threshold, self.bounds)


@dataclass(frozen=True, eq=False)
class CappedSparseGroup:
    """Σ entry_weight · min(|x_j| / cap, 1) + Σ group_weight · min(‖x_g‖_order / cap, 1) + l1_weight · ‖x‖₁.

    The relaxation of Li, Bian and Toh. Where no modulus lies between 0 and the cap, its first two terms count the
    non-zero entries and groups. It is a convex function less a convex function, and is minimised through convex
    functions that lie above it and touch it at the current point. Each method takes x, or its `Sizes` to save
    measuring it again.
    """

    groups: Groups
    entry_weight: float
    group_weight: float | Array
    cap: float
    order: int = 2
    l1_weight: float = 0.0
    bounds: tuple[Array, Array] | None = None

    def value(self, x: Array | Sizes) -> float:
        sizes, total = self._sizes(x), 0.0
        if self.entry_weight:
            total += self.entry_weight * float(np.minimum(sizes.entries.astype(float) / self.cap, 1).sum())
        if self.l1_weight:
            total += self.l1_weight * float(sizes.entries.sum(dtype=float))
        if np.any(self.group_weight):
            total += float(np.sum(self.group_weight * np.minimum(sizes.norms(self.order) / self.cap, 1)))
        return total

    def tangent_majorant(self, x: Array | Sizes, downhill: Array) -> tuple[SparseGroupNorm, Array | float]:
        """The paper's: the convex part, and a subgradient ξ at `x` of the part that is subtracted.

        The majorant is convex(z) − ⟨ξ, z⟩ plus a constant. Its two terms nearly cancel when the cap is small, so `x`
        should then be in double precision. With order 1, a zero entry of a large group has many subgradients: the one
        along `downhill` is taken, so that a group that is paid for does not charge again for that entry.
        """
        sizes = self._sizes(x)
        x, real = sizes.x, real_type(sizes.x.dtype)
        pull: Array | float = 0.0
        tilt: Array | float = 0.0
        if self.entry_weight:
            pull = real.type(self.entry_weight / self.cap) * (sizes.entries >= self.cap).reshape(x.shape)
        if np.any(self.group_weight):
            norms = sizes.norms(self.order)
            slopes = self.group_weight / self.cap * (norms >= self.cap)
            if self.order == 1:
                pull = pull + _entry_totals(self.groups, slopes.astype(real)).reshape(x.shape)
                x = np.where(x == 0, downhill, x)
            else:
                tilt = x * self.groups.expand((slopes / np.maximum(norms, self.cap)).astype(real)).reshape(x.shape)
        return self._norm(True, True), (tilt + pull * _directions(x) if np.ndim(pull) else tilt)

    def flat_majorant(self, x: Array | Sizes) -> tuple[SparseGroupNorm, Array | float]:
        """A closer one in the same form, with ξ = 0: what has reached the cap is charged a constant.

        The tangent of a Euclidean norm, or of a complex modulus, resists any turn of that group or entry with a
        stiffness of weight / cap, which all but stops it once the cap is small. This one lets it turn.
        """
        sizes = self._sizes(x)
        small_entries = sizes.entries < self.cap if self.entry_weight else False
        return self._norm(small_entries, sizes.norms(self.order) < self.cap), 0.0

    def has_lower_bound(self, x: Array | Sizes) -> bool:
        """Whether each entry and group that is charged for is either zero or at least as large as the cap."""
        charged = self.charged_sizes(x)
        return not np.any((charged > 0) & (charged < self.cap))

    def charged_sizes(self, x: Array | Sizes) -> Array:
        """The sizes of the entries if they have a price, or else of the groups that have one."""
        sizes = self._sizes(x)
        return sizes.entries if self.entry_weight else sizes.norms(self.order) * (np.asarray(self.group_weight) > 0)

    def _sizes(self, x: Array | Sizes) -> Sizes:
        return x if isinstance(x, Sizes) else Sizes(self.groups, x)

    def _norm(self, entries: Array | bool, groups: Array | bool) -> SparseGroupNorm:
        entry_weight = self.l1_weight + self.entry_weight / self.cap * entries
        return SparseGroupNorm(
            self.groups, entry_weight, self.group_weight / self.cap * groups, self.order, self.bounds
        )


def _entry_totals(groups: Groups, values: Array) -> Array:
    """For each entry, the sum of the values of the groups that hold it."""
    if groups.members is None:
        return groups.expand(values)
    return np.bincount(groups.members, np.append(values, 0)[groups.owners], groups.size).astype(values.dtype)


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
