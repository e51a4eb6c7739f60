"""wavelet-groups and patch-groups: their stages, and the rules for their thresholds.

Thresholds are shares of a bright pixel. Every constant was tuned on many scans at once, and serves all data.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.operators.sense import Sense
from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Solver, Status, Step
from cs_imaging.solvers.images.iteration import Iteration, Pace
from cs_imaging.solvers.options import option

# Lower gains nothing in single precision.
_SMALLEST_THRESHOLD = 1e-4


@dataclass(frozen=True)
class Descent:
    """How the wavelet stage goes down.

    Attributes:
        first: A term of the threshold starts here,
        last: and falls geometrically to this.
        level_ratio: Each level's threshold over that of the next finer one. It is lower if the aliasing is finer.
        length: A multiple of the iterations asked for. The less the data pins down, the more the prior must do.
    """

    first: float
    last: float
    level_ratio: float
    length: int


_MANY_COILS = Descent(0.026, 5e-4, 0.85, 1)
_FEW_COILS = Descent(0.026, 2e-4, 0.85, 3)
_PICTURE = Descent(0.026, 2e-4, 0.6, 3)
# For pixels or random patterns, which measure the low frequencies no better than the high ones.
_ROUGH_PICTURE = Descent(0.2, 2e-3, 0.2, 6)
_ROUGH = 0.3

_WAVELET_PACE = Pace(length=1.35, momentum=0.78, memory=0.3)
# The wavelet threshold is the root sum of squares of the falling term and of these multiples of the residual, the last
# step and the stated noise. The first follows the noise, and the second stays up while aliasing is being removed.
_OF_MISFIT, _OF_MOVEMENT, _OF_NOISE = 0.3, 0.75, 0.35
# A clean scan gains from up to twice the iterations. They go on while a step is more than this share of the residual.
_AT_REST = 0.2

_PATCH_PACE = Pace(length=1.15, momentum=0.7, memory=0.65)
# One detector can fit any data, so its residual says nothing: the patch threshold is this multiple of the texture.
_OF_TEXTURE = 0.75
# With several coils it is a multiple of a geometric mean of residual and texture, with this weight on the residual.
_OF_MEAN, _MISFIT_WEIGHT = 0.63, 0.7
# The stated noise is added to either, and it starts this much higher than it ends.
_PATCH_FALL = 1.5
# Patches are matched in one image for this many iterations. In a newer one, each near tie that rounding decided
# would change the next matches too.
_GUIDE_INTERVAL = 8
# After this many iterations the image only wanders with the matches, and the mean of the rest is better than the last.
_SETTLED = 16

# An image, the threshold that it was shrunk with, and whether it is the last.
Stage = Iterator[tuple[Array, float, bool]]


@dataclass(frozen=True, kw_only=True)
class WaveletGroups(Solver):
    """Shrink groups of neighbouring coefficients in a shift-invariant wavelet transform. Fast, for real images.

    It is a fixed-point iteration, with no objective. The unknown is (y, x), (channel, y, x), (y, x, channel),
    (z, y, x), or (set, channel, *grid).
    """

    name = "wavelet-groups"
    on_images = takes_overlap = True
    tunable = "threshold"

    tol: float = option(0.0, "Stop early when the relative change falls to this.", minimum=0)
    threshold: float | None = option(
        None, "In the image's units; larger smooths more. Default: from the data.", minimum=0
    )
    iterations: int = option(30, "Wavelet iterations on a noisy multi-coil scan. Other data gets more.", minimum=1)

    def steps(self, problem: Problem) -> Iterator[Step]:
        state = Iteration(problem)
        for image, threshold, last in self._images(state):
            if last and not isinstance(problem.A, Sense):  # A scan's samples are put back coil by coil, afterwards.
                image = state.consistent(image)
            details = {"threshold": threshold * state.scale, "residual": state.misfit * state.scale}
            used = replace(self, threshold=threshold * state.scale) if last and self.threshold is None else None
            status = Status.COMPLETED if last else None
            yield Step(state.unknown(image), state.change, status=status, details=details, solver=used)

    def _images(self, state: Iteration) -> Stage:
        return _wavelet_stage(state, self.iterations, self._given(state))

    def _given(self, state: Iteration) -> float | None:
        return None if self.threshold is None else max(self.threshold / state.scale, _SMALLEST_THRESHOLD)


@dataclass(frozen=True, kw_only=True)
class PatchGroups(WaveletGroups):
    """After wavelet-groups, shrink the singular values of groups of similar patches. The best quality.

    Patches are matched in all channels at once, so a weak channel is guided by the strong ones.
    """

    name = "patch-groups"

    iterations: int = option(16, "Wavelet iterations on a noisy multi-coil scan. Other data gets more.", minimum=1)
    patch_iterations: int = option(40, "Iterations on patches.", minimum=1)
    patch: int = option(4, "The side of a patch.", minimum=3, maximum=12)
    members: int = option(32, "Patches in a group.", choices=(16, 32, 48, 64))
    match_interval: int = option(1, "Iterations between searches for similar patches.", minimum=1)

    def _images(self, state: Iteration) -> Stage:
        from cs_imaging.solvers.images.shrinkers import PatchShape, PatchShrinker

        yield from ((image, threshold, False) for image, threshold, _ in _wavelet_stage(state, self.iterations, None))
        shape, texture = PatchShape(self.patch, self.members), state.texture()
        mean = state.image
        for turn, factor in enumerate(np.geomspace(1, _PATCH_FALL, self.patch_iterations)[::-1].tolist()):
            parts = state.propose(_PATCH_PACE)
            if turn % _GUIDE_INTERVAL == 0:
                guide = parts
            if turn % self.match_interval == 0:
                shrinker = PatchShrinker(guide, shape, not state.problem.real, turn // self.match_interval)
            threshold = factor * (self._given(state) or _patch_threshold(state, texture))
            state.accept(shrinker(parts, threshold, jointly=turn % 2 == 0), _PATCH_PACE)
            mean = state.image if turn <= _SETTLED else mean + (state.image - mean) / (turn - _SETTLED + 1)
            yield mean, threshold, turn == self.patch_iterations - 1


def _wavelet_stage(state: Iteration, iterations: int, given: float | None) -> Stage:
    from cs_imaging.solvers.images.shrinkers import WaveletShrinker

    if isinstance(state.problem.A, Sense):
        descent = _MANY_COILS if _coils(state) > 2 else _FEW_COILS
    else:
        descent = _ROUGH_PICTURE if state.roughness > _ROUGH else _PICTURE
    shrinker = WaveletShrinker(descent.level_ratio, periodic=not state.problem.real)
    threshold, count = math.inf, iterations * descent.length
    most = 2 * count if descent is _MANY_COILS else count
    for turn in range(most):
        parts = state.propose(_WAVELET_PACE)
        falling = descent.first * (descent.last / descent.first) ** (turn / count)
        own = (_OF_MISFIT * state.misfit, _OF_MOVEMENT * state.movement * (turn > 2), _OF_NOISE * state.noise)
        threshold = min(threshold, math.hypot(falling, *(own if given is None else [given])))
        state.accept(shrinker(parts, threshold, turn), _WAVELET_PACE)
        last = turn + 1 == most or (turn + 1 >= count and state.movement <= _AT_REST * state.misfit)
        yield state.image, threshold, last
        if last:
            return


def _patch_threshold(state: Iteration, texture: float) -> float:
    if _coils(state) == 1:
        own = _OF_TEXTURE * texture
    else:
        # On a trajectory a few large singular values shorten the step, and the residual with it.
        own = _OF_MEAN * (state.misfit / state.problem.step) ** _MISFIT_WEIGHT * texture ** (1 - _MISFIT_WEIGHT)
    return math.hypot(own, state.noise, _SMALLEST_THRESHOLD)


def _coils(state: Iteration) -> int:
    return state.problem.A.out_shape[0] if isinstance(state.problem.A, Sense) else 1
