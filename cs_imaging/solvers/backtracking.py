"""Accelerated proximal gradient for losses whose curvature changes from place to place."""

from collections.abc import Iterable, Iterator

from cs_imaging._arrays import inner, norm
from cs_imaging.penalties.base import Shrinker
from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Step
from cs_imaging.solvers.proximal_gradient import nesterov_momentum, proximal_gradient, relative_change

# Each step is tried this much longer than the last. More adapts sooner, and is rejected more often.
_GROWTH = 1.25
_MOST_HALVINGS = 60


def minimise(problem: Problem, shrinkers: Iterable[Shrinker]) -> Iterator[Step]:
    """Proximal gradient, one step for each shrinker: of fixed length for least squares, and otherwise searched for."""
    return (proximal_gradient if problem.is_least_squares else backtracking)(problem, shrinkers)


def backtracking(problem: Problem, shrinkers: Iterable[Shrinker]) -> Iterator[Step]:
    """FISTA whose step is halved until it suits the curvature on the way (Beck and Teboulle, 2009, section 4).

    The curvature is read from gradients, since near the minimum values differ by less than their rounding.
    """
    A, loss, step, momenta = problem.A, problem.loss, problem.step, nesterov_momentum()
    x = ahead = problem.start()
    prediction = predicted_ahead = A.forward(x)
    for shrinker in shrinkers:
        slope = loss.gradient(predicted_ahead, problem.y)
        gradient, previous, previous_prediction = problem.adjoint(slope), x, prediction
        for _ in range(_MOST_HALVINGS):
            x = shrinker.prox(ahead - step * gradient, step)
            shift = A.forward(x - ahead)
            bend = inner(loss.gradient(predicted_ahead + shift, problem.y) - slope, shift)
            if step * bend <= norm(x - ahead) ** 2:
                break
            step /= 2
        step *= _GROWTH if shift.any() else 1
        if inner(ahead - x, x - previous) > 0:
            momenta = nesterov_momentum()
        momentum, prediction = next(momenta), A.forward(x)
        ahead, predicted_ahead = (
            x + momentum * (x - previous),
            prediction + momentum * (prediction - previous_prediction),
        )
        yield Step(x, change=relative_change(x, previous))
