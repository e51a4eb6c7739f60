"""Lines that follow a trajectory (kx, ky, kz): the grid of their image, and their places in its k-space."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.assembly.options import Options, for_each_axis
from cs_imaging.assembly.raw.grid import Axis, plan
from cs_imaging.assembly.trajectories import PHYSICAL_UNITS, to_cycles
from cs_imaging.data import Slab
from cs_imaging.data.protocol import MAX_SIZE, Encoding, Extent
from cs_imaging.data.raw import Source, kept_samples, ranks, split
from cs_imaging.errors import InputError
from cs_imaging.limits import require_memory

# An oversampled readout sees beyond the field of view, and what lies there must be modelled too. This much wider a
# field is recovered and then cropped: wider leaves fewer streaks, and costs time in proportion to its area.
_WIDEST_FIELD = 1.5
# The trajectory's reach is taken from this many lines, spread over the scan.
_PREVIEWED_LINES = 512
# The physical units that sequences write. Other ones are too easily mistaken for units per pixel.
_SEQUENCE_UNITS = ("1/m", "rad/m")


def _preview(source: Source, lines: Array, count: int = _PREVIEWED_LINES) -> list[Array]:
    """The kept positions, (sample, dimension), of some of the lines."""
    lines = lines[np.unique(np.linspace(0, len(lines) - 1, count).astype(int))]
    layouts = split(ranks(lines["samples"], lines["dimensions"], *lines["discard"].T))
    blocks = [source.positions(lines[alike])[:, kept_samples(lines[alike[0]])] for alike in layouts]
    return [path.astype(float) for block in blocks for path in block]


def is_curved_or_turning(source: Source, lines: Array) -> bool:
    """Whether the stored trajectory is a real one, and not a set of parallel lines, whatever the header calls it."""
    if lines["dimensions"].min() < 2:
        return False
    with np.errstate(invalid="ignore"):
        paths = [path[:, :2] for path in _preview(source, lines, 8)]
    if not all(np.isfinite(path).all() and len(path) > 8 for path in paths):
        return False
    steps = np.concatenate([np.diff(path, axis=0) for path in paths])
    smooth = 0 < np.abs(steps).max() < 0.5 * max(np.abs(path).max() for path in paths)
    along, across = np.linalg.svd(steps, compute_uv=False)
    return bool(smooth and across > 0.2 * along)


@dataclass(frozen=True, eq=False)
class TrajectoryPlacement:
    """Reads a slice's lines as one list of points for each contrast: by partition, then as they were acquired.

    Attributes:
        scale: From the stored x, y and perhaps z to cycles per pixel of the grid.
        stack_centre: If the lines' counter gives z, as in a stack of stars, its value at frequency zero.
    """

    source: Source
    axes: tuple[Axis, Axis, Axis]
    scale: Array
    stack_centre: int | None

    def place(self, lines: Array, references: Array) -> tuple[Slab, Array]:
        """The slab of one slice's lines, and the lines that it holds, each with its `first_point`."""
        lines = lines.copy()
        if self.stack_centre is not None:
            lines = lines[self.axes[0].index(lines["z"] - self.stack_centre)[1]]
        contrasts = split(lines["contrast"])
        lengths = lines["samples"] - lines["discard"].sum(1)
        count = max(int(lengths[chosen].sum()) for chosen in contrasts)
        shape = (len(contrasts), int(lines["coils"][0]), count)
        require_memory(8 * math.prod(shape), f"one slice of {self.source.file.path}")
        samples = np.empty(shape, np.complex64)
        points = np.empty((len(contrasts), count, 2 if self.axes[0].grid == 1 else 3), np.float32)
        for index, chosen in enumerate(contrasts):
            ordered = chosen[np.argsort(lines["z"][chosen] * (self.stack_centre is not None), kind="stable")]
            lines["first_point"][ordered] = np.cumsum(lengths[ordered]) - lengths[ordered]
            self._fill(lines[chosen], samples[index], points[index])
            filled = int(lengths[chosen].sum())
            # A contrast with fewer points than the others measures some of them twice, which adds no false data.
            again = np.arange(count - filled) * filled // max(1, count - filled)
            samples[index, :, filled:], points[index, filled:] = samples[index][:, again], points[index, again]
        return Slab(samples, trajectory=points), lines

    def _fill(self, lines: Array, samples: Array, points: Array) -> None:
        for block, values in self.source.blocks(lines):
            stored = self.source.positions(lines[block])[:, kept_samples(lines[block[0]]), : len(self.scale)]
            _require_finite(stored, str(self.source.file.path))
            paths = np.empty((*stored.shape[:2], points.shape[1]), points.dtype)
            paths[..., -len(self.scale) :] = np.clip(stored * self.scale, -1, 1)[..., ::-1]
            if self.stack_centre is not None:
                z = self.axes[0]
                paths[..., 0] = (z.index(lines["z"][block, None] - self.stack_centre)[0] - z.grid // 2) / z.grid
            for start, line, path in zip(lines["first_point"][block], values, paths, strict=True):
                samples[:, start : start + len(path)], points[start : start + len(path)] = line, path


def fit(source: Source, lines: Array, encoding: Encoding, options: Options, name: str) -> TrajectoryPlacement:
    """How to place lines that carry their trajectory. Its third column may be kz, or density weights."""
    paths = [path[:, : min(3, lines["dimensions"].min())] for path in _preview(source, lines)]
    points = np.concatenate(paths)
    _require_finite(points, name)
    moves = np.any([np.ptp(path, axis=0) > 0 for path in paths], 0)
    if not moves[:2].all():
        raise InputError(f"the trajectory of {name} does not move along both kx and ky. Give it as (kx, ky[, kz]).")
    has_kz = points.shape[1] == 3 and points[:, 2].min() < 0 < np.ptp(points[:, 2])
    stacked = np.ptp(lines["z"]) > 0 and not (has_kz and moves[2])
    reach = np.abs(points[:, : 3 if has_kz and not stacked else 2]).max(0)

    asked = _along_xyz(options, "matrix", len(reach), stacked)
    extents, pixels, scale = _encoded(reach, encoding, options, asked, f"of {name}")
    field = min(max(1.0, extents[0].encoded / pixels[0]), _WIDEST_FIELD)
    axes = [_axis(extent, count, field) for extent, count in zip(extents, pixels, strict=True)]
    if any(axis.matrix > size for axis, size in zip(axes, asked, strict=False)):
        remarks.note("The image is larger than --matrix asks, so that it keeps all that the trajectory resolves.")
    # The grid's pixel differs from the encoded one by the rounding of its size.
    scale = scale * pixels * [axis.interpolated / (axis.matrix * axis.grid) for axis in axes]
    z, centre = replace(encoding.z, matrix=int(asked[2])) if len(asked) == 3 else encoding.z, None
    if stacked:
        if z.encoded == 1:  # The header does not know of the partitions.
            count = z.matrix if z.matrix > 1 else int(np.ptp(lines["z"])) + 1
            z = Extent(count, z.view, count, z.view)
        centre = z.centre if z.centre is not None else (int(lines["z"].min()) + int(lines["z"].max()) + 1) // 2
        axes.append(plan(z, int(lines["z"].min()) - centre, int(lines["z"].max()) - centre))
    elif len(axes) == 2:
        axes.append(Axis(1, 1, 1, z.view))
    return TrajectoryPlacement(source, (axes[2], axes[1], axes[0]), scale, centre)


def _along_xyz(options: Options, option: str, rank: int, stacked: bool) -> Array:
    """The user's sizes along x, y and perhaps z, or none."""
    sizes = for_each_axis(options.get(option, ()), rank)
    if sizes and (not rank <= len(sizes) <= rank + stacked or (option == "matrix" and min(sizes) < 2)):
        raise InputError(f"the trajectory has {rank} coordinates. Give --{option} as many sizes, each above 1.")
    return np.array(sizes[::-1], float)


def _encoded(
    reach: Array, encoding: Encoding, options: Options, asked: Array, name: str
) -> tuple[list[Extent], Array, Array]:
    """For each axis: its extent, the pixels that the trajectory resolves across it, and the factor to their cycles.

    The header says what the trajectory spans, and the `asked` matrix covers the same field of view. If the header has
    no size or contradicts the trajectory, or the user gives a field of view too, the trajectory spans that matrix.
    """
    rank, units, x = len(reach), options.get("units"), encoding.x
    extents, matrix = [x, encoding.y, encoding.z][:rank], asked[:rank] if len(asked) else None
    stated = np.array([extent.matrix for extent in extents])
    views = (
        _along_xyz(options, "fov", rank, True)[:rank] if "fov" in options else np.array([each.view for each in extents])
    )
    fov = views if views.all() else None
    if stated.min() > 1 and "fov" not in options:
        # The encoded size along y often counts spokes or interleaves, so only the readout's resolution is trusted.
        resolved = x.encoded * x.view / x.encoded_view if x.view and x.encoded_view else min(x.encoded, x.matrix)
        pixels = stated * min(resolved, MAX_SIZE) / x.matrix
        oversampled = pixels * x.encoded / pixels[0], np.array([extent.encoded for extent in extents])
        try:
            scale, _ = to_cycles(reach, name, units, pixels, fov, physical=_SEQUENCE_UNITS, other_matrices=oversampled)
        except InputError:
            if matrix is None:
                raise
        else:
            sizes = stated if matrix is None else matrix
            return [replace(each, matrix=int(size)) for each, size in zip(extents, sizes, strict=True)], pixels, scale
    physical = PHYSICAL_UNITS if "fov" in options else () if matrix is None else _SEQUENCE_UNITS
    scale, pixels = to_cycles(reach, name, units, matrix, fov, physical=physical)
    return [Extent(int(size), view, int(size), view) for size, view in zip(pixels, views, strict=True)], pixels, scale


def _axis(extent: Extent, pixels: float, field: float) -> Axis:
    """The grid has the `pixels` that the trajectory resolves, over a `field` times wider view. None is thrown away."""
    matrix = max(extent.matrix, round(pixels))
    interpolated = matrix + 2 * round(matrix * (field - 1) / 2)
    grid = round(interpolated * min(pixels / extent.matrix, 1))
    return Axis(max(2, grid), max(2, interpolated), matrix, extent.view / matrix)


def _require_finite(points: Array, name: str) -> None:
    if not np.isfinite(points).all():
        raise InputError(f"the trajectory of {name} holds NaN or infinity. Export the scan again.")
