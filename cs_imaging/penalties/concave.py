"""Concave penalties between the sum of the groups' norms and their count."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cs_imaging._arrays import Array, as_floating, norm
from cs_imaging.errors import InputError
from cs_imaging.penalties.base import Penalty, RadialPenalty, Shrinker
from cs_imaging.penalties.group import soft_threshold

# Newton's method falls to the root from above, and is at rounding within this many steps for every power.
_NEWTON_STEPS = 8


@dataclass(frozen=True, eq=False)
class GroupPower(RadialPenalty):
    """weight · Σ‖x_g‖₂^power, for 0 < power < 1: group ℓp. At ½ its map is half thresholding.

    >>> from cs_imaging import Groups
    >>> GroupPower(Groups.singletons(2), 1, power=0.5).prox(np.array([1.4, 4.25]))
    array([0., 4.])
    """

    power: float = 0.5

    def __post_init__(self) -> None:
        if not 0 < self.power < 1:
            raise InputError(f"power must lie between 0 and 1, not {self.power}. For those use GroupCount, GroupNorm.")

    def profile(self, norms: Array) -> Array:
        return norms**self.power

    def shrink(self, norms: Array, strength: float | Array) -> Array:
        p = self.power
        smallest = (2 * (1 - p) * strength) ** (1 / (2 - p))
        kept = norms > smallest * (2 - p) / (2 - 2 * p)
        given = norms[kept]
        # As a gain g on the given norm, the stationary point solves g + pull · g^(p − 1) = 1.
        pull = p * np.broadcast_to(strength, norms.shape)[kept] / given ** (2 - p)
        gain = np.ones_like(given)
        for _ in range(_NEWTON_STEPS):
            force = pull * gain ** (p - 1)
            gain -= (gain + force - 1) / (1 - (1 - p) * force / gain)
        shrunk = np.zeros_like(norms)
        shrunk[kept] = gain * given
        return shrunk


@dataclass(frozen=True, eq=False)
class GroupMinimaxConcave(RadialPenalty):
    """weight · Σφ(‖x_g‖₂), with φ(t) = t − t²/(2·knee) up to the knee and knee/2 beyond: Zhang's (2010) MCP.

    Its map is the firm threshold. In the usual symbols, weight = λ and knee = γλ.
    """

    knee: float = 1.0

    def __post_init__(self) -> None:
        if not self.knee > 0:
            raise InputError(f"knee must be above 0, not {self.knee}. Give the norm at which the penalty levels off.")

    def profile(self, norms: Array) -> Array:
        capped = np.minimum(norms, self.knee)
        return capped - capped**2 / (2 * self.knee)

    def shrink(self, norms: Array, strength: float | Array) -> Array:
        convex = strength < self.knee
        slope = self.knee / np.where(convex, self.knee - strength, self.knee)
        firm = np.clip((norms - strength) * slope, 0, norms)
        return firm if np.all(convex) else np.where(convex, firm, norms * (norms**2 > strength * self.knee))


@dataclass(frozen=True, eq=False)
class NormDifference(Penalty):
    """weight · (‖x‖₁ − ‖x‖₂), which is zero where one entry at most is not. The map is Lou and Yan's (2018)."""

    weight: float = 1.0

    def value(self, x: Array) -> float:
        return self.weight * (float(np.abs(x).sum(dtype=float)) - norm(x))

    def prox(self, x: Array, step: float = 1.0) -> Array:
        x, strength = as_floating(x), step * self.weight
        shrunk = soft_threshold(x, strength)
        if size := norm(shrunk):
            return shrunk * (1 + strength / size)
        largest = np.argmax(np.abs(x))
        shrunk.flat[largest] = x.flat[largest]
        return shrunk


@dataclass(frozen=True, eq=False)
class PowerShrinker(Shrinker):
    """Chartrand's p-shrinkage: a modulus r falls to r − t^(2 − power) · r^(power − 1), or to 0, for t = step · weight.

    It is the proximal map of a penalty that has no closed form. Power 1 gives the soft threshold.

    >>> PowerShrinker(1, power=-1).prox(np.array([0.5, -2.0]), 1)
    array([ 0.  , -1.75])
    """

    weight: float = 1.0
    power: float = -1.0

    def prox(self, x: Array, step: float = 1.0) -> Array:
        x, threshold = as_floating(x), step * self.weight
        moduli = np.abs(x)
        ratios = np.divide(threshold, moduli, out=np.ones_like(moduli), where=moduli > threshold)
        return x * (1 - ratios ** (2 - self.power))


@dataclass(frozen=True, eq=False)
class GroupFraction(RadialPenalty):
    """weight · Σφ(‖x_g‖₂), with φ(t) = t / (1 + t/knee). In the symbols of Pan and Chen, knee = 1/α.

    >>> from cs_imaging import Groups
    >>> GroupFraction(Groups.singletons(2), 1, knee=1).prox(np.array([0.5, 1.25])).round(12)
    array([0., 1.])
    """

    knee: float = 1.0

    def profile(self, norms: Array) -> Array:
        return norms / (1 + norms / self.knee)

    def shrink(self, norms: Array, strength: float | Array) -> Array:
        # The only minimum above zero has w = 1 + t/knee at the largest root of w³ − outer · w² + strength/knee.
        outer = 1 + norms / self.knee
        angle = np.arccos(np.maximum(1 - 13.5 * strength / self.knee / outer**3, -1))
        root = outer / 3 * (1 + 2 * np.cos(angle / 3))
        shrunk = np.maximum(norms - strength / root**2, 0)
        return np.where(strength * self.profile(shrunk) < shrunk * (norms - shrunk / 2), shrunk, 0)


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
