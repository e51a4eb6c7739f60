"""Which planes of an image a report shows, and what they are called."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from cs_imaging._arrays import Array

# A page holds about this many pixels, which is some 40 MB. More shows more planes, and opens more slowly.
PIXELS_IN_A_PAGE = 2**26
# These are shown from their first plane on, and are the last to be thinned. Others are shown from their middle.
_SERIES = ("contrast", "frame")


@dataclass(frozen=True)
class Axis:
    """An axis along which planes are stacked, and the positions on it that are kept."""

    name: str
    length: int
    kept: tuple[int, ...]

    @property
    def labels(self) -> list[str]:
        return [f"{position + 1} of {self.length}" for position in self.kept]

    @property
    def first_shown(self) -> int:
        return 0 if self.name in _SERIES else len(self.kept) // 2


@dataclass(frozen=True, eq=False)
class Scene:
    """What the pictures of one set of measurements have in common.

    Attributes:
        axes: Those in front of the picture's own. Planes are listed with the last one running fastest.
        truth: Its planes, if it is known.
        white: The value that is shown as white, if the pictures have a scale of their own.
        mask: One plane of what was sampled, if the samples lie on a grid.
    """

    axes: tuple[Axis, ...] = ()
    truth: Array | None = field(default=None, repr=False)
    white: float | None = None
    mask: Array | None = field(default=None, repr=False)

    @classmethod
    def of(cls, lengths: Mapping[str, int], most_planes: int, white: float | None = None) -> Scene:
        """Evenly spaced planes, if all would be too many.

        >>> [axis.kept for axis in Scene.of({"slice": 9, "frame": 4}, 12).axes]
        [(1, 4, 7), (0, 1, 2, 3)]
        """
        counts = dict(lengths)
        for name in sorted(counts, key=lambda name: (name in _SERIES, name == "frame")):
            others = math.prod(counts.values()) // counts[name]
            counts[name] = min(counts[name], max(most_planes // others, 1))
        return cls(tuple(_thinned(name, lengths[name], count) for name, count in counts.items()), white=white)

    def planes(self, stack: Array) -> Array:
        """A copy of the kept planes of an array whose first axes are these."""
        kept = stack[np.ix_(*(axis.kept for axis in self.axes))] if self.axes else stack.copy()
        return kept.reshape(-1, *stack.shape[len(self.axes) :])

    @property
    def first_shown(self) -> int:
        place = 0
        for axis in self.axes:
            place = place * len(axis.kept) + axis.first_shown
        return place


def _thinned(name: str, length: int, count: int) -> Axis:
    offset = 0 if name in _SERIES else 0.5
    return Axis(name, length, tuple(int((index + offset) * length / count) for index in range(count)))
