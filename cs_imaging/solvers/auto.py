"""The default method."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Solver, Step
from cs_imaging.solvers.options import option
from cs_imaging.solvers.registry import find_solver
from cs_imaging.solvers.sparse_or_not import SparseOrNot

_EFFORTS = {
    "fast": ("wavelet-groups", {"iterations": 10}),
    "normal": ("patch-groups", {"iterations": 10, "patch_iterations": 7, "members": 16, "match_interval": 3}),
    "best": ("patch-groups", {}),
}


@dataclass(frozen=True, kw_only=True)
class Auto(Solver):
    """Choose among wavelet-groups, patch-groups and group-l0, from the data."""

    name = "auto"
    takes_bounds = takes_any_loss = takes_overlap = takes_unpenalised = True

    effort: str = option(
        "normal", "On images: fast takes half the time, best eight times.", choices=("fast", "normal", "best")
    )

    def for_images(self) -> Solver:
        """The method for an unknown that is an image, and so not sparse itself."""
        method, options = _EFFORTS[self.effort]
        return find_solver(method, **options, **self._limits)

    def resolve(self, problem: Problem) -> Solver:
        """The method for an unknown that is sparse itself."""
        return SparseOrNot(**self._limits)

    def steps(self, problem: Problem) -> Iterator[Step]:
        return self.resolve(problem).steps(problem)

    @property
    def _limits(self) -> dict[str, Any]:
        """Those that the user set. Otherwise the chosen method keeps its own."""
        default = Auto().options
        return {name: self.options[name] for name in ("max_iter", "tol") if self.options[name] != default[name]}
