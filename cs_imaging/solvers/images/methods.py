"""wavelet-groups and patch-groups: their stages, and the rule for their threshold."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging.operators.sense import Sense
from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Solver, Status, Step
from cs_imaging.solvers.images.iteration import Iteration, Pace
from cs_imaging.solvers.options import option


@dataclass(frozen=True)
class Rule:
    """A stage's threshold: the root sum of squares of these multiples. Larger ones smooth more, and settle sooner.

    Attributes:
        misfit: Of the residual, which is the noise where several coils measure the same thing.
        movement: Of the last step, so that the threshold stays up while aliasing is still being removed.
        noise: Of the problem's stated noise.
    """

    misfit: float
    movement: float
    noise: float

    def threshold(self, state: Iteration) -> float:
        movement = state.movement if state.count > 2 else 0
        terms = (self.misfit * state.misfit, self.movement * movement, self.noise * state.noise)
        return math.hypot(*terms, _SMALLEST_THRESHOLD)


_WAVELET_RULE, _WAVELET_PACE = Rule(0.37, 2.4, 0.2), Pace(0.84, 0.0)
_PATCH_RULE, _PATCH_PACE = Rule(0.37, 2.3, 0.2), Pace(0.69, 0.63)
# Thresholds are shares of a bright pixel. The wavelet stage adds one that starts here, and falls by this factor.
_FIRST_THRESHOLD, _FALL = 0.054, 0.025
# The patch stage starts this much higher than it ends.
_PATCH_FALL = 1.2
_SMALLEST_THRESHOLD = 1e-4
_LEVELS = 3
# Where the samples miss the low frequencies, the first image is rough. It needs a higher start and more levels.
_ROUGH, _ROUGH_LEVELS = 0.3, 5
_MATCH_INTERVAL = 4
# Coils fill gaps that only the prior could otherwise, so one detector needs this many times the wavelet iterations.
_ONE_DETECTOR = 2
# The share of the measurements that is held out to find the noise, if the problem does not state it.
_HELD_OUT = 0.05


@dataclass(frozen=True, kw_only=True)
class WaveletGroups(Solver):
    """Shrink groups of neighbouring coefficients in a shift-invariant wavelet transform. Fast, for real images.

    The unknown is (y, x), (channel, y, x), (y, x, channel), (z, y, x), or (set, channel, *grid).
    """

    name = "wavelet-groups"
    on_images = takes_overlap = True
    tunable = "threshold"

    threshold: float | None = option(None, "Larger smooths more. Default: from the data, as it runs.", minimum=0)
    iterations: int = option(40, "Wavelet iterations; twice as many or more without several coils.", minimum=1)
    tol: float = option(0.0, "Stop early when the relative change falls to this.", minimum=0)

    def resolve(self, problem: Problem) -> Solver:
        return self

    def steps(self, problem: Problem) -> Iterator[Step]:
        state = Iteration(problem)
        for threshold, last in self._thresholds(state):
            details = {"threshold": threshold * state.scale, "residual": state.misfit * state.scale}
            used = replace(self, threshold=threshold * state.scale) if last and self.threshold is None else None
            change = state.change if state.target.any() else None
            yield Step(state.x, change, status=Status.COMPLETED if last else None, details=details, solver=used)

    def _thresholds(self, state: Iteration) -> Iterator[tuple[float, bool]]:
        """Take each step, and yield its threshold and whether it is the last."""
        from cs_imaging.solvers.images.shrinkers import WaveletShrinker

        operator = state.problem.A
        coils = operator.out_shape[0] if isinstance(operator, Sense) else 1
        rough = state.roughness > _ROUGH and coils == 1
        count = self.iterations * (1 if coils > 2 else _ONE_DETECTOR) * (2 if rough else 1)
        shrinker = WaveletShrinker(_ROUGH_LEVELS if rough else _LEVELS, periodic=not state.problem.real)
        first = state.roughness if rough else _FIRST_THRESHOLD
        threshold = math.inf
        for turn, falling in enumerate(np.geomspace(first, _FIRST_THRESHOLD * _FALL, count).tolist()):
            parts = state.propose(_WAVELET_PACE)
            threshold = min(threshold, math.hypot(falling, self._given(state) or _WAVELET_RULE.threshold(state)))
            state.accept(shrinker(parts, threshold, turn), _WAVELET_PACE)
            yield threshold, turn == count - 1

    def _given(self, state: Iteration) -> float | None:
        return None if self.threshold is None else max(self.threshold / state.scale, _SMALLEST_THRESHOLD)


@dataclass(frozen=True, kw_only=True)
class PatchGroups(WaveletGroups):
    """After wavelet-groups, shrink the singular values of groups of similar patches. The best quality.

    A patch spans all channels, so a group is of low rank if its patches are alike or its channels are.
    """

    name = "patch-groups"

    iterations: int = option(30, "Wavelet iterations; twice as many or more without several coils.", minimum=1)
    patch_iterations: int = option(32, "Iterations on patches.", minimum=1)
    patch: int = option(4, "The side of a patch.", minimum=3, maximum=12)
    stride: int = option(3, "Pixels between reference patches. Fewer is slower, and a little better.", minimum=1)
    members: int = option(32, "Patches in a group.", choices=(16, 32, 48, 64))

    def _thresholds(self, state: Iteration) -> Iterator[tuple[float, bool]]:
        from cs_imaging.solvers.images.shrinkers import PatchShape, PatchShrinker

        yield from ((threshold, False) for threshold, _ in super()._thresholds(state))
        shape = PatchShape(self.patch, min(self.stride, self.patch), self.members)
        threshold = math.inf
        for turn, factor in enumerate(np.geomspace(_PATCH_FALL, 1, self.patch_iterations).tolist()):
            parts = state.propose(_PATCH_PACE)
            if turn % _MATCH_INTERVAL == 0:
                shrinker = PatchShrinker(parts, shape, not state.problem.real, turn // _MATCH_INTERVAL)
            threshold = min(threshold, factor * (self._given(state) or _PATCH_RULE.threshold(state)))
            state.accept(shrinker(parts, threshold), _PATCH_PACE)
            yield threshold, turn == self.patch_iterations - 1
