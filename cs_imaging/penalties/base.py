"""What a shrinker and a penalty are."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array, as_floating
from cs_imaging.groups import Groups


class Shrinker(ABC):
    """A map from a point and a strength to a sparser point."""

    @abstractmethod
    def prox(self, x: Array, step: float) -> Array:
        """Shrink `x` after a gradient step of this length. The result is new, with the shape and type of `x`."""


class Penalty(Shrinker):
    """A shrinker with a value, whose map is exact: `prox(v, step)` minimises ½‖x − v‖² + step · value(x)."""

    @abstractmethod
    def value(self, x: Array) -> float: ...


@dataclass(frozen=True, eq=False)
class SkipUnpenalised(Shrinker):
    """A shrinker that knows no groups, made to leave their unpenalised entries alone."""

    shrinker: Shrinker
    groups: Groups

    def prox(self, x: Array, step: float) -> Array:
        if not self.groups.unpenalised:
            return self.shrinker.prox(x, step)
        penalised = self.groups.penalised.reshape(x.shape)
        return np.where(penalised, self.shrinker.prox(x * penalised, step), x)


@dataclass(frozen=True, eq=False)
class RadialPenalty(Penalty):
    """Σ weight · φ(‖x_g‖₂) over groups that do not overlap. A subclass gives φ and its scalar proximal map.

    The weight is one number, or one for each group.
    """

    groups: Groups
    weight: float | Array = 1.0

    @abstractmethod
    def profile(self, norms: Array) -> Array:
        """φ of each norm."""

    @abstractmethod
    def shrink(self, norms: Array, strength: float | Array) -> Array:
        """For each norm r, the t ≥ 0 that minimises ½(t − r)² + strength · φ(t)."""

    def value(self, x: Array) -> float:
        return float(np.sum(self.weight * self.profile(self.groups.norms(x).astype(float))))

    def prox(self, x: Array, step: float = 1.0) -> Array:
        x = as_floating(x)
        norms = self.groups.norms(x).astype(float)
        shrunk = self.shrink(norms, step * self.weight)
        return self.groups.scale(x, np.divide(shrunk, norms, out=np.zeros_like(norms), where=norms > 0))
