"""The transforms that a method can be put in: those with a name, and the operator that a `Problem` brings."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from cs_imaging._arrays import Array, inner, norm
from cs_imaging.errors import InputError, unknown_name
from cs_imaging.groups import Groups
from cs_imaging.operators import Diagonal, Identity, Operator, Patches, UndecimatedWavelet, Wavelet
from cs_imaging.operators.layout import Layout
from cs_imaging.operators.patches import PatchesOfParts
from cs_imaging.operators.rotation import smooth_phase
from cs_imaging.problem import Problem


class Model(Enum):
    """How a penalty on the coefficients Wx becomes a problem that a solver can take."""

    SYNTHESIS = auto()
    """W is orthogonal, and its coefficients are the unknown."""
    BALANCED = auto()
    """W is a redundant tight frame, WᴴW = I. Its coefficients are the unknown, and are kept near W's range."""
    ANALYSIS = auto()
    """W is any linear map. The image is the unknown, and only the group lasso is solved."""


# For each name: its model, and which of the options `wavelet`, `levels` and `grouping` it takes.
TRANSFORMS = {
    "wavelet": (Model.SYNTHESIS, ("wavelet", "levels", "grouping")),
    "undecimated": (Model.BALANCED, ("wavelet", "levels")),
    "differences": (Model.ANALYSIS, ()),
    "patches": (Model.BALANCED, ()),
    "none": (Model.SYNTHESIS, ("grouping",)),
}
GROUPINGS = ("channels", "blocks", "orientations", "tree")

_SPACE = ("z", "y", "x")
# WᴴW counts as cI if ‖WᴴWv − cv‖ is below this fraction of ‖WᴴWv‖, for a random v.
_TIGHT_TOL = 1e-5


class Transform(ABC):
    """Where an image is sparse.

    Attributes:
        name: For records and messages.
        model: How it is solved.
        is_fitted: It is adapted to a guide image, which is therefore nearly sparse in it.
        sparsity: The number of non-zero groups, if it is known.
    """

    name: str
    model: Model
    is_fitted: bool = False
    sparsity: int | None = None

    @abstractmethod
    def build(self, problem: Problem, guide: Array) -> tuple[Operator, Groups]:
        """The operator W for this problem's images, and the groups of its coefficients."""

    def settings(self, layout: Layout) -> dict[str, Any]:
        """The options of `reconstruct` that give this transform, for the record."""
        return {}


class GivenTransform(Transform):
    """`Problem.transform`, with the problem's groups and sparsity. A tight frame is scaled so that WᴴW = I."""

    name = "the problem's"

    def __init__(self, problem: Problem) -> None:
        assert problem.transform is not None
        W, bound = problem.transform, _frame_bound(problem.transform)
        self.W, self.groups = W if bound in (None, 1) else bound**-0.5 * W, problem.groups
        self.is_fitted, self.sparsity = W.guide is not None, problem.sparsity
        is_square = W.shape[0] == W.shape[1]
        self.model = Model.ANALYSIS if bound is None else Model.SYNTHESIS if is_square else Model.BALANCED

    def build(self, problem: Problem, guide: Array) -> tuple[Operator, Groups]:
        return self.W, self.groups


def _frame_bound(W: Operator) -> float | None:
    """The c for which WᴴW = cI, if there is one."""
    if W.is_isometry:
        return 1.0
    probe = np.random.default_rng(0).standard_normal(W.in_shape)
    image = W.normal(probe)
    bound = inner(probe, image) / inner(probe, probe)
    if not norm(image - bound * probe) < _TIGHT_TOL * norm(image):
        return None
    return 1.0 if math.isclose(bound, 1, rel_tol=_TIGHT_TOL) else bound


@dataclass
class NamedTransform(Transform):
    """One of `TRANSFORMS`, with the options of `reconstruct` that shape it."""

    name: str
    wavelet: str | None = None
    levels: int | None = None
    grouping: str | None = None

    def __post_init__(self) -> None:
        if self.name not in TRANSFORMS:
            raise unknown_name("transform", self.name, TRANSFORMS)
        if self.grouping not in (None, *GROUPINGS):
            raise unknown_name("grouping", self.grouping, GROUPINGS)
        self.model, takes = TRANSFORMS[self.name]
        for option in ("wavelet", "levels", "grouping"):
            if getattr(self, option) is not None and option not in takes:
                raise InputError(f"the transform {self.name} takes no {option}. Leave it out.")
        if self.wavelet is not None or self.levels is not None:
            Wavelet((2,), self.wavelet or "haar", self.levels)  # refuses a bad one before any work
        if self.name == "none" and self.grouping in ("orientations", "tree"):
            raise InputError(f"the grouping {self.grouping} needs a wavelet. Use channels or blocks with pixels.")
        self.is_fitted = self.name == "patches"

    def build(self, problem: Problem, guide: Array) -> tuple[Operator, Groups]:
        if self.model is Model.SYNTHESIS:
            return self.basis(problem.layout)
        if self.is_fitted:
            patches = (Patches if problem.real else PatchesOfParts)(guide, problem.layout.axes)
            return patches, patches.groups
        return self._undecimated(problem.layout, guide)

    def settings(self, layout: Layout) -> dict[str, Any]:
        shape: dict[str, Any] = {}
        if self.name == "undecimated":
            shape = {"wavelet": self.wavelet or "haar", "levels": 2 if self.levels is None else self.levels}
        elif self.name == "wavelet":
            W = self._wavelet(layout)
            shape = {"wavelet": W.wavelet, "levels": W.levels, "grouping": self.grouping or "channels"}
        elif self.name == "none":
            shape = {"wavelet": "none", "levels": None, "grouping": self.grouping or "channels"}
        return {"transform": self.name} | shape

    def basis(self, layout: Layout) -> tuple[Operator, Groups]:
        """The orthogonal transform of an image, and its groups. Time is transformed like space."""
        shape, space = layout.in_shape, layout.positions(*_SPACE)
        W = Identity(shape) if self.name == "none" else self._wavelet(layout)
        if self.grouping in ("orientations", "tree"):
            build = Groups.orientations if self.grouping == "orientations" else Groups.wavelet_tree
            return W, build(shape, self.settings(layout)["levels"], layout.positions("time", *_SPACE))
        channels = layout.positions("contrast", *["time"] * (self.name == "none"))
        side = 2 if self.grouping == "blocks" else 1
        block = [n if axis in channels else side if axis in space else 1 for axis, n in enumerate(shape)]
        return W, Groups.blocks(shape, block)

    def _wavelet(self, layout: Layout) -> Wavelet:
        return Wavelet(layout.in_shape, self.wavelet or "db4", self.levels, layout.positions("time", *_SPACE))

    def _undecimated(self, layout: Layout, guide: Array) -> tuple[Operator, Groups]:
        """A complex image is sparser with the guide's smooth phase taken out."""
        settings, axes = self.settings(layout), layout.positions("time", *_SPACE)
        W = UndecimatedWavelet(layout.in_shape, settings["wavelet"], settings["levels"], axes=axes)
        if guide.dtype.kind != "c":
            return W, W.groups
        image = layout.view(guide).astype(complex)
        return W @ Diagonal(layout.restored(smooth_phase(image / (abs(image).max() or 1)).conj())), W.groups
