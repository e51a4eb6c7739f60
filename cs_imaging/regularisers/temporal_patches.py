"""Groups of similar patches in a series, whose channels are its frames (slowest) and their contrasts."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from cs_imaging import _threads
from cs_imaging._arrays import Array, Shape, contiguous, namespace, quantile
from cs_imaging._kernels.matching import RADIUS
from cs_imaging.regularisers.base import OnRealParts, planes_of
from cs_imaging.regularisers.matched import MatchedPatches, in_turns, shrunk_sums
from cs_imaging.regularisers.planes import inside, padded

# The side of a patch within one frame. A patch through four frames has half that side, and so as many pixels.
SERIES_PATCH = 6
# A snapshot's patches have this side, and a group takes this many from each of this many frames. With fewer from each
# frame all would lie at one place, and the speckle of the masks, which stands still, would pass for the image.
SNAPSHOT_PATCH = 8
# Frames have gains of their own only if one differs from the mean by this share. Less may be motion or aliasing.
MIN_GAIN_CHANGE = 0.3
# The side of a block of pixels whose time courses form a group: the largest that the compiled loop takes.
_BLOCK = 8
# The guide is padded with a value that no patch resembles.
_FAR = 1e6


class TemporalPatches(OnRealParts):
    """Three kinds of groups take turns. The first two are matched along time, and along y or x in turn.

    Patches of one frame follow motion. Patches through a few frames let places that change alike share what is known
    of them (Maggioni et al., 2012). The whole time courses of a block of pixels have a low rank however the contrast
    changes (Trzasko and Manduca, 2011).
    """

    decorrelates = False
    _gains: Array | None

    def __init__(self, frames: int, members: int) -> None:
        self.frames, self.members = frames, members

    def adapt(self, image: Array) -> None:
        """A frame that is dimmer all over would match no other, so its gain is divided out: its median ratio."""
        frames, self._gains = abs(image).reshape(self.frames, -1), None
        mean = frames.mean(0)
        is_lit = mean > mean.mean()
        if (
            is_lit.any()
            and abs((ratios := quantile(frames[:, is_lit] / mean[is_lit], 0.5)) - 1).max() > MIN_GAIN_CHANGE
        ):
            of_channels = ratios[np.arange(len(image)) * self.frames // len(image)].clip(0.01)
            self._gains = of_channels.reshape(-1, *[1] * (image.ndim - 1))

    def shrink(self, parts: Array, sigma: float, shrunk: Array) -> None:
        cycle, kind = divmod(self.iteration, 3)
        if kind == 2:
            _shrink_time_courses(parts, sigma, shrunk, cycle)
        elif self._gains is None:
            self._shrink_matched_groups(parts, sigma, shrunk, cycle, kind)
        else:
            self._shrink_matched_groups(parts / self._gains, sigma, shrunk, cycle, kind)
            shrunk *= self._gains

    def _shrink_matched_groups(self, parts: Array, sigma: float, shrunk: Array, cycle: int, kind: int) -> None:
        sources, targets = (self._volumes(each, cycle, across=(cycle + kind) % 2 == 1) for each in (parts, shrunk))
        rows, frames, columns = grid = sources.shape[-3:]
        margin = 1 + -(-RADIUS * (columns + 1) // (frames * columns))
        shape = (SERIES_PATCH // 2, 4, SERIES_PATCH // 2) if kind else (SERIES_PATCH, 1, SERIES_PATCH)
        patch, middle = tuple(map(min, shape, grid)), slice(margin, margin + rows)
        bands, xp = self._references(grid, patch, margin), namespace(parts)

        def volume(part: int, plane: int, beyond: float) -> Array:
            shape = sources.shape[2], rows + 2 * margin, frames, columns
            values = xp.empty(shape, dtype=xp.float32, device=parts.device)
            values[:, :margin], values[:, middle], values[:, -margin:] = beyond, sources[part, plane], beyond
            return values

        def shrink(groups: MatchedPatches, plane: int, part: int) -> None:
            sums = groups.shrunk_sums(volume(part, plane, 0), sigma)[:, middle]
            sums /= groups.cover[middle]
            targets[part, plane] = sums

        for plane in range(sources.shape[1]):
            groups = MatchedPatches(volume(0, plane, _FAR), patch, bands, self.members)
            list(_threads.in_parallel(partial(shrink, groups, plane), range(len(parts)), len(parts)))

    def _volumes(self, parts: Array, cycle: int, across: bool) -> Array:
        """A view as (part, plane, contrast, row, frame, column). The search runs along the last two axes."""
        planes = planes_of(parts, cycle)
        planes = planes.swapaxes(-1, -2) if across else planes
        by_frame = planes.reshape(*planes.shape[:2], self.frames, -1, *planes.shape[-2:])
        return namespace(parts).moveaxis(by_frame, 2, -2)

    def _references(self, grid: Shape, patch: Shape, margin: int) -> list[Array]:
        """Patches that tile the volume, from another corner in each iteration so that no grid shows."""
        offsets = np.random.default_rng(self.iteration).integers(patch)
        rows, frames, columns = (
            np.unique(np.arange(-offset, n, side).clip(0, n - side))
            for offset, side, n in zip(offsets, patch, grid, strict=True)
        )
        places = ((rows[:, None, None] + margin) * grid[1] + frames[:, None]) * grid[2] + columns
        return _in_bands(places, 1 + math.ceil(2 * margin / patch[0]))


class SnapshotPatches(OnRealParts):
    """Each group is drawn evenly from neighbouring frames, so it follows motion (Liu et al., 2019)."""

    decorrelates = False

    def __init__(self, frames: int, match_interval: int) -> None:
        self.frames, self.match_interval = frames, match_interval
        self._groups: dict[tuple[int, ...], MatchedPatches] = {}

    def shrink(self, parts: Array, sigma: float, shrunk: Array) -> None:
        margin = RADIUS + 2 * SNAPSHOT_PATCH
        sources, targets = self._videos(parts), self._videos(shrunk)
        for index in np.ndindex(sources.shape[:3]):
            video = padded(sources[index][None], margin, periodic=False)[None]
            if self.iteration % self.match_interval == 0:
                self._groups[index] = self._matched(video, sources.shape[-2:], margin)
            sums, cover = self._groups[index].shrunk_sums(video, sigma)[0], self._groups[index].cover
            targets[index] = inside(sums, margin, sources.shape) / inside(cover, margin, sources.shape)

    def _videos(self, parts: Array) -> Array:
        """A view as (part, plane, colour, frame, row, column)."""
        planes = planes_of(parts, self.iteration // self.match_interval)
        return planes.reshape(*planes.shape[:2], self.frames, -1, *planes.shape[-2:]).swapaxes(2, 3)

    def _matched(self, video: Array, grid: Shape, margin: int) -> MatchedPatches:
        side, frame_size = SNAPSHOT_PATCH, video.shape[-2] * video.shape[-1]
        offsets, window = np.random.default_rng(self.iteration).integers(side, size=2), min(side, self.frames)
        rows, columns = (np.arange(-offset, n, side) + margin for offset, n in zip(offsets, grid, strict=True))
        places = rows[:, None, None] * video.shape[-1] + np.arange(self.frames)[:, None] * frame_size + columns

        def centres(references: Array) -> list[Array]:
            first = np.clip(references // frame_size - window // 2, 0, self.frames - window)
            return [references % frame_size + (first + later) * frame_size for later in range(window)]

        return MatchedPatches(
            video, (1, side, side), _in_bands(places, 1 + math.ceil(2 * RADIUS / side)), side * side, centres
        )


def _shrink_time_courses(parts: Array, sigma: float, shrunk: Array, cycle: int) -> None:
    """Each block's time courses are one group. The blocks are shifted in each cycle."""
    top, left = np.random.default_rng(cycle).integers(_BLOCK, size=2).tolist()
    xp = namespace(parts)
    sources, targets = (xp.moveaxis(planes_of(each, cycle), (0, 2), (3, 4)) for each in (parts, shrunk))
    (rows, columns), length = sources.shape[1:3], len(parts) * parts.shape[1]
    # The last row is spare, since the compiled loop reads a few floats beyond a time course.
    down = np.pad(np.arange(rows), (top, -(rows + top) % _BLOCK + 1), "symmetric")
    along = np.pad(np.arange(columns), (left, -(columns + left) % _BLOCK), "symmetric")
    places = length * np.arange((len(down) - 1) * len(along), dtype=np.int32)
    blocks = places.reshape(-1, _BLOCK, len(along) // _BLOCK, _BLOCK).swapaxes(1, 2)
    turns = in_turns([band.reshape(-1, _BLOCK**2) for band in blocks])
    for source, target in zip(sources, targets, strict=True):
        courses = contiguous(contiguous(source)[down[:, None], along])
        sums = shrunk_sums(courses.reshape(1, len(courses), -1), turns, np.arange(length, dtype=np.int32), sigma)
        target[...] = sums.reshape(courses.shape)[top : top + rows, left : left + columns]


def _in_bands(places: Array, rows: int) -> list[Array]:
    """`rows` of references must be more than a search reaches up and down together."""
    return [band.ravel() for band in np.split(places.astype(np.int32), range(rows, len(places), rows))]
