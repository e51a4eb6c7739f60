"""Where each kind of penalty should act in a tight frame, given the noise. Solvers derive their options from it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cs_imaging.problem import Problem


@dataclass(frozen=True, kw_only=True)
class NoiseMultiples:
    """The four thresholds of `Thresholds`, each divided by the noise."""

    soft: float
    hard: float
    firm: float
    cap: float


@dataclass(frozen=True, eq=False)
class Thresholds:
    """Sizes of a group of coefficients, after a gradient step of length 1 / `lipschitz`.

    Attributes:
        problem: In the frame's coefficients, with its start.
        multiples: Those that suit this frame.
        estimate_noise: Returns the norm of a group that holds only noise and aliasing. It is called only if needed.
    """

    problem: Problem
    multiples: NoiseMultiples
    estimate_noise: Callable[[], float]

    @cached_property
    def noise(self) -> float:
        return self.estimate_noise()

    @property
    def lipschitz(self) -> float:
        """The Lipschitz constant of the loss's gradient. A threshold times it is a weight on Σ‖x_g‖."""
        return 1 / self.problem.step

    @property
    def soft(self) -> float:
        """What the group lasso takes off every group. It is low, since it biases the large groups too."""
        return self.multiples.soft * self.noise

    @property
    def hard(self) -> float:
        """Group ℓ0 keeps the groups above it."""
        return self.multiples.hard * self.noise

    @property
    def firm(self) -> float:
        """What a penalty that spares large groups takes off the small ones."""
        return self.multiples.firm * self.noise

    @property
    def cap(self) -> float:
        """The norm above which a capped penalty spares a group."""
        return self.multiples.cap * self.noise

    @property
    def capped_weight(self) -> float:
        """The w in w · Σ min(‖x_g‖ / cap, 1) that takes `firm` off the groups below the cap."""
        return self.lipschitz * self.firm * self.cap

    def groups_above(self, threshold: float) -> int:
        """How many of the start's groups have a larger norm."""
        return int(np.count_nonzero(self.problem.groups.norms(self.problem.start()) > threshold))
