"""The methods, and the loop that runs them. Each method's class is here too, such as `solvers.GroupLasso`."""

from importlib import import_module

from cs_imaging.solvers.base import Result, Solver, Status, Step
from cs_imaging.solvers.baselines.penalised import PenalisedSolver
from cs_imaging.solvers.options import option
from cs_imaging.solvers.proximal_gradient import proximal_gradient
from cs_imaging.solvers.registry import METHODS, solver_class

__all__ = ["METHODS", "PenalisedSolver", "Result", "Solver", "Status", "Step", "option", "proximal_gradient"]


def __getattr__(class_name: str) -> type[Solver]:
    if class_name == "PlugAndPlay":  # It has no name in the registry, since a name cannot bring a denoiser.
        return import_module("cs_imaging.methods.default.methods").PlugAndPlay
    for name, (_, _, candidate) in METHODS.items():
        if candidate == class_name:
            return solver_class(name)
    raise AttributeError(f"module 'cs_imaging.solvers' has no attribute {class_name!r}")
