"""What `reconstruct` is asked to run, checked before any work."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.methods.auto import Auto
from cs_imaging.operators.layout import Layout
from cs_imaging.problem import Problem
from cs_imaging.remarks import warn
from cs_imaging.solvers import Result, Solver, Step
from cs_imaging.solvers.loop import checked_run
from cs_imaging.solvers.registry import find_solver

if TYPE_CHECKING:
    from cs_imaging.methods.transformed.named import NamedTransform

TRANSFORM_OPTIONS = ("transform", "wavelet", "levels", "grouping")


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Solves for an image with any method. The arguments are those of `reconstruct`.

    A method that brings no transform, and is given none, gets the orthogonal wavelet.
    """

    solver: Solver
    transform: str | None = None
    wavelet: str | None = None
    levels: int | None = None
    grouping: str | None = None
    callback: Callable[[Step], bool | None] | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        _ = self._method

    @classmethod
    def of(cls, method: str | Solver = "auto", **options: Any) -> Recipe:
        """From a method, its options, and those in `TRANSFORM_OPTIONS`."""
        shaping = {name: options.pop(name, None) for name in TRANSFORM_OPTIONS}
        if isinstance(method, str) and "@" not in method and shaping["transform"] is not None:
            method = f"{method}@{shaping['transform']}"  # which may give it other options
        return cls(solver=find_solver(method, **options), **shaping)

    @property
    def names_transform(self) -> bool:
        """Whether the caller said in what the image is sparse."""
        return any(getattr(self, name) is not None for name in TRANSFORM_OPTIONS)

    def settings(self, layout: Layout) -> dict[str, Any]:
        """The options of the transform that is used, for the record."""
        transform = getattr(self._method, "transform", None)
        return transform.settings(layout) if "@" in self._method.name and transform else {}

    def solve(self, problem: Problem) -> Result:
        """The result, whose `x` is the image."""
        if self.names_transform and not self.settings(problem.layout) and self._shapes_transform:
            warn(f"{self._method.name} does not use the wavelet, levels or grouping given. Leave them out.")
        if self.levels is not None and self._pixels_are_sparse:
            warn("levels is not used, since the wavelet is none. Leave it out.")
        result = checked_run(problem, self._method, self.callback, self.progress)
        is_implied = self.transform is None and "@" not in self.solver.name
        return replace(result, solver=getattr(result.solver, "method", result.solver)) if is_implied else result

    @property
    def trials(self) -> list[Solver]:
        """The settings among which held-out samples should choose, if any."""
        return self.solver.trials() if isinstance(self.solver, Auto) and not self.names_transform else []

    def as_strong_as(self, trial: Solver) -> Recipe:
        return replace(self, solver=self._method.with_options(strength=trial.options["strength"]))

    def spread(self, image: Array) -> float:
        """The sum of the roots of the groups' norms, which is least in the basis where the image is sparsest."""
        axes = ("set", "contrast", *("z", "y", "x")[2 - image.ndim :])
        W, groups = self._named().basis(Layout(image.shape, axes))
        return float(np.sqrt(groups.norms(W.forward(image))).sum())

    @cached_property
    def _method(self) -> Solver:
        if isinstance(self.solver, Auto) and not self.names_transform:
            return self.solver.for_images()
        if self.solver.on_images and self.transform is None and "@" not in self.solver.name:
            if self.names_transform:
                self._named()  # refuses a bad name
            return self.solver
        from cs_imaging.methods.transformed.method import in_transform

        return in_transform(self.solver, self._named())

    def _named(self) -> NamedTransform:
        from cs_imaging.methods.transformed.named import NamedTransform

        name = self.transform or self.solver.name.partition("@")[2] or "wavelet"
        if self._pixels_are_sparse and name in ("wavelet", "none"):
            return NamedTransform("none", grouping=self.grouping)
        return NamedTransform(name, self.wavelet, self.levels, self.grouping)

    @property
    def _shapes_transform(self) -> bool:
        return (self.wavelet, self.levels, self.grouping) != (None, None, None)

    @property
    def _pixels_are_sparse(self) -> bool:
        return self.wavelet is not None and str(self.wavelet).lower() == "none"
