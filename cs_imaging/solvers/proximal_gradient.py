"""The accelerated proximal-gradient iteration that the penalised methods and the presets share."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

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


@dataclass(frozen=True, kw_only=True)
class StepParameters:
    """How an iteration steps towards the data.

    Attributes:
        length: The step, as a multiple of the safe one. Memory keeps a longer step stable.
        momentum: The share of the last movement that is repeated.
        memory: The share of the last correction that is added to the next. It restores what shrinkage keeps taking,
            as the Onsager term of message passing does (Donoho, Maleki and Montanari, 2009).
    """

    length: float = 1.0
    momentum: float = 0.0
    memory: float = 0.0


class Iteration:
    """The state between steps. A step is `propose`, a shrinkage of what it returns, `accept` and `extrapolate`.

    Attributes:
        x: The iterate. It is never changed in place.
        ahead: The point that the next step starts from.
        moved: The last change of `x`.
        count: The steps taken.
    """

    def __init__(self, start: Array) -> None:
        self.x = self.ahead = start
        self.count = 0
        self._correction: Array | None = None

    def propose(self, descent: Array, length: float, memory: float = 0.0) -> Array:
        """The point after a step along `descent`, which is overwritten."""
        descent *= length
        if memory and self._correction is not None:
            descent += memory * self._correction
        self._correction = descent
        return self.ahead + descent

    def accept(self, x: Array) -> None:
        self.x, self.moved, self.count = x, x - self.x, self.count + 1

    def extrapolate(self, momentum: float) -> None:
        self.ahead = self.x + momentum * self.moved

    @property
    def change(self) -> float:
        """The last movement over the size of the iterate; 1 if that has fallen to zero."""
        return norm(self.moved) / (norm(self.x) or norm(self.moved) or 1)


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
    state = Iteration(problem.start())
    for shrinker in itertools.repeat(shrinkers) if isinstance(shrinkers, Shrinker) else shrinkers:
        state.accept(shrinker.prox(state.propose(problem.gradient(state.ahead), -step), step))
        if restart and inner(state.ahead - state.x, state.moved) > 0:
            momenta = nesterov_momentum(momentum_limit)
        state.extrapolate(next(momenta))
        yield Step(state.x, change=state.change)
