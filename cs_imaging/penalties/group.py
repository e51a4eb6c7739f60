"""The two ends of group sparsity: the sum of the groups' norms, and their count."""

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.penalties.base import RadialPenalty


class GroupNorm(RadialPenalty):
    """weight · Σ‖x_g‖₂, the group lasso's penalty. Its map is the group soft threshold.

    >>> from cs_imaging import Groups
    >>> GroupNorm(Groups.from_labels([0, 0]), 1).prox(np.array([3, 4j]), 1)
    array([2.4+0.j , 0. +3.2j])
    """

    def profile(self, norms: Array) -> Array:
        return norms

    def shrink(self, norms: Array, strength: float | Array) -> Array:
        return np.maximum(norms - strength, 0)


class GroupCount(RadialPenalty):
    """weight · the number of non-zero groups: group ℓ0. Its map is the group hard threshold."""

    def profile(self, norms: Array) -> Array:
        return (norms > 0).astype(float)

    def shrink(self, norms: Array, strength: float | Array) -> Array:
        return np.where(norms**2 > 2 * strength, norms, 0)


def soft_threshold(x: Array, threshold: float | Array) -> Array:
    """Take `threshold` off the modulus of each entry: the proximal map of threshold · ‖x‖₁."""
    moduli = np.abs(x)
    return x * (1 - np.divide(threshold, moduli, out=np.ones_like(moduli), where=moduli > threshold))
