"""Concave penalties that are cut off where they reach 1, so that a large group counts exactly once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.penalties.base import RadialPenalty


@dataclass(frozen=True, eq=False, kw_only=True)
class Capped(RadialPenalty):
    """weight · Σ min(1, f(‖x_g‖₂) / f(cap)), where f is the profile of `base` (Pan and Chen, 2021, section 1).

    >>> from cs_imaging import Groups
    >>> from cs_imaging.penalties import GroupNorm
    >>> groups = Groups.singletons(3)
    >>> Capped(groups, base=GroupNorm(groups), cap=2).prox(np.array([0.4, 1.0, 3.0]), 1)
    array([0. , 0.5, 3. ])
    """

    base: RadialPenalty
    cap: float

    @cached_property
    def _height(self) -> float:
        return float(self.base.profile(np.array([self.cap], float))[0])

    def profile(self, norms: Array) -> Array:
        return np.minimum(self.base.profile(norms) / self._height, 1)

    def shrink(self, norms: Array, strength: float | Array) -> Array:
        # The penalty is the lesser of two functions, so its map is the cheaper of their maps: the base's, and none.
        shrunk = self.base.shrink(norms, strength / self._height)
        cost = (shrunk - norms) ** 2 / 2 + strength * self.base.profile(shrunk) / self._height
        return np.where(cost < strength, shrunk, norms)

    def prox_and_value(self, x: Array, step: float, norms: Array | None = None) -> tuple[Array, float]:
        """`prox`, and the value of its result, from one measurement of the groups' norms, or from those given."""
        norms = self.groups.norms(x).astype(float) if norms is None else norms
        shrunk = self.shrink(norms, step * self.weight)
        gains = np.divide(shrunk, norms, out=np.zeros_like(norms), where=norms > 0)
        return self.groups.scale(x, gains), float(np.sum(self.weight * self.profile(shrunk)))
