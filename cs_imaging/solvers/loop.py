"""The one loop that runs every solver: stopping, history, callbacks and progress."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging import remarks
from cs_imaging._arrays import norm
from cs_imaging.errors import InputError
from cs_imaging.methods.checks import check
from cs_imaging.problem import Problem
from cs_imaging.progress import progress_bar
from cs_imaging.solvers.base import Result, Solver, Status, Step
from cs_imaging.solvers.registry import find_solver
from cs_imaging.solvers.regression import intercept, posed

_ADVICE = {
    Status.ITERATION_LIMIT: "reached its limit of {n} iterations before converging. Raise max_iter to go on.",
    Status.DIVERGED: "diverged after {n} iterations. Check the operator with dot_test, or shorten the step.",
    Status.STALLED: "stalled after {n} iterations, short of its stopping rule.",
}


def solve(
    problem: Problem,
    method: str | Solver = "auto",
    *,
    start: ArrayLike | None = None,
    callback: Callable[[Step], bool | None] | None = None,
    progress: bool = False,
    **options: Any,
) -> Result:
    """Run a method on a problem.

    Args:
        problem: What to recover.
        method: A name from `cs-imaging methods`, or a solver object.
        start: The first iterate. Default: the method's own, as a rule zero.
        callback: Called with each `Step`. It returns True to stop.
        progress: Show a progress bar on standard error.
        **options: The method's options. Those left out are derived from the problem.
    """
    solver = find_solver(method, **options)
    if not isinstance(problem, Problem):
        raise InputError(f"solve takes a Problem, not a {type(problem).__name__}. Build one with Problem(A, y).")
    result = checked_run(problem if start is None else problem.starting_from(start), solver, callback, progress)
    remarks.note(*result.notes)
    remarks.warn(*result.warnings)
    return result


def checked_run(
    problem: Problem, solver: Solver, callback: Callable[[Step], bool | None] | None = None, progress: bool = False
) -> Result:
    """`run`, and then the checks of its result."""
    result = run(problem, solver, callback, progress)
    is_image = len(problem.shape) > 1 and (problem.axes is not None or solver.on_images)
    with remarks.collected() as said:
        check(posed(problem) if problem.is_least_squares else problem, result, is_image and not problem.intercept)
    return replace(result, warnings=list(dict.fromkeys(result.warnings + said.warnings)))


def run(
    problem: Problem, solver: Solver, callback: Callable[[Step], bool | None] | None = None, progress: bool = False
) -> Result:
    """`solve`, with its notes and warnings only in the result: for a solver that runs another as one of its stages."""
    with remarks.collected() as said:
        result = _iterate(posed(problem), solver, callback, progress)
        if result.status in _ADVICE:
            remarks.warn(f"{result.solver.name} {_ADVICE[result.status].format(n=result.n_iter)}")
    return replace(result, warnings=said.warnings, notes=said.notes, intercept=intercept(problem, result.x))


def _iterate(
    problem: Problem, solver: Solver, callback: Callable[[Step], bool | None] | None, progress: bool
) -> Result:
    began = time.perf_counter()
    if problem.transform is None:
        solver.check(problem)
        solver = solver.resolve(problem)
        steps = solver.steps
    else:
        from cs_imaging.methods.transformed.method import steps_in_own_transform

        steps = partial(steps_in_own_transform, method=solver)
    x, status = problem.start(), Status.COMPLETED
    history: list[dict[str, Any]] = []
    # Overflow is reported as divergence, not as a stream of NumPy warnings.
    with progress_bar(solver.name, None, progress) as advance, np.errstate(over="ignore", invalid="ignore"):
        for step in steps(problem):
            if not math.isfinite(norm(step.x)):
                status = Status.DIVERGED
                break
            x, solver = step.x, step.solver or solver
            figures = {"seconds": time.perf_counter() - began, "change": step.change, "objective": step.objective}
            history.append(figures | step.details)
            advance()
            asked_to_stop = callback is not None and callback(step) in (True,)
            if reason := _reason_to_stop(step, solver, len(history), asked_to_stop):
                status = reason
                break
    return Result(x, status, len(history), time.perf_counter() - began, history, solver)


def _reason_to_stop(step: Step, solver: Solver, iterations: int, asked_to_stop: bool) -> Status | None:
    if step.status is not None:
        return step.status
    if step.change is not None and step.change <= solver.tol:
        return Status.CONVERGED
    if asked_to_stop:
        return Status.STOPPED
    return Status.ITERATION_LIMIT if iterations >= solver.max_iter else None
