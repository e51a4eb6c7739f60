"""A trajectory that the user supplies, made to look as if the file had stored it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape
from cs_imaging.assembly.arrays.named import Named
from cs_imaging.assembly.arrays.placement import place
from cs_imaging.assembly.raw import stored_trajectory
from cs_imaging.assembly.raw.encoding import MAX_SIZE, Encoding, Extent
from cs_imaging.assembly.raw.lines import Source, contrast_of, kept_samples, ranks, split
from cs_imaging.data.stored import Index, Stored
from cs_imaging.errors import InputError, shape_text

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
            paths = _as_stored(points.reshape(-1, *points.shape[-2:]), bool(np.ptp(lines["z"])), trajectory.name)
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


def _as_stored(paths: Array, has_partitions: bool, name: str) -> Array:
    """A user's first coordinate runs along the image's first axis, and a stored one along its last."""
    used = [axis for axis in range(paths.shape[-1]) if paths[..., axis].any()]
    if has_partitions:  # Their counter says where they lie.
        used = [axis for axis in used if np.ptp(paths[..., axis], axis=1).any()]
    if len(used) > 2 and paths[..., used[-1]].min() >= 0:  # Density weights.
        used.pop()
    if len(used) < 2:
        raise InputError(f"the trajectory {name} stays on one line. Give 2 or 3 coordinates that vary.")
    return paths[..., used[2::-1]].astype(np.float32)


def encoding_for(source: Source, lines: Array, encoding: Encoding, matrix: Shape | None, units: str | None) -> Encoding:
    """The header's encoding if the user asks for no other size, and the trajectory fits it.

    Otherwise the trajectory spans the k-space of the user's matrix, or its own reach gives one.
    """
    reach = np.abs(np.concatenate(stored_trajectory.glance(source, lines))).max(0)
    extents = {"x": encoding.x, "y": encoding.y, "z": encoding.z}
    has_size = encoding.x.matrix > 1
    if matrix is None and not (has_size and stored_trajectory.edges(reach, [*extents.values()][: len(reach)], units)):
        if units == "pixels" or (units is None and reach.max() > stored_trajectory.REACH[1] * math.pi):
            # A few spokes may all miss the edge along one axis, in an image that is square nonetheless.
            reach = np.where(reach > 0.9 * reach.max(), reach.max(), reach)
            matrix = tuple(max(2, 2 * math.ceil(min(each, MAX_SIZE) - 0.01)) for each in reach[::-1])
            remarks.note(f"The image is {shape_text(matrix)}, from the trajectory's reach. Change that with --matrix.")
        elif not has_size:
            raise InputError(
                f"neither {source.file.path} nor its trajectory tells the size of the image. "
                f"Give it with --matrix, such as {'x'.join(['256'] * len(reach))}."
            )
    if matrix is not None:
        matrix = matrix * len(reach) if len(matrix) == 1 else matrix[1:] if matrix[:-2] == (1,) else matrix
        if min(matrix) < 2 or not len(reach) <= len(matrix) <= len(reach) + bool(np.ptp(lines["z"])):
            raise InputError(f"the trajectory has {len(reach)} coordinates. Give --matrix as many sizes, each above 1.")
        asked = dict(zip("xyz", matrix[::-1], strict=False))
        spanned = list(asked)[: len(reach)]
        if any(asked[axis] != extents[axis].matrix for axis in spanned):
            # As many pixels as the oversampled readout has samples cover its wider field of view.
            x = encoding.x
            wider = x.encoded_view / x.view if asked["x"] == x.encoded and x.view and x.encoded_view else 1
            for axis in spanned:
                extents[axis] = Extent(asked[axis], wider * extents[axis].view, asked[axis], wider * extents[axis].view)
        if len(asked) > len(spanned):
            extents["z"] = replace(extents["z"], matrix=asked["z"])
    return replace(encoding, x=extents["x"], y=extents["y"], z=extents["z"])
