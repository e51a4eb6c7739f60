"""The stages for an image that does not move, and the rules for their thresholds."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from cs_imaging._arrays import Array, norm
from cs_imaging.operators.rotation import Rotation
from cs_imaging.priors.base import Fit, Prior, Rotated
from cs_imaging.solvers.least_squares import descend
from cs_imaging.solvers.presets import constants
from cs_imaging.solvers.presets.constants import ThresholdSchedule
from cs_imaging.solvers.presets.stages import Stage
from cs_imaging.solvers.presets.state import ImageIteration
from cs_imaging.solvers.proximal_gradient import StepParameters

# From the threshold that a rule finds to the one that is used: the user's, if there is one. It is also recorded.
Choice = Callable[[float], float]


def wavelet_stages(
    state: ImageIteration, iterations: int, choose: Choice | None = None, rotation: Fit = Rotation
) -> Iterator[Stage]:
    """Remove the aliasing, with a threshold that follows the data down. With `choose`, end on a fixed threshold."""
    from cs_imaging.priors.wavelets import WaveletShrinker

    if state.detectors > 1 and state.data_gain < constants.WEAK_GAIN and not state.started:
        state.restart(_unfolded(state))
    schedule = _schedule(state)
    prior = Rotated(WaveletShrinker(schedule.level_ratio, periodic=not state.problem.real), rotation)
    count, level = iterations * schedule.length, math.inf
    landing = math.ceil(constants.LANDING * count) if choose else 0

    def rule(turn: int, movement: float) -> float:
        falling = schedule.first * (schedule.last / schedule.first) ** (turn / count)
        own = constants.OF_MISFIT * state.misfit, constants.OF_MOVEMENT * movement, constants.OF_NOISE * state.noise
        return min(level, math.hypot(falling, *own))

    def threshold(turn: int) -> float:
        nonlocal level
        return (level := rule(turn, state.movement * (turn > 2)))

    def at_rest(turn: int) -> bool:
        return turn + 1 >= count - landing and state.movement <= constants.AT_REST * state.misfit

    most = (2 * count if schedule is constants.MANY_COILS else count) - landing
    step = constants.WAVELET_STEP
    yield Stage(name="wavelets", prior=prior, threshold=threshold, step=step, iterations=most, at_rest=at_rest)
    if choose:
        last = choose(rule(state.count + landing - 1, state.movement / 2))
        fall = falling_to(min(level, schedule.first), last, landing + 1)
        yield Stage(
            name="wavelets",
            prior=prior,
            threshold=lambda turn: fall(turn + 1),
            step=step,
            iterations=landing,
            final=True,
        )


def refining_stage(name: str, prior: Prior, last: float, step: StepParameters, iterations: int) -> Stage:
    """The final stage, with a stronger prior than wavelets and a threshold that falls a little to `last`."""
    threshold = falling_to(constants.PATCH_FALL * last, last, iterations)
    settled = constants.SETTLED
    return Stage(
        name=name,
        prior=Rotated(prior),
        threshold=threshold,
        step=step,
        iterations=iterations,
        settled=settled,
        final=True,
    )


def patch_threshold(state: ImageIteration) -> float:
    """About the size of what is left in a pixel, after the wavelet stage, that is not image."""
    texture = state.texture()
    if state.detectors == 1:
        own = constants.OF_TEXTURE * texture
    else:
        # On a trajectory a few large singular values shorten the step, and the residual with it.
        misfit = state.misfit / state.data_gain
        own = constants.OF_MEAN * misfit**constants.MISFIT_WEIGHT * texture ** (1 - constants.MISFIT_WEIGHT)
    return math.hypot(own, state.noise, constants.SMALLEST_THRESHOLD)


def _unfolded(state: ImageIteration) -> Array:
    """Least squares, for as long as the image grows. Gradient steps would need many times as long."""
    image, size = np.zeros_like(state.target), 0.0
    steps = descend(lambda v: state.normal(v) + constants.LEAST_DAMPING * v, image, state.target.copy(), 0)
    for _ in islice(steps, constants.GROWTH_INTERVAL - 1, constants.LONGEST_UNFOLDING, constants.GROWTH_INTERVAL):
        previous, size = size, norm(image)
        if size <= (1 + constants.LEAST_GROWTH) * previous:
            break
    return image


def _schedule(state: ImageIteration) -> ThresholdSchedule:
    if state.detectors > 2:
        return constants.MANY_COILS
    if (
        state.detectors == 1
        and state.roughness > constants.ROUGH
        and (state.problem.real or not state.favours_smooth())
    ):
        return constants.ROUGH_PICTURE
    return constants.PICTURE if state.problem.real else constants.FEW_COILS


def falling_to(first: float, last: float, count: int) -> Callable[[int], float]:
    """A geometric sequence of `count` thresholds that ends on `last` exactly."""
    return lambda turn: last * (first / last) ** (1 - turn / (count - 1)) if last > 0 and turn < count - 1 else last
