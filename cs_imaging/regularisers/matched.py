"""Groups of similar patches in one array, whose matrices have a low rank.

It descends from block matching (Dabov et al., 2007) and the weighted nuclear norm (Gu et al., 2014).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from cs_imaging import _threads
from cs_imaging._arrays import Array, Shape, cast, copied, namespace, on_device_of
from cs_imaging._kernels import matching, patches


class MatchedPatches:
    """For each reference patch, the most similar ones nearby along the last two axes.

    Args:
        guide: (channel, *grid), contiguous, and padded so that every candidate lies inside.
        patch: Its side along each axis of the grid. It spans all channels.
        bands: The references' flat places in one channel. Groups of every other band do not overlap.
        members: The patches in a group.
        centres: From references to the places around which to search. The members are shared out among them.

    Attributes:
        cover: The number of patches over each place of the grid.
    """

    def __init__(
        self,
        guide: Array,
        patch: Shape,
        bands: Sequence[Array],
        members: int,
        centres: Callable[[Array], list[Array]] = lambda references: [references],
    ) -> None:
        self.patch, pixels, xp = patch, on_device_of(_pixels(guide.shape, patch), guide), namespace(guide)

        def match(references: Array) -> Array:
            searches = centres(references)
            shares = [len(range(first, members, len(searches))) for first in range(len(searches))]
            found = [xp.empty((len(references), share), dtype=xp.int32, device=guide.device) for share in shares]
            for around, places in zip(searches, found, strict=True):
                matching.match(guide, on_device_of(references, guide), on_device_of(around, guide), pixels, places)
            return xp.concat(found, axis=1)

        self._turns = [list(_threads.in_parallel(match, shares, len(shares))) for shares in in_turns(bands)]
        places = xp.concat([share for shares in self._turns for share in shares])
        counts = xp.bincount(places.ravel(), minlength=math.prod(guide.shape[1:]))
        cover = cast(counts, np.dtype(np.float32))
        for axis, side in enumerate(patch, start=2):
            step, first = math.prod(guide.shape[axis:]), copied(cover)
            for offset in range(step, side * step, step):
                cover[offset:] += first[:-offset]
        self.cover = cover.reshape(guide.shape[1:])

    def shrunk_sums(self, values: Array, sigma: float) -> Array:
        """The sum of the shrunk patches of `values`, which has the guide's grid and any number of channels."""
        return shrunk_sums(values, self._turns, _pixels(values.shape, self.patch), sigma)


def in_turns(bands: Sequence[Array]) -> list[list[Array]]:
    """The even bands and then the odd ones, each joined into a share for every thread."""
    xp, threads = namespace(bands[0]), _threads.available()
    turns = (bands[::2], bands[1::2])[: len(bands)]
    return [[xp.concat(turn[first::threads]) for first in range(min(threads, len(turn)))] for turn in turns]


def shrunk_sums(values: Array, turns: list[list[Array]], pixels: Array, sigma: float) -> Array:
    """The sum of the shrunk patches at the places (group, member) of `in_turns`. Each covers the offsets `pixels`.

    Each singular value s of a centred group is multiplied by (s²/(s² + τ))². Noise of size σ in an m×n matrix has
    singular values up to σ(√m + √n), and τ is half the square of that.
    """
    sums, pixels = namespace(values).zeros_like(values), on_device_of(pixels, values)

    def shrink(places: Array) -> None:
        tau = (sigma * (math.sqrt(len(pixels)) + math.sqrt(places.shape[1]))) ** 2 / 2
        patches.shrink(values, on_device_of(places, values), pixels, tau, sums)

    for shares in turns:
        list(_threads.in_parallel(shrink, shares, len(shares)))
    return sums


@lru_cache(64)
def _pixels(shape: Shape, patch: Shape) -> Array:
    """The flat offsets of a patch's pixels, in all channels."""
    corner = np.indices((shape[0], *patch)).reshape(len(shape), -1)
    return np.asarray(np.ravel_multi_index(tuple(corner), shape), np.int32)
