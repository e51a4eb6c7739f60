"""Turn the problem that was given into one that every method can take, and read its intercept off the result."""

from typing import Any

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.losses import Huber, Loss, Poisson
from cs_imaging.problem import Problem
from cs_imaging.solvers.regression.intercepts import Profiled, without_intercept


def posed(problem: Problem) -> Problem:
    """The problem with no intercept, and with nothing in its loss left open. As a rule that is the problem itself."""
    if problem.loss == Poisson():
        from cs_imaging.solvers.regression.links import doubt_link

        doubt_link(problem)
    loss = _settled_loss(problem)
    if loss is problem.loss and not problem.intercept:
        return problem
    if isinstance(loss, Huber) and loss is not problem.loss:
        remarks.note(f"Huber's knee was set to {loss.knee:.3g}, from the noise.")
    plain = without_intercept(problem.replace(loss=loss))
    return plain.starting_from(problem.start()) if problem.has_start else plain


def intercept(problem: Problem, x: Array) -> Any:
    """The best constant to add to Ax: a number, or one for each measurement vector. None if none was asked for."""
    if not problem.intercept:
        return None
    offsets = Profiled(_settled_loss(problem), problem.responses).offsets(problem.A.forward(x), problem.y)
    return offsets.item() if problem.responses == 1 else offsets


def _settled_loss(problem: Problem) -> Loss:
    if problem.loss != Huber():
        return problem.loss
    from cs_imaging.solvers.regression.outliers import knee

    return Huber(knee(problem))
