"""The scalar functions that s-differences are built from (Table 1 and appendix A of Sun et al.)."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.penalties.base import RadialPenalty
from cs_imaging.penalties.concave import GroupMinimaxConcave
from cs_imaging.penalties.group import GroupNorm

# The relative step of a finite difference. Smaller trades the error of curvature for that of rounding.
_DIFFERENCE_STEP = 1e-7


class Base(RadialPenalty):
    """A radial penalty that knows its derivative. It is convex or else concave."""

    convex: ClassVar[bool] = False

    @abstractmethod
    def slope(self, norms: Array) -> Array:
        """φ′ of each norm."""


class Absolute(GroupNorm, Base):
    """φ(t) = t."""

    convex = True

    def slope(self, norms: Array) -> Array:
        return np.ones_like(norms)


class Square(Base):
    """φ(t) = t²."""

    convex = True

    def profile(self, norms: Array) -> Array:
        return norms**2

    def slope(self, norms: Array) -> Array:
        return 2 * norms

    def shrink(self, norms: Array, strength: float | Array) -> Array:
        return norms / (1 + 2 * strength)


@dataclass(frozen=True, eq=False)
class HuberBase(Base):
    """φ(t) = t²/(2·knee) up to the knee, and t − knee/2 beyond."""

    convex = True

    knee: float = 1.0

    def profile(self, norms: Array) -> Array:
        return np.where(norms <= self.knee, norms**2 / (2 * self.knee), norms - self.knee / 2)

    def slope(self, norms: Array) -> Array:
        return np.minimum(norms / self.knee, 1)

    def shrink(self, norms: Array, strength: float | Array) -> Array:
        return np.maximum(norms * self.knee / (self.knee + strength), norms - strength)


@dataclass(frozen=True, eq=False)
class LogSum(Base):
    """φ(t) = log(1 + t/knee)."""

    knee: float = 1.0

    def profile(self, norms: Array) -> Array:
        return np.log1p(norms / self.knee)

    def slope(self, norms: Array) -> Array:
        return 1 / (self.knee + norms)

    def shrink(self, norms: Array, strength: float | Array) -> Array:
        outer = norms + self.knee
        root = (outer + np.sqrt(np.maximum(outer**2 - 4 * strength, 0))) / 2
        return _cheapest(self, norms, strength, np.zeros_like(norms), np.maximum(norms - strength / root, 0))


class MinimaxConcave(GroupMinimaxConcave, Base):
    """φ(t) = t − t²/(2·knee) up to the knee, and constant beyond."""

    def slope(self, norms: Array) -> Array:
        return np.maximum(1 - norms / self.knee, 0)


@dataclass(frozen=True, eq=False)
class SmoothlyClipped(Base):
    """Fan and Li's SCAD: φ(t) = t up to the onset, and its slope then falls evenly to zero at the knee."""

    knee: float = 3.7
    onset: float = 1.0

    def profile(self, norms: Array) -> Array:
        capped = np.minimum(norms, self.knee)
        return capped - np.maximum(capped - self.onset, 0) ** 2 / (2 * (self.knee - self.onset))

    def slope(self, norms: Array) -> Array:
        return np.clip((self.knee - norms) / (self.knee - self.onset), 0, 1)

    def shrink(self, norms: Array, strength: float | Array) -> Array:
        width = self.knee - self.onset
        # Where the middle piece is not convex its minimum is at an end, which the other two pieces cover.
        middle = (norms * width - strength * self.knee) / np.where(strength < width, width - strength, width)
        pieces = np.clip(norms - strength, 0, self.onset), np.clip(middle, self.onset, self.knee)
        return _cheapest(self, norms, strength, *pieces, np.maximum(norms, self.knee))


@dataclass(frozen=True, eq=False, kw_only=True)
class FromPenalty(Base):
    """φ is another penalty's profile times its weight, with a slope by finite differences.

    Attributes:
        penalty: It has one weight for all groups.
        size: A typical norm, which sets the step of the differences near zero.
    """

    penalty: RadialPenalty
    size: float

    def profile(self, norms: Array) -> Array:
        return self.penalty.weight * self.penalty.profile(norms)

    def slope(self, norms: Array) -> Array:
        step = _DIFFERENCE_STEP * np.maximum(norms, self.size)
        below, above = np.maximum(norms - step, 0), norms + step
        return (self.profile(above) - self.profile(below)) / (above - below)

    def shrink(self, norms: Array, strength: float | Array) -> Array:
        return self.penalty.shrink(norms, strength * self.penalty.weight)


class FromConvexPenalty(FromPenalty):
    """The same, for a profile that is convex."""

    convex = True


def _cheapest(base: Base, norms: Array, strength: float | Array, *candidates: Array) -> Array:
    costs = [(candidate - norms) ** 2 / 2 + strength * base.profile(candidate) for candidate in candidates]
    return np.choose(np.argmin(costs, axis=0), candidates)
