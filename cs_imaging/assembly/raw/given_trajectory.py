"""A trajectory that the user gives, made to look as if the file had stored it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.assembly.arrays.named import Named
from cs_imaging.assembly.trajectories import place
from cs_imaging.data.raw import Source, contrast_of, kept_samples, ranks, split
from cs_imaging.data.stored import Index, Stored
from cs_imaging.errors import InputError

# `repeat` counts the partitions and averages that follow the same paths.
_AXES = ("slice", "contrast", "repeat", "coil", "y", "x")


@dataclass(frozen=True, eq=False)
class _WithPaths(Source):
    """A line's `path` is its index in `paths`, which are (path, sample, dimension)."""

    source: Source
    paths: Array

    def samples(self, lines: Array) -> Array:
        return self.source.samples(lines)

    def positions(self, lines: Array) -> Array:
        return self.paths[lines["path"]]


@dataclass(frozen=True, eq=False, kw_only=True)
class _LineArray(Stored):
    """The lines of each image, in the order of their acquisition, as an array with the axes `_AXES`."""

    source: Source
    lines: Array  # (slice, contrast, repeat, line)

    def _read(self, index: Index) -> Array:
        values = self._allocate(index)
        for image in np.ndindex(values.shape[:3]):
            for block, stored in self.source.blocks(self.lines[index[:3]][image][index[4]]):
                values[image][:, block] = stored[:, index[3], index[5]].transpose(1, 0, 2)
        return values


def attach(source: Source, lines: Array, trajectory: Stored, name: str) -> Source:
    """A source that has a path for each of the `lines`, which are told theirs.

    The trajectory has a position for each sample of one partition, of one image, or of all images.
    """
    failure = None
    for order in _arrangements(lines):
        for layout in _layouts(lines):
            kept = kept_samples(layout[0])
            shape = (*order.shape[:3], int(lines["coils"][0]), order.shape[3], kept.stop - kept.start)
            array = _LineArray(name=name, shape=shape, dtype=np.dtype(np.complex64), source=source, lines=layout[order])
            try:
                points = place(trajectory, array, Named(array, _AXES))[:, :, :, 0]
            except InputError as error:
                failure = failure or error
                continue
            lines["path"][order] = np.arange(math.prod(points.shape[:4])).reshape(points.shape[:4])
            paths = points.reshape(-1, *points.shape[-2:]).astype(np.float32)
            lines["dimensions"] = paths.shape[-1]
            return _WithPaths(source.file, source, np.pad(paths, ((0, 0), layout["discard"][0], (0, 0)), "edge"))
    raise failure or InputError(
        f"{name} has images or lines of several lengths, which one --trajectory cannot follow. "
        "Pass the samples as an array."
    )


def _arrangements(lines: Array) -> Iterator[Array]:
    """Indices of the lines as (slice, contrast, repeat, line): whole images first, then ever smaller parts of them."""
    slices, contrasts, counts = ranks(lines["slice"]), contrast_of(lines), set()
    for repeats in ((), ("average",), ("z",), ("average", "z")):
        parts = split(ranks(slices, contrasts, *(lines[counter] for counter in repeats)))
        images = (slices.max() + 1) * (contrasts.max() + 1)
        if len(parts) not in counts and len({len(part) for part in parts}) == 1 and not len(parts) % images:
            counts.add(len(parts))
            yield np.array(parts).reshape(slices.max() + 1, contrasts.max() + 1, -1, len(parts[0]))


def _layouts(lines: Array) -> Iterator[Array]:
    """The lines with all their samples, and without those that are to be discarded."""
    if not np.ptp(lines["samples"]):
        whole = lines.copy()
        whole["discard"] = 0
        yield whole
        if lines["discard"].any() and not np.ptp(lines["discard"], axis=0).any():
            yield lines
