"""The group lasso's penalty for groups that overlap."""

from dataclasses import dataclass, field

import numpy as np

from cs_imaging._arrays import Array, as_floating, inner, norm
from cs_imaging.groups import Groups
from cs_imaging.penalties.base import Penalty
from cs_imaging.penalties.group import soft_threshold

# A map ends when its duality gap is this share of what it took off, or after this many steps. The next map goes on
# from there, so fewer steps only move the work to the iteration outside.
_GAP, _MOST_STEPS = 1e-12, 30
# A group is zero where its dual vector lies at least this far inside the unit ball.
_INSIDE = 1e-6


@dataclass(eq=False)
class OverlappingGroupNorm(Penalty):
    """weight · Σ‖x_g‖₂ + l1_weight · ‖x‖₁ within bounds. An entry is zero if any one of its groups is.

    The map has no closed form. It is found by accelerated projected gradient on the dual, which has a vector in the
    unit ball for each group (Yuan, Liu and Ye, 2011). Each call starts from the last one's.
    """

    groups: Groups
    weight: float = 1.0
    l1_weight: float = 0.0
    bounds: tuple[Array, Array] | None = None
    _dual: Array | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        groups = self.groups
        members = np.arange(groups.size) if groups.members is None else groups.members
        self._members, self._owners = members[groups.owners < groups.count], groups.owners[groups.owners < groups.count]
        # A group's dual step is one over the most groups that any of its entries is in.
        crowding = np.zeros(groups.count)
        np.maximum.at(crowding, self._owners, np.bincount(self._members)[self._members])
        self._lengths = 1 / crowding[self._owners]

    def value(self, x: Array) -> float:
        entries = np.abs(x).ravel()[self.groups.penalised].sum(dtype=float)
        return float(self.weight * self.groups.norms(x).sum(dtype=float) + self.l1_weight * entries)

    def prox(self, x: Array, step: float = 1.0) -> Array:
        x, strength = as_floating(x), step * self.weight
        point = x.ravel().astype(np.result_type(x.dtype, float))
        if not strength:
            return self._entrywise(point, step).astype(x.dtype).reshape(x.shape)
        dual = ahead = np.zeros(self._members.size, point.dtype) if self._dual is None else self._dual
        for done in range(_MOST_STEPS):
            shrunk = self._entrywise(point - strength * self._gathered(ahead), step)
            parts = shrunk[self._members]
            moved = ahead + self._lengths / strength * parts
            sizes = self._norms(moved)
            previous, dual = dual, moved / np.maximum(sizes, 1)[self._owners]
            gap = strength * (self._norms(parts).sum() - inner(dual, parts))
            if norm(dual - ahead) ** 2 <= _GAP * dual.size and gap <= _GAP * norm(point - shrunk) ** 2:
                break
            ahead = dual + done / (done + 3) * (dual - previous)
        self._dual, shrunk = dual, point - strength * self._gathered(dual)
        shrunk[self._members[sizes[self._owners] < 1 - _INSIDE]] = 0
        return self._entrywise(shrunk, step).astype(x.dtype).reshape(x.shape)

    def _entrywise(self, flat: Array, step: float) -> Array:
        flat = soft_threshold(flat, step * self.l1_weight * self.groups.penalised) if self.l1_weight else flat
        return flat if self.bounds is None else np.clip(flat, *map(np.ravel, self.bounds))

    def _gathered(self, dual: Array) -> Array:
        """For each entry, the sum over its groups."""
        if np.iscomplexobj(dual):
            return self._gathered(dual.real) + 1j * self._gathered(dual.imag)
        return np.bincount(self._members, dual, self.groups.size)

    def _norms(self, parts: Array) -> Array:
        return np.sqrt(np.bincount(self._owners, np.abs(parts) ** 2))
