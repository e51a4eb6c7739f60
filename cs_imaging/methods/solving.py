"""`solve`: any method on any problem, and the checks of its result."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from cs_imaging import remarks
from cs_imaging._arrays import on_device
from cs_imaging.errors import InputError
from cs_imaging.methods.checks import checked
from cs_imaging.methods.lookup import Method, find_solver
from cs_imaging.methods.transformed.method import in_transform, without_transform
from cs_imaging.methods.transformed.transforms import GivenTransform
from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Result, Solver
from cs_imaging.solvers.loop import Callback, run


def solve(
    problem: Problem,
    method: Method = "auto",
    *,
    start: ArrayLike | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    **options: Any,
) -> Result:
    """Run a method on a problem.

    Args:
        problem: What to recover.
        method: A name from `cs-imaging methods`, `NAME@TRANSFORM`, a solver object or a `Regulariser`.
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
    return replace(result, x=on_device(result.x, problem.device))


def checked_run(problem: Problem, solver: Solver, callback: Callback | None = None, progress: bool = False) -> Result:
    """`solve`, with its notes and warnings only in the result."""
    is_image = len(problem.shape) > 1 and (problem.axes is not None or solver.on_images)
    device = problem.device
    with remarks.collected() as said:
        problem, solver = with_transform_in_solver(problem, solver)
    result = run(problem.on(device), solver, callback, progress)
    return checked(problem, replace(result, warnings=said.warnings + result.warnings), is_image)


def with_transform_in_solver(problem: Problem, solver: Solver) -> tuple[Problem, Solver]:
    """Move `Problem.transform`, if there is one, into the solver. `solvers.loop.run` can take the pair."""
    if problem.transform is None:
        return problem, solver
    if solver.bare is not solver:
        raise InputError(f"the problem has a transform, and {solver.name} names one too. Use {solver.bare.name}.")
    if not solver.on_images or (solver.takes_analysis and not problem.transform.is_isometry):
        solver = in_transform(solver, GivenTransform(problem), implied=True)
    elif solver.predicts:
        remarks.warn(f"{solver.name} does not use the problem's transform. Leave it out, or use group-lasso.")
    return without_transform(problem), solver
