"""The way from compressive measurements to a picture: correct → encode → check → solve → fill."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cs_imaging import holdout, remarks
from cs_imaging._arrays import Array, norm
from cs_imaging.data import Measurements
from cs_imaging.imaging.cameras import readings
from cs_imaging.imaging.cameras.sensing import sensing_operator
from cs_imaging.methods.recipe import Recipe
from cs_imaging.operators.elementary import Reshape
from cs_imaging.problem import Problem
from cs_imaging.solvers import Result
from cs_imaging.solvers.regression.intercepts import with_means_balanced

# Below this ratio of measurements to pixels, a prior makes up what it cannot know.
_MIN_RATIO = 0.03
# Unless the scene is exactly sparse: it then predicts held-out measurements to this fraction of their median deviation.
_EXACT_PREDICTION = 0.01
# A method has failed to predict something if its held-out error is above this fraction of it.
_FAILED_PREDICTION = 0.7


def recover_picture(data: Measurements, recipe: Recipe) -> tuple[Array, Result, Recipe]:
    """The image as (slice, contrast, *grid), its result, and the recipe that gave it."""
    data, doubts = readings.corrected(data)
    problem = encode(data)
    _check_count(problem, recipe)
    noise = _confirmed_noise(problem, recipe, doubts)
    result, used = recipe.solve_picture(problem.replace(noise=noise) if noise else problem)
    stack = _with_blind_planes_filled(problem, result.x).reshape(data.stack_shape)
    stack = np.clip(stack, 0, 1) if data.picture and data.real else stack
    x = stack[0] if len(stack) == 1 else stack
    return stack, replace(result, x=x, estimated_noise=noise or result.estimated_noise), used


def encode(data: Measurements) -> Problem:
    sensing, (slices, contrasts, *grid) = sensing_operator(data), data.stack_shape
    channels = {"contrast": contrasts}
    if data.frames and data.frames > 1:
        channels = {"time": data.frames} | ({"contrast": contrasts // data.frames} if contrasts > data.frames else {})
    A = sensing @ Reshape((slices, *channels.values(), *grid), sensing.in_shape)
    axes = ("slice", *channels, *"zyx"[-len(grid) :])
    return with_means_balanced(Problem(A, data.values, noise=data.noise, real=data.real, axes=axes))


def _with_blind_planes_filled(problem: Problem, image: Array) -> Array:
    """A channel, frame or slice that no measurement sees is interpolated linearly from its neighbours."""
    seen = problem.A.adjoint(np.random.default_rng(0).random(problem.y.shape, problem.y.real.dtype)) != 0
    if seen.all():
        return image
    from scipy.ndimage import maximum_filter

    image, is_known = image.copy(), np.asarray(seen.any((-2, -1)))
    reach = [length // 2 + 1 for length in image.shape[-2:]]
    if not maximum_filter(seen[is_known], reach, axes=(-2, -1)).all():
        remarks.warn("Nothing was measured in a large part of the picture, which is only continued from its rim.")
    if not is_known.all():
        count = f"{np.count_nonzero(~is_known)} of the {is_known.size}"
        remarks.warn(f"Nothing was measured in {count} channels or slices, which are interpolated from the others.")
    # Neighbours in space and time are more alike than neighbouring colours.
    for axis in sorted(range(is_known.ndim), key=lambda axis: (problem.axes or ())[axis] == "contrast"):
        planes, flags = np.moveaxis(image, axis, -3), np.moveaxis(is_known, axis, -1)
        for line in np.ndindex(flags.shape[:-1]):
            known, blind = np.flatnonzero(flags[line]), np.flatnonzero(~flags[line])
            if known.size and blind.size:
                weights = np.transpose([np.interp(blind, known, unit) for unit in np.eye(known.size)])
                planes[line][blind], flags[line] = np.tensordot(weights, planes[line][known], 1), True
    return image


def _check_count(problem: Problem, recipe: Recipe) -> None:
    rows, columns = problem.A.shape
    if rows < _MIN_RATIO * columns and (
        rows < 2
        or _held_out_error(problem, recipe)
        > _EXACT_PREDICTION * np.median(np.abs(problem.y - np.median(problem.y.real)))
    ):
        remarks.warn(
            f"There is one measurement for every {columns / max(rows, 1):.0f} pixels, which is too few to determine "
            "the picture. Measure more, or ask for a smaller picture."
        )


def _confirmed_noise(problem: Problem, recipe: Recipe, doubts: readings.Doubts) -> float | None:
    """The noise of the readings, if none was stated. What the method can predict in held-out readings is not noise."""
    noise = doubts.noise if problem.noise is None else 0
    if not (noise or doubts.is_all_noise):
        return None
    error = _held_out_error(problem, recipe)
    if doubts.is_all_noise and error > _FAILED_PREDICTION * problem.y.std(-1).mean():
        remarks.warn(
            "No image predicts these readings, so the result is probably noise. Check that they are in the order of "
            "the patterns, and stand clear of the detector's noise."
        )
    if not 0 < _FAILED_PREDICTION * noise < error:
        return None
    remarks.note(f"The noise in a reading was estimated as {noise:.2g}. If you know it, give --noise.")
    return noise


def _held_out_error(problem: Problem, recipe: Recipe) -> float:
    """The root mean square error with which the method predicts measurements that it is not given."""
    split = holdout.split(problem)
    with remarks.collected():
        x = replace(recipe, callback=None, progress=False).solve_picture(split.fitted)[0].x
    return norm(split.residuals(x)) / math.sqrt(split.held_out.size)
