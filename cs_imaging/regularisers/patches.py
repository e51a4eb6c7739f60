"""Groups of similar patches in the planes of a still image."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging._kernels import matching, patches
from cs_imaging.regularisers.matched import MatchedPatches
from cs_imaging.regularisers.planes import channel_groups, inside, padded, planes_of

# Reference patches lie at most this far apart. Closer takes longer, and gains nothing.
_STRIDE = 4
# They start this far from the corner in turn, so that no grid shows.
_SHIFTS = ((0, 0), (2, 2), (0, 2), (2, 0), (1, 1), (3, 3), (1, 3), (3, 1))
# Threads take bands of this many rows. It is more than a group can span, so every other band can be added at once.
_BAND = 64
# Patches are matched in one image for this many iterations. In a newer one, each near tie that rounding decided
# would change the next matches too.
_GUIDE_INTERVAL = 6
# Where a scan is darker than this multiple of the threshold, a quarter of the reference patches do as well.
_DARK = 2.5


@dataclass(frozen=True)
class PatchShape:
    """Square patches of this `side`, and this many `members` in each group."""

    side: int
    members: int

    @property
    def stride(self) -> int:
        """The pixels between reference patches, which leave no gap."""
        return min(self.side, _STRIDE)


class SimilarPatches:
    """Shrinks an image's parts in groups of similar patches, which it matches anew after `interval` iterations."""

    def __init__(self, shape: PatchShape, periodic: bool, interval: int = 1) -> None:
        self.shape, self.periodic, self.interval = shape, periodic, interval

    def __call__(self, parts: Array, threshold: float, turn: int) -> Array:
        if turn % _GUIDE_INTERVAL == 0:
            self.guide = parts
        if turn % self.interval == 0:
            dark = _DARK * threshold * self.periodic
            self.shrinker = PatchShrinker(self.guide, self.shape, self.periodic, turn // self.interval, dark)
        return self.shrinker(parts, threshold, jointly=turn % 2 == 0)


class PatchShrinker:
    """Shrinks the singular values of groups of similar patches, which it matches once, in `parts`.

    Where their root mean square is below `dark`, groups are fewer.
    """

    def __init__(self, parts: Array, shape: PatchShape, periodic: bool, turn: int, dark: float) -> None:
        self.shape, self.periodic, self.turn, self.dark = shape, periodic, turn, dark
        self.margin = matching.RADIUS + shape.side + shape.stride
        planes = planes_of(parts, turn)
        self.groups = {index: self._match(_joined(planes[:, *index])) for index in np.ndindex(planes.shape[1:3])}

    def __call__(self, parts: Array, threshold: float, jointly: bool) -> Array:
        """Real and imaginary parts share their patches' matrix if `jointly`. Each way removes what the other leaves."""
        shrunk = np.empty(parts.shape, np.float32)
        sources, targets = planes_of(parts, self.turn), planes_of(shrunk, self.turn)
        for index, groups in self.groups.items():
            together = [slice(None)] if jointly else [slice(part, part + 1) for part in range(len(parts))]
            for chosen, channels in itertools.product(together, channel_groups(parts)):
                target = targets[chosen, *index, channels]
                planes = padded(_joined(sources[chosen, *index, channels]), self.margin, self.periodic)
                sums = groups.shrunk_sums(planes, threshold)
                patches.average(sums, groups.cover, planes, self.margin)
                target[...] = inside(sums, self.margin, target.shape).reshape(target.shape)
        return shrunk

    def _match(self, image: Array) -> MatchedPatches:
        side, stride = self.shape.side, self.shape.stride
        planes = padded(image, self.margin, self.periodic)
        rows, columns = (
            np.arange(-1 - shift % stride, n, stride, dtype=np.int32) + self.margin
            for shift, n in zip(_SHIFTS[self.turn % len(_SHIFTS)], image.shape[1:], strict=True)
        )
        places, needed = rows[:, None] * planes.shape[2] + columns, self._needed(planes, rows, columns)
        bands = [slice(first, first + _BAND // stride) for first in range(0, len(rows), _BAND // stride)]
        return MatchedPatches(planes, (side, side), [places[at][needed[at]] for at in bands], self.shape.members)

    def _needed(self, planes: Array, rows: Array, columns: Array) -> Array:
        """A flag for each reference patch."""
        if not self.dark:
            return np.ones((len(rows), len(columns)), bool)
        side = self.shape.side
        lines = np.einsum("cyx,cyx->yx", planes, planes)[rows[:, None] + np.arange(side)].sum(1)
        needed = lines[:, columns + np.arange(side)[:, None]].sum(1) >= (side * self.dark) ** 2
        needed[::2, ::2] = True
        return np.asarray(needed)


def _joined(planes: Array) -> Array:
    return planes.reshape(-1, *planes.shape[-2:])
