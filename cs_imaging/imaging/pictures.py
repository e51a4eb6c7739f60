"""Compressive measurements of a picture: from them to a `Problem`, and from its solution to the picture."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.data import Measurements
from cs_imaging.imaging.recipe import Recipe
from cs_imaging.imaging.sensing import sensing_operator
from cs_imaging.operators.elementary import Reshape
from cs_imaging.problem import Problem
from cs_imaging.solvers import Result


def recover_picture(data: Measurements, recipe: Recipe) -> tuple[Array, list[Result], list[str]]:
    """The image as (1, contrast, *grid), its result, and notes."""
    sensing = sensing_operator(data)
    problem = Problem(
        sensing @ Reshape((1, *sensing.in_shape), sensing.in_shape), data.values, noise=data.noise, real=data.real
    )
    result = recipe.solve(problem)
    stack = np.clip(result.x, 0, 1) if data.picture and data.real else result.x
    return stack, [replace(result, x=stack[0])], []
