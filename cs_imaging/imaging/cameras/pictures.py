"""Compressive measurements of a picture: from them to a `Problem`, and from its solution to the picture."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.data import Measurements
from cs_imaging.imaging.cameras.sensing import sensing_operator
from cs_imaging.imaging.mri import coverage
from cs_imaging.methods.auto import Auto
from cs_imaging.methods.recipe import Recipe
from cs_imaging.operators.elementary import Reshape
from cs_imaging.problem import Problem
from cs_imaging.solvers import Result
from cs_imaging.solvers.registry import find_solver


def recover_picture(data: Measurements, recipe: Recipe) -> tuple[Array, Result, Recipe]:
    """The image as (slice, contrast, *grid), its result, and the recipe that gave it."""
    problem = _problem(data)
    result = recipe.solve(problem)

    def sparse_in(basis: str) -> Recipe:
        return replace(recipe, solver=find_solver("group-l0"), wavelet=basis)

    if isinstance(recipe.solver, Auto) and not recipe.names_transform:
        exact = recipe.solver.exactly_sparse(
            problem, result, lambda basis, x: sparse_in(basis).spread(x), lambda basis: sparse_in(basis).solve(problem)
        )
        result, recipe = (exact[0], sparse_in(exact[1])) if exact else (result, recipe)
    if result.solver.name != "group-l0":
        coverage.check_count(problem)
    stack = result.x.reshape(data.stack_shape)
    stack = np.clip(stack, 0, 1) if data.picture and data.real else stack
    return stack, replace(result, x=stack[0] if len(stack) == 1 else stack), recipe


def _problem(data: Measurements) -> Problem:
    sensing, (slices, contrasts, *grid) = sensing_operator(data), data.stack_shape
    channels = {"contrast": contrasts}
    if data.frames and data.frames > 1:
        channels = {"time": data.frames} | ({"contrast": contrasts // data.frames} if contrasts > data.frames else {})
    A = sensing @ Reshape((slices, *channels.values(), *grid), sensing.in_shape)
    return Problem(A, data.values, noise=data.noise, real=data.real, axes=("slice", *channels, *"zyx"[-len(grid) :]))
