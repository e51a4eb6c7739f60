"""Concave penalties between the sum of the groups' norms and their count."""

from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.errors import InputError
from cs_imaging.penalties.base import RadialPenalty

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
