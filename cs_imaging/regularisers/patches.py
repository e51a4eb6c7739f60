"""Groups of similar patches in the planes of a still image."""

from __future__ import annotations

import itertools

import numpy as np

from cs_imaging._arrays import Array, copied, namespace, on_device_of
from cs_imaging._kernels import matching, patches
from cs_imaging.regularisers.base import OnRealParts, planes_of
from cs_imaging.regularisers.matched import MatchedPatches
from cs_imaging.regularisers.planes import channel_groups, padded

# Reference patches lie at most this many pixels apart. A finer grid takes longer and gains nothing.
MAX_STRIDE = 4
# Where a scan is darker than this multiple of σ, the stride is doubled. That saves a tenth of the time.
BACKGROUND_LEVEL = 2.5
# Every offset of the grid of references, in an order that spreads them evenly, so that no grid shows.
_OFFSETS = ((0, 0), (2, 2), (0, 2), (2, 0), (1, 1), (3, 3), (1, 3), (3, 1))
# Threads take bands of this many rows. No group spans so many, so every other band can be added up at once.
_BAND_ROWS = 64


class SimilarPatches(OnRealParts):
    """Shrinks the singular values of groups of similar patches.

    Patches are matched in all channels and parts at once, so that the strong ones guide the weak.

    Args:
        side: Of a square patch.
        members: The patches in a group.
        match_interval: The iterations between searches for similar patches.
    """

    def __init__(self, side: int, members: int, match_interval: int = 1) -> None:
        self.side, self.members, self.match_interval = side, members, match_interval
        self.stride = min(side, MAX_STRIDE)
        self.margin = matching.RADIUS + side + self.stride
        self._guide: Array | None = None

    def adapt(self, image: Array) -> None:
        super().adapt(image)
        self._guide = None

    def shrink(self, parts: Array, sigma: float, shrunk: Array) -> None:
        search, since_search = divmod(self.iteration, self.match_interval)
        # Matching in each new iterate would let every near tie that rounding decides change the next matches too.
        self._guide = copied(parts) if self._guide is None else self._guide
        if not since_search:
            self._groups = [
                self._matched(plane, sigma, search) for plane in planes_of(self._guide, search).swapaxes(0, 1)
            ]
        is_complex = len(parts) == 2
        sources, targets = planes_of(parts, search), planes_of(shrunk, search)
        # Real and imaginary parts share a matrix in every other iteration. Each way removes what the other leaves.
        part_groups = [slice(1), slice(1, 2)][: len(parts)] if self.iteration % 2 else [slice(None)]
        for plane, groups in enumerate(self._groups):
            for chosen, channels in itertools.product(part_groups, channel_groups(parts)):
                values = padded(sources[chosen, plane, channels], self.margin, is_complex)
                sums = groups.shrunk_sums(values, sigma)
                patches.average(sums, groups.cover, values, self.margin, targets[chosen, plane, channels])

    def _matched(self, plane: Array, sigma: float, search: int) -> MatchedPatches:
        """The groups of one plane, which is (part, channel, row, column)."""
        is_complex = len(plane) == 2
        guide = padded(plane, self.margin, is_complex)
        rows, columns = (
            np.arange(-1 - offset % self.stride, n, self.stride, dtype=np.int32) + self.margin
            for offset, n in zip(_OFFSETS[search % len(_OFFSETS)], plane.shape[2:], strict=True)
        )
        places = on_device_of(rows[:, None] * guide.shape[2] + columns, guide)
        needed = self._in_foreground(guide, rows, columns, sigma) if is_complex else places >= 0
        needed[::2, ::2] = True
        height = _BAND_ROWS // self.stride
        bands = [places[top : top + height][needed[top : top + height]] for top in range(0, len(rows), height)]
        return MatchedPatches(guide, (self.side, self.side), bands, self.members)

    def _in_foreground(self, guide: Array, rows: Array, columns: Array, sigma: float) -> Array:
        """A flag for each reference patch."""
        within = np.arange(self.side)
        strips = namespace(guide).einsum("cyx,cyx->yx", guide, guide)[rows[:, None] + within].sum(1)
        return strips[:, columns + within[:, None]].sum(1) >= (self.side * BACKGROUND_LEVEL * sigma) ** 2
