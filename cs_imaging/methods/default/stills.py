"""The stages for an image that does not move, and the rules for their thresholds."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from cs_imaging import remarks
from cs_imaging.methods.default import constants, noise, starts
from cs_imaging.methods.default.constants import ThresholdSchedule
from cs_imaging.methods.default.stages import Stage
from cs_imaging.methods.default.state import ImageIteration
from cs_imaging.operators.rotation import Rotation
from cs_imaging.regularisers.base import Fit, Prior, Rotated
from cs_imaging.solvers.estimates.caching import once
from cs_imaging.solvers.proximal_gradient import StepParameters

# From the threshold that a rule finds to the one that is used: the user's, if there is one. It is also recorded.
Choice = Callable[[float], float]


def wavelet_stages(
    state: ImageIteration, iterations: int, choose: Choice | None = None, rotation: Fit = Rotation
) -> Iterator[Stage]:
    """Remove the aliasing, with a threshold that follows the data down. With `choose`, end on a fixed threshold."""
    from cs_imaging.regularisers.wavelets import WaveletShrinker

    if _seeks_noise(state) and state.mean_eigenvalue < constants.MAY_STOP_FREQUENCIES:
        _take_noise(state, noise.beyond_reach(state))
    schedule = schedule_for(state)
    if not state.started and schedule is constants.HOLES:
        state.restart(starts.filled(state))
    elif not state.started and starts.needs_unfolding(state):
        state.restart(starts.unfolded(state))
    prior = Rotated(WaveletShrinker(schedule.level_ratio, periodic=not state.problem.real), rotation)
    count, level, passage = iterations * schedule.length, math.inf, noise.Passage.of(state)
    landing = math.ceil(constants.LANDING * count) if choose else 0
    floor = constants.FLOOR if schedule is constants.MANY_COILS and not choose else 0.0

    def rule(turn: int, movement: float) -> float:
        falling = max(schedule.first * (schedule.last / schedule.first) ** (turn / count), floor)
        own = constants.OF_MISFIT * _residual(state), constants.OF_MOVEMENT * movement
        return min(level, math.hypot(falling, *own, constants.OF_NOISE * passage.threshold))

    def threshold(turn: int) -> float:
        nonlocal level
        return (level := rule(turn, state.movement * (turn > 2)))

    def at_rest(turn: int) -> bool:
        return turn + 1 >= count - landing and state.movement <= constants.AT_REST[bool(choose)] * state.misfit

    most = (constants.LONGEST * count if schedule is constants.MANY_COILS else count) - landing
    step = passage.tempered(_suited(state, constants.WAVELET_STEP), patch_threshold(state) if passage.noise else 0)
    yield Stage(name="wavelets", prior=prior, threshold=threshold, step=step, iterations=most, at_rest=at_rest)
    if _seeks_noise(state) and noise.keeps_regions_apart(state) and _take_noise(state, noise.in_flat_regions(state)):
        passage, level, again = noise.Passage.of(state), math.inf, constants.AFTER_NOISE_IS_FOUND
        step, level = passage.tempered(constants.WAVELET_STEP, passage.threshold), rule(count, 0)
        state.restart(state.x)
        yield Stage(name="wavelets", prior=prior, threshold=lambda _: level, step=step, iterations=again)
    if choose:
        last = choose(rule(count - 1 + max(state.count - count + landing, 0), state.movement / 2))
        fall = falling_to(min(level, max(schedule.first, last)), last, landing + 1)
        yield Stage(
            name="wavelets",
            prior=prior,
            threshold=lambda turn: fall(turn + 1),
            step=step,
            iterations=landing,
            final=True,
        )


def refining_stage(
    state: ImageIteration, name: str, prior: Prior, last: float, step: StepParameters, iterations: int
) -> Stage:
    """The final stage, with a stronger prior than wavelets and a threshold that falls a little to `last`."""
    schedule, passage = schedule_for(state), noise.Passage.of(state)
    count = math.ceil(iterations * schedule.patch_length)
    # Only the part that is not noise starts higher, since the noise stays.
    first = math.sqrt(last**2 + (schedule.patch_fall**2 - 1) * max(last**2 - passage.threshold**2, 0))
    return Stage(
        name=name,
        prior=prior,
        threshold=falling_to(first, last, count),
        step=passage.tempered(_suited(state, step), last),
        iterations=count,
        settled=schedule.settled,
        final=True,
    )


def patch_threshold(state: ImageIteration) -> float:
    """About the size of what is left in a pixel, after the wavelet stage, that is not image."""
    texture, schedule = state.texture(), schedule_for(state)
    if state.detectors == 1:
        own = math.hypot(min(schedule.of_texture * texture, constants.MOST_TEXTURE), noise.Passage.of(state).threshold)
    else:
        # On a trajectory a few large singular values shorten the step, and the residual with it.
        misfit = _residual(state) / state.data_gain
        own = constants.OF_MEAN * misfit**constants.MISFIT_WEIGHT * texture ** (1 - constants.MISFIT_WEIGHT)
    return math.hypot(own, schedule.patch_floor)


@once
def schedule_for(state: ImageIteration) -> ThresholdSchedule:
    if state.detectors > 1 and state.x.shape[1] > 1 and state.data_gain < constants.WEAK_GAIN and not state.is_series:
        return constants.MIXED_CONTRASTS
    if state.detectors > 1:
        return constants.MANY_COILS if state.detectors > 2 else constants.FEW_COILS
    if state.is_snapshot:
        return constants.SNAPSHOT
    if state.roughness > constants.ROUGH and (state.problem.real or not state.favours_smooth()):
        # Among very few pixels the gaps are wide too, and wavelets are the better way to close them.
        has_holes = state.seen.mean() > 0.5 and starts.has_holes(state)
        return constants.HOLES if has_holes else constants.ROUGH_PICTURE
    if starts.has_holes(state):
        return constants.HOLES
    return constants.PICTURE if state.problem.real else constants.FEW_COILS


def falling_to(first: float, last: float, count: int) -> Callable[[int], float]:
    """A geometric sequence of `count` thresholds that ends on `last` exactly."""
    return lambda turn: last * (first / last) ** (1 - turn / (count - 1)) if last > 0 and turn < count - 1 else last


def _suited(state: ImageIteration, step: StepParameters) -> StepParameters:
    """The more is sampled, the more noise the memory gathers, and the less it has to restore."""
    rows, columns = state.problem.A.shape
    if state.detectors == 1 or rows <= constants.WELL_SAMPLED[0] * state.detectors * columns / len(state.x):
        return step
    return replace(step, memory=step.memory * float(np.interp(state.moments[0], constants.WELL_SAMPLED, (1, 0))))


def _residual(state: ImageIteration) -> float:
    """As it shows in a pixel. With several coils it holds the noise, unless the fit has taken some of that in."""
    if state.detectors > 1:
        return max(state.misfit, state.noise)
    if state.noise:
        return 0.0
    return state.misfit / math.sqrt(state.mean_eigenvalue if state.is_ill_conditioned else 1)


def _seeks_noise(state: ImageIteration) -> bool:
    """The noise of an undersampled scan is in its full scan too, and the rule of the texture is made for it."""
    rows, columns = state.problem.A.shape
    is_picture = state.problem.real or rows >= constants.NEARLY_ALL * columns
    is_unknown = state.problem.noise is None and not state.noise
    return state.detectors == 1 and is_picture and is_unknown and not state.is_snapshot


def _take_noise(state: ImageIteration, level: float) -> bool:
    state.noise = level
    if level:
        size = level * state.scale / math.sqrt(state.problem.step)
        remarks.note(f"{noise.NOISE_FOUND} as {size:.2g}. If you know it, give --noise.")
    return level > 0
