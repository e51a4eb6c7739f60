"""The default method."""

from collections.abc import Iterator
from dataclasses import dataclass

from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Solver, Step
from cs_imaging.solvers.options import option
from cs_imaging.solvers.registry import find_solver
from cs_imaging.solvers.sparse_or_not import SparseOrNot


@dataclass(frozen=True, kw_only=True)
class Auto(Solver):
    """Choose among wavelet-groups, patch-groups and group-l0, from the data."""

    name = "auto"
    takes_bounds = takes_any_loss = takes_overlap = True

    effort: str = option("normal", "On images: fast takes half the time, best ten times.", choices=("fast", "normal", "best"))

    def for_images(self) -> Solver:
        """The method for an unknown that is an image, and so not sparse itself."""
        return find_solver("wavelet-groups")

    def resolve(self, problem: Problem) -> Solver:
        """The method for an unknown that is sparse itself."""
        default = Auto().options
        given = {name: self.options[name] for name in ("max_iter", "tol") if self.options[name] != default[name]}
        return SparseOrNot(**given)

    def steps(self, problem: Problem) -> Iterator[Step]:
        return self.resolve(problem).steps(problem)
