"""Groups of similar patches from neighbouring frames of a video, which follow its motion (Liu et al., 2019)."""

from __future__ import annotations

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging._kernels.matching import RADIUS
from cs_imaging.regularisers.matched import MatchedPatches
from cs_imaging.regularisers.planes import inside, padded, planes_of

# Each group has this many members, shared out evenly over this many frames. With only a few from each frame, all
# would lie at one place, and a pattern that stands still, such as a mask's speckle, would pass for the image.
_SIDE, _MEMBERS, _WINDOW = 8, 64, 8
# Patches are matched again after this many iterations.
_INTERVAL = 3
# Threads take bands of this many references along the rows. That is more than a group can span.
_BAND = 4
_MARGIN = RADIUS + 2 * _SIDE


class MovingPatches:
    """Shrinks the parts of a series of this many `frames`, each colour by itself."""

    def __init__(self, frames: int) -> None:
        self.frames = frames
        self.groups: dict[tuple[int, ...], MatchedPatches] = {}

    def __call__(self, parts: Array, threshold: float, turn: int) -> Array:
        shrunk, way = np.empty_like(parts), turn // _INTERVAL
        sources, targets = (self._videos(each, way) for each in (parts, shrunk))
        for index in np.ndindex(sources.shape[:4]):
            video = padded(sources[index], _MARGIN, periodic=False)[None]
            if turn % _INTERVAL == 0:
                self.groups[index] = self._matched(video, sources.shape[-2:], turn)
            sums, cover = self.groups[index].shrunk_sums(video, threshold)[0], self.groups[index].cover
            targets[index] = inside(sums, _MARGIN, sources.shape) / inside(cover, _MARGIN, sources.shape)
        return shrunk

    def _videos(self, parts: Array, way: int) -> Array:
        """A view as (part, set, plane, colour, frame, row, column)."""
        planes = planes_of(parts, way)
        return planes.reshape(*planes.shape[:3], self.frames, -1, *planes.shape[-2:]).swapaxes(3, 4)

    def _matched(self, video: Array, grid: tuple[int, ...], turn: int) -> MatchedPatches:
        shifts, size = np.random.default_rng(turn).integers(_SIDE, size=2), video[0, 0].size
        rows, columns = (np.arange(-shift, n, _SIDE) + _MARGIN for shift, n in zip(shifts, grid, strict=True))
        places = rows[:, None, None] * video.shape[-1] + np.arange(self.frames)[:, None] * size + columns
        bands = [band.ravel() for band in np.split(places.astype(np.int32), range(_BAND, len(rows), _BAND))]
        window = min(_WINDOW, self.frames)

        def centres(references: Array) -> list[Array]:
            first = np.clip(references // size - window // 2, 0, self.frames - window)
            return [references % size + (first + later) * size for later in range(window)]

        return MatchedPatches(video, (1, _SIDE, _SIDE), bands, _MEMBERS, centres)
