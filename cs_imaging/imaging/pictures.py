"""Compressive measurements of a picture: from them to a `Problem`, and from its solution to the picture."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cs_imaging._arrays import Array, norm
from cs_imaging.data import Measurements
from cs_imaging.imaging.recipe import Recipe
from cs_imaging.imaging.sensing import sensing_operator
from cs_imaging.operators.elementary import Reshape
from cs_imaging.problem import Problem
from cs_imaging.solvers import Result, Status
from cs_imaging.solvers.auto import Auto
from cs_imaging.solvers.registry import find_solver

# Up to this many unknowns, `auto` also tries whether the picture is exactly sparse. Beyond, that would take too long.
_MOST_TRIED = 2**15
# These measure each place by itself, which never pins down a sparse picture exactly.
_LOCAL_KINDS = ("pixels", "convolution", "coded-aperture")
_BASES = ("none", "haar", "db4")
# A basis is tried if the estimate is spread at most this much more widely in it than in the best.
_NEAR_TIE = 1.1
_NOISE_MARGIN, _ROUNDING = 1.1, 1e-4


def recover_picture(data: Measurements, recipe: Recipe) -> tuple[Array, Result, Recipe]:
    """The image as (slice, contrast, *grid), its result, and the recipe that gave it."""
    sensing = sensing_operator(data)
    A = sensing @ Reshape(data.stack_shape, sensing.in_shape)
    axes = ("slice", "time" if data.frames == A.in_shape[1] else "contrast", *"zyx"[-len(data.grid) :])
    problem = Problem(A, data.values, noise=data.noise, real=data.real, axes=axes)
    result = recipe.solve(problem)
    undecided = isinstance(recipe.solver, Auto) and recipe.solver.effort != "fast" and not recipe.names_transform
    if undecided and result.status is Status.COMPLETED and data.kind not in _LOCAL_KINDS and A.shape[1] <= _MOST_TRIED:
        result, recipe = _exactly_sparse(problem, recipe, result.x) or (result, recipe)
    stack = np.clip(result.x, 0, 1) if data.picture and data.real else result.x
    return stack, replace(result, x=stack[0] if len(stack) == 1 else stack), recipe


def _exactly_sparse(problem: Problem, recipe: Recipe, estimate: Array) -> tuple[Result, Recipe] | None:
    """What group-l0 finds in a basis that suits the estimate, if it leaves nothing but the stated noise."""
    candidates = [replace(recipe, solver=find_solver("group-l0"), wavelet=basis) for basis in _BASES]
    spreads = np.array([candidate.spread(estimate) for candidate in candidates])
    allowed = max((problem.noise or 0) * problem.y.size**0.5 * _NOISE_MARGIN, _ROUNDING * norm(problem.y))
    for index in np.argsort(spreads)[: np.count_nonzero(spreads <= _NEAR_TIE * spreads.min())]:
        result = candidates[index].solve(problem)
        if result.status is Status.CONVERGED and norm(problem.A.forward(result.x) - problem.y) <= allowed:
            return result, candidates[index]
    return None
