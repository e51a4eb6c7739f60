"""The default method, and all of its policy."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from cs_imaging.problem import Problem
from cs_imaging.remarks import warn
from cs_imaging.solvers.base import Solver, Step
from cs_imaging.solvers.options import option
from cs_imaging.solvers.registry import find_solver
from cs_imaging.solvers.sparse_or_not import SparseOrNot

_EFFORTS = {
    "fast": ("wavelet-groups", {"iterations": 10}),
    "normal": ("patch-groups", {"iterations": 6, "patch_iterations": 12, "members": 16, "match_interval": 2}),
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

    def in_frame(self, fitted: bool) -> Solver:
        """The method in a redundant transform. Only in one that is fitted to the image do concave penalties win."""
        self._without_effort()
        return find_solver("dc-extrapolation" if fitted else "group-lasso", **self._limits)

    def resolve(self, problem: Problem) -> Solver:
        """The method for an unknown that is sparse itself."""
        self._without_effort()
        return SparseOrNot(**self._limits)

    def steps(self, problem: Problem) -> Iterator[Step]:
        return self.resolve(problem).steps(problem)

    def _without_effort(self) -> None:
        if self.effort != "normal":
            warn(
                f"effort={self.effort} is not used: it is for an image with no transform given. Leave one of them out."
            )

    @property
    def _limits(self) -> dict[str, Any]:
        """Those that the user set. Otherwise the chosen method keeps its own."""
        return {name: value for name, value in self.given.items() if name in ("max_iter", "tol")}
