"""Groups of similar patches in one array, whose matrices have a low rank.

It descends from block matching (Dabov et al., 2007) and the weighted nuclear norm (Gu et al., 2014).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np

from cs_imaging import _threads
from cs_imaging._arrays import Array, Shape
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
        self.patch, pixels = patch, _pixels(guide.shape, patch)

        def match(references: Array) -> Array:
            searches = centres(references)
            shares = [len(share) for share in np.array_split(range(members), len(searches))]
            found = [np.empty((len(references), share), np.int32) for share in shares]
            for around, places in zip(searches, found, strict=True):
                matching.match(guide, references, around, pixels, places)
            return np.hstack(found)

        self.bands = list(_threads.in_parallel(match, bands, len(bands)))
        cover: Array = np.bincount(np.concatenate(self.bands).ravel(), minlength=guide[0].size).astype(np.float32)
        for axis, side in enumerate(patch, start=2):
            step, first = math.prod(guide.shape[axis:]), cover.copy()
            for offset in range(step, side * step, step):
                cover[offset:] += first[:-offset]
        self.cover = cover.reshape(guide.shape[1:])

    def shrunk_sums(self, values: Array, sigma: float) -> Array:
        """The sum of the shrunk patches of `values`, which has the guide's grid and any number of channels."""
        sums = np.zeros_like(values)
        shrink = partial(shrink_groups, values, pixels=_pixels(values.shape, self.patch), sigma=sigma, sums=sums)
        for apart in (self.bands[::2], self.bands[1::2]):
            list(_threads.in_parallel(shrink, apart, len(apart)))
        return sums


def shrink_groups(values: Array, places: Array, pixels: Array, sigma: float, sums: Array) -> None:
    """Add to `sums` the shrunk patches at `places` (group, member), each of which covers the flat offsets `pixels`.

    Each singular value s of a centred group is multiplied by (s²/(s² + τ))². Noise of size σ in an m×n matrix has
    singular values up to σ(√m + √n), and τ is half the square of that.
    """
    tau = (sigma * (math.sqrt(len(pixels)) + math.sqrt(places.shape[1]))) ** 2 / 2
    patches.shrink(values, places, pixels, tau, 1, sums)


@lru_cache(64)
def _pixels(shape: Shape, patch: Shape) -> Array:
    """The flat offsets of a patch's pixels, in all channels."""
    corner = np.indices((shape[0], *patch)).reshape(len(shape), -1)
    return np.asarray(np.ravel_multi_index(tuple(corner), shape), np.int32)
