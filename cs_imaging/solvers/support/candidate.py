"""A possible solution, with the evidence for each of its groups."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cs_imaging._arrays import Array

# The share of the doubtful groups that may be noise. A false group costs about what a faint missed one does.
FALSE_DISCOVERIES = 0.02
# A group is clear of the noise when it scores this many times what the strongest group of pure noise would.
_CLEAR = 3


@dataclass(frozen=True, eq=False)
class Candidate:
    """A solution in the units of `Scaled`.

    Attributes:
        stage: The iteration that made it.
        x: The solution. While searching, groups that are not active are small, but not yet zero.
        active: The groups taken to be non-zero.
        scores: Each group's energy over `variance`. For a zero group it is χ², with `dimensions` degrees of freedom.
        dimensions: The number of real unknowns in each group.
        variance: The variance of the noise, and of whatever else `x` leaves unexplained.
    """

    stage: str
    x: Array
    active: Array
    scores: Array
    dimensions: Array
    variance: float

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.active))

    @cached_property
    def clear(self) -> Array:
        """The groups that stand far above the noise."""
        return self.scores > _CLEAR * (self.dimensions + 2 * math.log(self.scores.size / FALSE_DISCOVERIES))

    @cached_property
    def fraction_near_noise(self) -> float:
        """The share of the active groups that are not clear.

        A sparse signal leaves a gap above the noise, so this is near 0. A compressible one has most groups there.
        """
        return int(np.count_nonzero(self.active & ~self.clear)) / self.count if self.count else 1.0
