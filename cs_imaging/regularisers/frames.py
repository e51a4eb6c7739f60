"""Groups of similar patches that run along time.

Two kinds take turns. Patches of one frame, matched in its neighbours, give a locally low rank (Trzasko and Manduca,
2011) that follows motion. Patches that span a few frames let places that change alike share what is known of them, as
in video denoising (Maggioni et al., 2012).
"""

from __future__ import annotations

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging._kernels.matching import RADIUS
from cs_imaging.regularisers.matched import MatchedPatches
from cs_imaging.regularisers.planes import planes_of

# The two kinds, as (row, frame, column).
_PATCHES = ((6, 1, 6), (3, 4, 3))
# Once the shared phase is out, the imaginary part is mostly noise. Its threshold is this many times higher.
_IMAGINARY = 1.5
# Threads take bands of this many references along the rows. That is more than a group can span.
_BAND = 8
# The guide is padded with this, which no patch resembles.
_FAR = 1e6


class PatchesInTime:
    """Shrinks the parts of a series of this many `frames`. Patches are matched along time, and along y or x in turn."""

    def __init__(self, frames: int, members: int) -> None:
        self.frames, self.members = frames, members

    def __call__(self, parts: Array, threshold: float, turn: int) -> Array:
        shrunk, kind, way = np.empty_like(parts), turn % 2, turn // 2
        sources, targets = (self._volumes(each, way, across=(way + kind) % 2 == 1) for each in (parts, shrunk))
        rows, frames, columns = grid = sources.shape[-3:]
        margin = 1 + -(-RADIUS * (columns + 1) // (frames * columns))
        patch, inside = tuple(map(min, _PATCHES[kind], grid)), slice(margin, margin + rows)
        bands = _references(grid, patch, margin, turn)
        for index in np.ndindex(sources.shape[1:3]):
            padded = np.full((sources.shape[3], rows + 2 * margin, frames, columns), _FAR, np.float32)
            padded[:, inside] = sources[0, *index]
            groups = MatchedPatches(padded, patch, bands, self.members)
            padded[:, :margin] = padded[:, -margin:] = 0
            for part in range(len(parts)):
                if part:
                    padded[:, inside] = sources[part, *index]
                sums = groups.shrunk_sums(padded, threshold * (_IMAGINARY if part else 1))
                np.divide(sums[:, inside], groups.cover[inside], out=targets[part, *index])
        return shrunk

    def _volumes(self, parts: Array, way: int, across: bool) -> Array:
        """A view as (part, set, plane, channel, row, frame, column)."""
        planes = planes_of(parts, way)
        planes = planes.swapaxes(-1, -2) if across else planes
        return np.moveaxis(planes.reshape(*planes.shape[:3], self.frames, -1, *planes.shape[-2:]), 3, -2)


def _references(grid: Shape, patch: Shape, margin: int, turn: int) -> list[Array]:
    """Patches that tile the volume, from another corner in each turn so that no grid shows."""
    shifts = np.random.default_rng(turn).integers(patch)
    rows, frames, columns = (
        np.unique(np.arange(-shift, n, side).clip(0, n - side))
        for shift, side, n in zip(shifts, patch, grid, strict=True)
    )
    places = ((rows[:, None, None] + margin) * grid[1] + frames[:, None]) * grid[2] + columns
    return [band.ravel() for band in np.split(places.astype(np.int32), range(_BAND, len(rows), _BAND))]
