"""The stages for an image that moves or changes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.methods.default import constants, stills
from cs_imaging.methods.default.stages import Stage
from cs_imaging.methods.default.state import ImageIteration
from cs_imaging.operators.rotation import Rotation
from cs_imaging.regularisers.base import Fit, Rotated
from cs_imaging.solvers.least_squares import conjugate_gradients


def started(state: ImageIteration) -> int | None:
    """The number of frames, if the image is a series. The iteration then starts from what all of them measured.

    Contrasts count as frames if the data shows that they are alike.
    """
    frames, channels = state.layout.frames, state.x.shape[1]
    may_be_series = not state.problem.real and channels >= min(count for _, count in constants.ALIKE_FRAMES)
    if state.is_snapshot or ((frames or 1) < 2 and not may_be_series):
        return None
    mean = _mean_image(state, frames or channels)
    if not frames or frames < 2:
        left = state.unexplained(mean)
        if not any(left < share and channels >= count for share, count in constants.ALIKE_FRAMES):
            return None
        frames = channels
        remarks.note("The contrasts are alike, so they were recovered as the frames of a series.")
    state.misfit, state.is_series = state.descent(mean)[1], True
    if not state.started:
        state.restart(_smooth_in_time(state, frames, mean))
    return frames


def rotation_for(state: ImageIteration, frames: int | None) -> Fit:
    return partial(Rotation, shared_phase=frames == state.x.shape[1], speckled=state.is_snapshot)


def patch_stages(
    state: ImageIteration, frames: int, iterations: int, members: int, choose: stills.Choice
) -> Iterator[Stage]:
    """Patches in time, with a threshold that falls from the size of the change to that of the noise."""
    from cs_imaging.regularisers.frames import PatchesInTime

    shared = frames == state.x.shape[1]
    prior = Rotated(PatchesInTime(frames, members), partial(Rotation, shared_phase=shared, mixes_channels=False))
    count = round(constants.SERIES_LENGTH * iterations)
    higher = constants.FEW_COILS.patch_fall
    landing, first = math.ceil(constants.LANDING * count), constants.OF_CHANGE * state.misfit

    def threshold(turn: int) -> float:
        floor = higher * stills.patch_threshold(state)
        return stills.falling_to(max(first, floor), floor, count - landing)(turn)

    step = constants.PATCH_STEP
    yield Stage(name="frames", prior=prior, threshold=threshold, step=step, iterations=count - landing)
    last = choose(stills.patch_threshold(state))
    fall = stills.falling_to(higher * last, last, landing)
    yield Stage(name="frames", prior=prior, threshold=fall, step=step, iterations=landing, final=True)


def _by_frame(image: Array, frames: int) -> Array:
    return image.reshape(len(image), frames, -1, *image.shape[2:])


def _mean_image(state: ImageIteration, frames: int) -> Array:
    """The series that stands still and fits the data best."""

    def repeated(image: Array) -> Array:
        return np.repeat(image[:, None], frames, 1).reshape(state.x.shape)

    def normal(image: Array) -> Array:
        return _by_frame(state.normal(repeated(image)), frames).mean(1)

    right = _by_frame(state.target, frames).mean(1)
    return repeated(conjugate_gradients(normal, right, tol=1e-3, max_iter=constants.MEAN_ITERATIONS))


def _smooth_in_time(state: ImageIteration, frames: int, mean: Array) -> Array:
    def normal(image: Array) -> Array:
        result, pull = _by_frame(state.normal(image), frames), np.diff(_by_frame(image, frames), axis=1)
        pull *= constants.SMOOTHNESS
        result[:, 1:] += pull
        result[:, :-1] -= pull
        return result.reshape(image.shape)

    return conjugate_gradients(normal, state.target, mean, max_iter=constants.SMOOTH_ITERATIONS)
