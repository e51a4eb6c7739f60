"""Total variation, and the group lasso of any other linear map of the unknown."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cs_imaging._arrays import norm
from cs_imaging.errors import InputError
from cs_imaging.groups import Groups
from cs_imaging.operators.base import Operator
from cs_imaging.problem import Problem
from cs_imaging.remarks import warn
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Solver, Step
from cs_imaging.solvers.estimates.image_pilot import differences
from cs_imaging.solvers.options import option

# The default weight shrinks a group of differences by this multiple of its noise, in one gradient step.
_NOISE_MULTIPLE = 0.27
# Neighbouring frames are more alike than neighbouring pixels, so their differences count this many times as much.
_TIME_WEIGHT = 2.0
# The default tolerance is min(_TOL, _TOL_PER_PIXEL · pixels), since precision is cheap on a small image.
_TOL = 1e-4
_TOL_PER_PIXEL = 1e-7


@dataclass(frozen=True, kw_only=True)
class TotalVariation(Solver):
    """Minimise loss(Ax) + weight · TV(x) (Rudin, Osher and Fatemi, 1992) by a primal-dual method.

    TV sums, over the pixels, the Euclidean norm of the forward differences in all directions and channels. A `time`
    axis is one more direction.
    """

    name = "tv"
    tunable = "weight"
    on_images = takes_bounds = takes_overlap = takes_unpenalised = takes_analysis = True
    transform_name = "differences"

    max_iter: int = option(5000, "Stop after this many iterations.", minimum=1)
    tol: float | None = option(  # type: ignore[assignment]
        None, "Stop when the relative change falls to this. Default: far below the noise.", minimum=0
    )
    weight: float | None = option(None, "Larger gives flatter regions. Default: from the data.", minimum=0)
    time_weight: float = option(_TIME_WEIGHT, "The factor on differences along a time axis.", minimum=0)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if "time_weight" in self.given and self.time_weight != _TIME_WEIGHT and not problem.layout.frames:
            warn("tv does not use time_weight, since no axis is named time. Name one with --axes.")

    def steps(self, problem: Problem) -> Iterator[Step]:
        return analysis_steps(self, problem, *differences(problem, self.time_weight))


def analysis_steps(solver: Solver, problem: Problem, K: Operator, groups: Groups) -> Iterator[Step]:
    """The group lasso of Kx, for a solver with the options `weight` and `tol`, which are derived if they are open."""
    guide = partial(estimates.image_pilot, problem)
    weight, tol = solver.options["weight"], solver.options["tol"]
    if weight is None and len(problem.shape) < 2:
        raise InputError(f"{solver.name} derives its weight in this transform only for an image. Give a weight.")
    if weight is None:
        weight = (
            _NOISE_MULTIPLE * guide().noise * math.sqrt(float(groups.sizes.mean())) / (problem.step * K.norm() or 1)
        )
    if tol is None:
        tol = max(min(_TOL, _TOL_PER_PIXEL * problem.A.shape[1]), 4 * np.finfo(problem.dtype).eps)
    if not problem.has_start and len(problem.shape) > 1:
        problem = problem.starting_from(guide().image)
    used = solver.with_options(weight=weight, tol=tol)
    return (replace(step, solver=used) for step in primal_dual(problem, K, groups, weight))


# The primal step, as a multiple of the safe one. The method converges up to 2.
_LENGTH = 1.8
# The objective costs as much as an iteration, so it is found once in this many.
_OBJECTIVE_INTERVAL = 10


def primal_dual(problem: Problem, K: Operator, groups: Groups, weight: float) -> Iterator[Step]:
    """Minimise loss(Ax) + weight · Σ‖(Kx)_g‖₂ within the bounds, by the three-operator method of Yan (2018).

    Without bounds it is that of Loris and Verhoeven (2011).
    """
    step = _LENGTH * problem.step
    dual_step = 1 / (step * K.norm() ** 2 or 1)
    x = problem.start()
    dual, pull = np.zeros_like(K.forward(x)), np.zeros_like(x)
    free = x
    for count in itertools.count(1):
        descended = x - step * problem.gradient(x)
        dual = dual + dual_step * K.forward(descended + (x - free) - step * pull)
        gains = weight / np.maximum(groups.norms(dual), weight or np.finfo(problem.dtype).tiny)
        dual = groups.scale(dual, gains) * groups.where_penalised(1.0, dual)
        earlier, pull = pull, problem.cast(K.adjoint(dual))
        free = descended - step * pull
        previous, x = x, free if problem.bounds is None else np.clip(free, *problem.bounds)
        movement = max(norm(x - previous), step * norm(pull - earlier))
        objective = None
        if count % _OBJECTIVE_INTERVAL == 0:
            objective = problem.value(x) + weight * float(groups.norms(K.forward(x)).sum(dtype=float))
        yield Step(x, movement / (max(norm(x), norm(previous)) or 1), objective)
