"""Groups of similar patches, whose matrices have a low rank.

It descends from block matching (Dabov et al., 2007) and the weighted nuclear norm (Gu et al., 2014).
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from cs_imaging import _threads
from cs_imaging._arrays import Array, Shape
from cs_imaging._kernels import matching, patches
from cs_imaging.priors.planes import channel_groups, inside, padded, planes_of

# A group's singular value s is multiplied by (s²/(s² + τ))^(2^squarings).
_SQUARINGS = 1
# Reference patches lie at most this far apart. Closer takes longer, and gains nothing.
_STRIDE = 4
# They start this far from the corner in turn, so that no grid shows.
_SHIFTS = ((0, 0), (2, 2), (0, 2), (2, 0), (1, 1), (3, 3), (1, 3), (3, 1))
# Threads take bands of this many rows. It is more than a group can span, so every other band can be added at once.
_BAND = 64
# Patches are matched in one image for this many iterations. In a newer one, each near tie that rounding decided
# would change the next matches too.
_GUIDE_INTERVAL = 8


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
            self.shrinker = PatchShrinker(self.guide, self.shape, self.periodic, turn // self.interval)
        return self.shrinker(parts, threshold, jointly=turn % 2 == 0)


class PatchShrinker:
    """Shrinks the singular values of groups of similar patches, which it matches once, in `parts`."""

    def __init__(self, parts: Array, shape: PatchShape, periodic: bool, turn: int) -> None:
        self.shape, self.periodic, self.turn = shape, periodic, turn
        self.margin = matching.RADIUS + shape.side + shape.stride
        planes = planes_of(parts, turn)
        self.groups = {index: self._match(_joined(planes[:, *index])) for index in np.ndindex(planes.shape[1:3])}

    def __call__(self, parts: Array, threshold: float, jointly: bool) -> Array:
        """Real and imaginary parts share their patches' matrix if `jointly`. Each way removes what the other leaves."""
        shrunk = np.empty(parts.shape, np.float32)
        sources, targets = planes_of(parts, self.turn), planes_of(shrunk, self.turn)
        for index, (bands, weights) in self.groups.items():
            together = [slice(None)] if jointly else [slice(part, part + 1) for part in range(len(parts))]
            for chosen, channels in itertools.product(together, channel_groups(parts)):
                target = targets[chosen, *index, channels]
                planes = padded(_joined(sources[chosen, *index, channels]), self.margin, self.periodic)
                sums = inside(self._shrink(planes, bands, threshold), self.margin, target.shape)
                np.multiply(sums.reshape(target.shape), weights, out=target)
        return shrunk

    def _match(self, image: Array) -> tuple[list[Array], Array]:
        """Each band's groups, and for each pixel one over the number of patches that cover it."""
        side, stride = self.shape.side, self.shape.stride
        planes = padded(image, self.margin, self.periodic)
        width, pixels = planes.shape[2], self._pixels(planes.shape)
        rows, columns = (
            np.arange(-1 - shift % stride, n, stride, dtype=np.int32) + self.margin
            for shift, n in zip(_SHIFTS[self.turn % len(_SHIFTS)], image.shape[1:], strict=True)
        )

        def match(band: Array) -> Array:
            references = (band[:, None] * width + columns).ravel()
            members = np.empty((len(references), self.shape.members), np.int32)
            matching.match(planes, references, pixels, members)
            return members

        starts = np.split(rows, range(_BAND // stride, len(rows), _BAND // stride))
        bands = list(_threads.in_parallel(match, starts, len(starts)))
        cover: Array = np.bincount(np.concatenate(bands).ravel(), minlength=planes[0].size).astype(np.float32)
        for step in (1, width):
            first, cover = cover, cover.copy()
            for offset in range(step, side * step, step):
                cover[offset:] += first[:-offset]
        return bands, 1 / inside(cover.reshape(-1, width), self.margin, image.shape)

    def _shrink(self, planes: Array, bands: list[Array], threshold: float) -> Array:
        sums, pixels = np.zeros_like(planes), self._pixels(planes.shape)
        # Noise of the threshold's size reaches this singular value in a matrix of a group's size.
        level = (threshold * (math.sqrt(len(pixels)) + math.sqrt(self.shape.members))) ** 2 / 2**_SQUARINGS

        def shrink(members: Array) -> None:
            patches.shrink(planes, members, pixels, level, _SQUARINGS, sums)

        for apart in (bands[::2], bands[1::2]):
            list(_threads.in_parallel(shrink, apart, len(apart)))
        return sums

    def _pixels(self, shape: Shape) -> Array:
        """The flat offsets of a patch's pixels, in all channels."""
        corner = np.indices((shape[0], self.shape.side, self.shape.side)).reshape(3, -1)
        return np.asarray(np.ravel_multi_index(tuple(corner), shape), np.int32)


def _joined(planes: Array) -> Array:
    return planes.reshape(-1, *planes.shape[-2:])
