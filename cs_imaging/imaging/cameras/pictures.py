"""The way from compressive measurements to a picture: correct → encode → solve → fill → check."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cs_imaging import holdout, remarks
from cs_imaging._arrays import Array, norm
from cs_imaging.data import Measurements
from cs_imaging.imaging.cameras import readings
from cs_imaging.imaging.cameras.sensing import sensing_operator
from cs_imaging.methods.auto import Auto
from cs_imaging.methods.lookup import find_solver
from cs_imaging.methods.recipe import Recipe
from cs_imaging.operators.elementary import Reshape
from cs_imaging.problem import Problem
from cs_imaging.solvers import Result
from cs_imaging.solvers.regression.intercepts import with_means_balanced

# Below this ratio of measurements to pixels, a prior makes up what it cannot know.
_MIN_RATIO = 0.03
# Unless the scene is exactly sparse: it then predicts held-out measurements to within this relative error.
_EXACT_PREDICTION = 0.01
# A picture that leaves this relative error in held-out measurements has explained nothing.
_FAILED_PREDICTION = 0.8


def recover_picture(data: Measurements, recipe: Recipe, correct: bool = True) -> tuple[Array, Result, Recipe]:
    """The image as (slice, contrast, *grid), its result, and the recipe that gave it."""
    data, may_fit_no_image = readings.corrected(data) if correct else (data, False)
    problem = encode(data)
    result, used = _solved(problem, recipe)
    stack = _with_blind_planes_filled(problem, result.x).reshape(data.stack_shape)
    stack = np.clip(stack, 0, 1) if data.picture and data.real else stack
    _check(problem, recipe, may_fit_no_image)
    return stack, replace(result, x=stack[0] if len(stack) == 1 else stack), used


def encode(data: Measurements) -> Problem:
    sensing, (slices, contrasts, *grid) = sensing_operator(data), data.stack_shape
    channels = {"contrast": contrasts}
    if data.frames and data.frames > 1:
        channels = {"time": data.frames} | ({"contrast": contrasts // data.frames} if contrasts > data.frames else {})
    A = sensing @ Reshape((slices, *channels.values(), *grid), sensing.in_shape)
    axes = ("slice", *channels, *"zyx"[-len(grid) :])
    return with_means_balanced(Problem(A, data.values, noise=data.noise, real=data.real, axes=axes))


def _solved(problem: Problem, recipe: Recipe) -> tuple[Result, Recipe]:
    result = recipe.solve(problem)

    def sparse_in(basis: str) -> Recipe:
        return replace(recipe, solver=find_solver("group-l0"), wavelet=basis)

    if isinstance(recipe.solver, Auto) and not recipe.names_transform:
        exact = recipe.solver.exactly_sparse(
            problem, result, lambda basis, x: sparse_in(basis).spread(x), lambda basis: sparse_in(basis).solve(problem)
        )
        result, recipe = (exact[0], sparse_in(exact[1])) if exact else (result, recipe)
    return result, recipe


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


def _check(problem: Problem, recipe: Recipe, may_fit_no_image: bool) -> None:
    """Each doubt is cheap to raise. Only then is it put to the test, by a second solve."""
    rows, columns = problem.A.shape
    if rows < _MIN_RATIO * columns:
        if rows < 2 or _prediction_error(problem, recipe) > _EXACT_PREDICTION:
            remarks.warn(
                f"There is one measurement for every {columns / max(rows, 1):.0f} pixels, which is too few to "
                "determine the picture. Measure more, or ask for a smaller picture."
            )
    elif may_fit_no_image and _prediction_error(problem, recipe) > _FAILED_PREDICTION:
        remarks.warn(
            "No image predicts these readings, so the result is probably noise. Check that they are in the order of "
            "the patterns, and stand clear of the detector's noise."
        )


def _prediction_error(problem: Problem, recipe: Recipe) -> float:
    """The error in held-out measurements, over the error of guessing the mean of the others."""
    split = holdout.split(problem)
    with remarks.collected():
        x = _solved(split.fitted, replace(recipe, callback=None, progress=False))[0].x
    spread = problem.y - problem.y.mean(-1, keepdims=True)
    return norm(split.residuals(x)) / (norm(spread.ravel()[split.held_out]) or 1)
