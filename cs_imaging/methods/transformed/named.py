"""The transforms that have a name, built for a problem's axes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from cs_imaging._arrays import Array
from cs_imaging.errors import InputError, unknown_name
from cs_imaging.groups import Groups
from cs_imaging.methods.default import constants
from cs_imaging.operators import Diagonal, Identity, Operator, Patches, UndecimatedWavelet, Wavelet
from cs_imaging.operators.layout import Layout
from cs_imaging.operators.rotation import smooth_phase

TRANSFORMS = ("wavelet", "undecimated", "differences", "patches", "none")
GROUPINGS = ("channels", "blocks", "orientations", "tree")
# What each transform takes of the options `wavelet`, `levels` and `grouping`.
_TAKES = {"wavelet": ("wavelet", "levels", "grouping"), "undecimated": ("wavelet", "levels"), "none": ("grouping",)}
_SPACE = ("z", "y", "x")


@dataclass(frozen=True)
class NamedTransform:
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
        for option in ("wavelet", "levels", "grouping"):
            if getattr(self, option) is not None and option not in _TAKES.get(self.name, ()):
                raise InputError(f"the transform {self.name} takes no {option}. Leave it out.")
        if self.wavelet is not None or self.levels is not None:
            Wavelet((2,), self.wavelet or "haar", self.levels)  # refuses a bad one before any work
        if self.name == "none" and self.grouping in ("orientations", "tree"):
            raise InputError(f"the grouping {self.grouping} needs a wavelet. Use channels or blocks with pixels.")

    @property
    def is_basis(self) -> bool:
        return self.name in ("wavelet", "none")

    def basis(self, layout: Layout) -> tuple[Operator, Groups]:
        """The orthogonal transform of an image, and its groups. Time is transformed like space."""
        shape, space = layout.in_shape, layout.positions(*_SPACE)
        axes = layout.positions("time", *_SPACE)
        W = Identity(shape) if self.name == "none" else Wavelet(shape, self.wavelet or "db4", self.levels, axes)
        if self.grouping in ("orientations", "tree"):
            build = Groups.orientations if self.grouping == "orientations" else Groups.wavelet_tree
            return W, build(shape, self.settings(layout)["levels"], axes)
        channels = layout.positions("contrast", *["time"] * (self.name == "none"))
        side = 2 if self.grouping == "blocks" else 1
        block = [n if axis in channels else side if axis in space else 1 for axis, n in enumerate(shape)]
        return W, Groups.blocks(shape, block)

    def frame(self, layout: Layout, guide: Array) -> Operator:
        """The tight frame for images like `guide`. It has `groups`."""
        if self.name == "patches":
            return Patches(guide, layout.axes)
        settings = self.settings(layout)
        W = UndecimatedWavelet(layout.in_shape, **settings, axes=layout.positions("time", *_SPACE))
        if guide.dtype.kind != "c":
            return W
        image = layout.view(guide).astype(complex)
        return W @ Diagonal(layout.restored(smooth_phase(image / (abs(image).max() or 1)).conj()))

    def settings(self, layout: Layout) -> dict[str, Any]:
        """The values of the options that it takes, for the record."""
        if self.name == "undecimated":
            levels = constants.UNDECIMATED_LEVELS if self.levels is None else self.levels
            return {"wavelet": self.wavelet or constants.UNDECIMATED_WAVELET, "levels": levels}
        if self.name == "wavelet":
            W = Wavelet(layout.in_shape, self.wavelet or "db4", self.levels, layout.positions("time", *_SPACE))
            return {"wavelet": W.wavelet, "levels": W.levels, "grouping": self.grouping or "channels"}
        return {"wavelet": "none", "levels": None, "grouping": self.grouping or "channels"} if self.is_basis else {}
