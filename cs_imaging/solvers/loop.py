"""The one loop that runs every solver: stopping, history, callbacks and progress."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import norm, to_numpy
from cs_imaging.errors import InputError
from cs_imaging.problem import Problem
from cs_imaging.progress import progress_bar
from cs_imaging.solvers.base import Result, Solver, Status, Step
from cs_imaging.solvers.regression.posing import intercept, posed

Callback = Callable[[Step], bool | None]

_ADVICE = {
    Status.ITERATION_LIMIT: "reached its limit of {n} iterations before converging. Raise max_iter to go on.",
    Status.DIVERGED: "diverged after {n} iterations. Check the operator with dot_test, or shorten the step.",
    Status.STALLED: "stalled after {n} iterations, short of its stopping rule.",
}


def run(problem: Problem, solver: Solver, callback: Callback | None = None, progress: bool = False) -> Result:
    """Iterate until there is a reason to stop. Notes and warnings go into the result, which is not checked."""
    with remarks.collected() as said:
        device = problem.device if solver.runs_on_device else None
        result = _iterate(posed(problem, keep_objective=solver.has_weight).on(device), solver, callback, progress)
        if problem.device is not None and not result.solver.runs_on_device:
            remarks.note(f"{result.solver.name} does not run on a device, so it ran in NumPy.")
        if result.status in _ADVICE:
            remarks.warn(f"{result.solver.name} {_ADVICE[result.status].format(n=result.n_iter)}")
    return replace(result, warnings=said.warnings, notes=said.notes, intercept=intercept(problem, result.x))


def _iterate(problem: Problem, solver: Solver, callback: Callback | None, progress: bool) -> Result:
    began, noise = time.perf_counter(), None
    if problem.transform is not None:
        raise InputError("a solver on its own takes no transform. Pass the problem and the solver to solve.")
    solver.check(problem)
    solver = solver.resolve(problem)
    x, status = problem.start(), Status.COMPLETED
    history: list[dict[str, Any]] = []
    # Overflow is reported as divergence, not as a stream of NumPy warnings.
    with progress_bar(solver.name, None, progress) as advance, np.errstate(over="ignore", invalid="ignore"):
        for step in solver.steps(problem):
            if not math.isfinite(norm(step.x)):
                status = Status.DIVERGED
                break
            x, solver, noise = step.x, step.solver or solver, step.noise or noise
            figures = {"seconds": time.perf_counter() - began, "change": step.change, "objective": step.objective}
            history.append(figures | step.details)
            advance()
            asked_to_stop = callback is not None and callback(step) in (True,)
            if reason := _reason_to_stop(step, solver, len(history), asked_to_stop):
                status = reason
                break
    x, seconds = to_numpy(x), time.perf_counter() - began
    return Result(x, status, len(history), seconds, history, solver, estimated_noise=noise)


def _reason_to_stop(step: Step, solver: Solver, iterations: int, asked_to_stop: bool) -> Status | None:
    if step.status is not None:
        return step.status
    if step.change is not None and step.change <= solver.tol:
        return Status.CONVERGED
    if asked_to_stop:
        return Status.STOPPED
    return Status.ITERATION_LIMIT if iterations >= solver.max_iter else None
