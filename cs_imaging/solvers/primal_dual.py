"""The group lasso of any linear map of the unknown, such as its differences."""

import itertools
from collections.abc import Iterator

import numpy as np

from cs_imaging._arrays import norm
from cs_imaging.groups import Groups
from cs_imaging.operators.base import Operator
from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Step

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
