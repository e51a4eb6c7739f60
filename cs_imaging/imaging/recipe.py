"""A method together with the transform in which it takes the image to be sparse."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging.errors import InputError, unknown_name
from cs_imaging.groups import Groups
from cs_imaging.operators import Identity, Operator, Wavelet
from cs_imaging.problem import Problem
from cs_imaging.solvers import Result, Solver, Step
from cs_imaging.solvers.auto import Auto
from cs_imaging.solvers.loop import run

TRANSFORM_OPTIONS = ("wavelet", "levels", "grouping")
GROUPINGS = ("channels", "blocks", "orientations", "tree")
_CONTRAST_AXIS = 1


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Solves for images of shape (set, contrast, *grid) with any method. The arguments are those of `reconstruct`."""

    solver: Solver
    wavelet: str | None = None
    levels: int | None = None
    grouping: str | None = None
    callback: Callable[[Step], bool | None] | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.grouping not in (None, *GROUPINGS):
            raise unknown_name("grouping", self.grouping, GROUPINGS)
        if self.wavelet is not None and not self._pixels_are_sparse:
            Wavelet((2,), self.wavelet, self.levels)  # refuses a bad name before any work
        if self._pixels_are_sparse and self.grouping in ("orientations", "tree"):
            raise InputError(f"the grouping {self.grouping} needs a wavelet. Use channels or blocks with pixels.")

    @property
    def names_transform(self) -> bool:
        """Whether the caller said in what the image is sparse."""
        return (self.wavelet, self.levels, self.grouping) != (None, None, None)

    def settings(self, shape: Shape) -> dict[str, Any]:
        """The transform that a method without one of its own gets, for the record."""
        transform = self._transform(shape)
        wavelet, levels = (transform.wavelet, transform.levels) if isinstance(transform, Wavelet) else ("none", None)
        return {"wavelet": wavelet, "levels": levels, "grouping": self.grouping or "channels"}

    def solve(self, problem: Problem) -> Result:
        """The result, whose `x` is the image."""
        if isinstance(self.solver, Auto) and not self.names_transform:
            return replace(self, solver=self.solver.for_images()).solve(problem)
        if self.solver.on_images:
            return run(problem, self.solver, self.callback, self.progress)
        transform = self._transform(problem.shape)
        sparse = problem.replace(A=problem.A @ transform.H, groups=self._groups(transform))
        if problem.has_start:
            sparse = sparse.starting_from(transform.forward(problem.start()))
        callback = self.callback

        def on_image(step: Step) -> bool | None:
            return callback(replace(step, x=transform.adjoint(step.x))) if callback else None

        result = run(sparse, self.solver, on_image, self.progress)
        return replace(result, x=transform.adjoint(result.x))

    def spread(self, image: Array) -> float:
        """The sum of the roots of the groups' norms, which is least in the transform where the image is sparsest."""
        transform = self._transform(image.shape)
        return float(np.sqrt(self._groups(transform).norms(transform.forward(image))).sum())

    @property
    def _pixels_are_sparse(self) -> bool:
        return str(self.wavelet).lower() == "none" and self.wavelet is not None

    def _transform(self, shape: Shape) -> Operator:
        if self._pixels_are_sparse:
            return Identity(shape)
        return Wavelet(shape, self.wavelet or "db4", self.levels, range(_CONTRAST_AXIS + 1, len(shape)))

    def _groups(self, transform: Operator) -> Groups:
        shape = transform.out_shape
        if self.grouping == "blocks":
            return Groups.blocks(shape, (1, shape[_CONTRAST_AXIS], *(2 for _ in shape[_CONTRAST_AXIS + 1 :])))
        if isinstance(transform, Wavelet) and self.grouping in ("orientations", "tree"):
            build = Groups.orientations if self.grouping == "orientations" else Groups.wavelet_tree
            return build(shape, transform.levels, transform.axes)
        return Groups.channels(shape, _CONTRAST_AXIS)
