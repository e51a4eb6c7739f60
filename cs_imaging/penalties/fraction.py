"""The fraction penalty, which rises like a norm and levels off like a count."""

from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.penalties.base import RadialPenalty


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
