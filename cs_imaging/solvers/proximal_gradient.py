"""Accelerated proximal gradient (FISTA), which the penalised methods share."""

import itertools
import math
from collections.abc import Iterable, Iterator

from cs_imaging._arrays import Array, inner, norm
from cs_imaging.penalties.base import Shrinker
from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Step


def nesterov_momentum(limit: float = 1.0) -> Iterator[float]:
    """The extrapolation weights of Beck and Teboulle (2009), from 0 up to `limit`."""
    t = 1.0
    while True:
        previous, t = t, (1 + math.sqrt(1 + 4 * t**2)) / 2
        yield min((previous - 1) / t, limit)


def relative_change(x: Array, previous: Array) -> float:
    """‖x − previous‖ over the larger of their norms; 0 if both are zero."""
    return norm(x - previous) / (max(norm(x), norm(previous)) or 1)


def proximal_gradient(
    problem: Problem,
    shrinkers: Shrinker | Iterable[Shrinker],
    *,
    step: float | None = None,
    momentum_limit: float = 1.0,
    restart: bool = True,
) -> Iterator[Step]:
    """Alternate a gradient step on the loss with a shrinker, and extrapolate.

    Args:
        problem: Gives the loss and the start.
        shrinkers: One shrinker, or one for each iteration, as when a threshold falls.
        step: The step length. Default: the problem's safe one.
        momentum_limit: The largest extrapolation weight. 0 gives plain forward-backward splitting.
        restart: Drop the momentum when it points uphill (O'Donoghue and Candès, 2015).
    """
    step = problem.step if step is None else step
    momenta = nesterov_momentum(momentum_limit)
    x = extrapolated = problem.start()
    for shrinker in itertools.repeat(shrinkers) if isinstance(shrinkers, Shrinker) else shrinkers:
        previous, x = x, shrinker.prox(extrapolated - step * problem.gradient(extrapolated), step)
        moved = x - previous
        if restart and inner(extrapolated - x, moved) > 0:
            momenta = nesterov_momentum(momentum_limit)
        extrapolated = x + next(momenta) * moved
        yield Step(x, change=norm(moved) / (norm(x) or norm(moved) or 1))
