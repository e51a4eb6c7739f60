"""From what a user may write as a method to its solver."""

from typing import Any

from cs_imaging.methods.default.methods import PlugAndPlay
from cs_imaging.methods.transformed.method import in_transform
from cs_imaging.methods.transformed.transforms import NamedTransform
from cs_imaging.regularisers import Regulariser
from cs_imaging.solvers.base import Solver
from cs_imaging.solvers.registry import solver_class

Method = str | Solver | Regulariser


def find_solver(method: Method, /, **options: Any) -> Solver:
    """The solver for a name, `NAME@TRANSFORM`, a solver object or a regulariser, with these options set."""
    if isinstance(method, Regulariser):
        method = PlugAndPlay(method)
    if isinstance(method, Solver):
        return method.with_options(**options)
    name, at, transform = method.partition("@") if isinstance(method, str) else (method, "", "")
    solver = solver_class(name)()
    return with_transform(solver, NamedTransform(transform), options) if at else solver.with_options(**options)


def with_transform(solver: Solver, transform: NamedTransform, options: dict[str, Any], implied: bool = False) -> Solver:
    """A method may become another in a transform, with other options. Each option goes to the one that has it."""
    becomes = in_transform(solver, transform).options
    before = {name: value for name, value in options.items() if name in solver.options and name not in becomes}
    after = {name: value for name, value in options.items() if name not in before}
    return in_transform(solver.with_options(**before), transform, implied=implied).with_options(**after)
