"""Lines that follow a trajectory: its units, the grid of their image, and reading them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.assembly.raw.encoding import MAX_SIZE, Encoding, Extent
from cs_imaging.assembly.raw.layout import Axis, plan
from cs_imaging.assembly.raw.lines import Source, contrast_of, kept_samples, ranks, split
from cs_imaging.data import Slab
from cs_imaging.errors import InputError
from cs_imaging.limits import require_memory

# A trajectory's reach, as a fraction of the edge of k-space, within which its units are taken as recognised.
REACH = (0.7, 1.05)
# An oversampled readout sees beyond the field of view, and what lies there must be modelled too. This much wider a
# field is recovered and then cropped: wider leaves fewer streaks, and costs time in proportion to its area.
_WIDEST_FIELD = 1.5
# The trajectory's reach is taken from this many lines, spread over the scan.
_GLANCED_LINES = 512


def glance(source: Source, lines: Array, count: int = _GLANCED_LINES) -> list[Array]:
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
        paths = [path[:, :2] for path in glance(source, lines, 8)]
    if not all(np.isfinite(path).all() and len(path) > 8 for path in paths):
        return False
    steps = np.concatenate([np.diff(path, axis=0) for path in paths])
    smooth = 0 < np.abs(steps).max() < 0.5 * max(np.abs(path).max() for path in paths)
    along, across = np.linalg.svd(steps, compute_uv=False)
    return bool(smooth and across > 0.2 * along)


@dataclass(frozen=True, eq=False)
class Follower:
    """Reads a slice's lines as one list of points for each contrast: by partition, then as they were acquired.

    Attributes:
        scale: From the stored x, y and perhaps z to cycles per pixel of the grid.
        stack_centre: If the lines' counter gives z, as in a stack of stars, its value at frequency zero.
    """

    source: Source
    axes: tuple[Axis, Axis, Axis]
    scale: Array
    stack_centre: int | None

    def __call__(self, lines: Array, calibration: Array) -> Slab:
        if self.stack_centre is not None:
            lines = lines[self.axes[0].index(lines["z"] - self.stack_centre)[1]]
        contrasts = [lines[chosen] for chosen in split(contrast_of(lines))]
        count = max(int((each["samples"] - each["discard"].sum(1)).sum()) for each in contrasts)
        shape = (len(contrasts), int(lines["coils"][0]), count)
        require_memory(8 * math.prod(shape), f"one slice of {self.source.file.path}")
        samples = np.empty(shape, np.complex64)
        points = np.empty((len(contrasts), count, 2 if self.axes[0].grid == 1 else 3), np.float32)
        for index, each in enumerate(contrasts):
            filled = self._fill(each, samples[index], points[index])
            # A contrast with fewer points than the others measures some of them twice, which adds no false data.
            again = np.arange(count - filled) * filled // max(1, count - filled)
            samples[index, :, filled:], points[index, filled:] = samples[index][:, again], points[index, again]
        return Slab(samples, trajectory=points)

    def _fill(self, lines: Array, samples: Array, points: Array) -> int:
        lengths = lines["samples"] - lines["discard"].sum(1)
        order = np.argsort(lines["z"] * (self.stack_centre is not None), kind="stable")
        starts = (np.cumsum(lengths[order]) - lengths[order])[np.argsort(order)]
        for block, values in self.source.blocks(lines):
            stored = self.source.positions(lines[block])[:, kept_samples(lines[block[0]]), : len(self.scale)]
            _require_finite(stored, str(self.source.file.path))
            paths = np.empty((*stored.shape[:2], points.shape[1]), points.dtype)
            paths[..., -len(self.scale) :] = np.clip(stored * self.scale, -1, 1)[..., ::-1]
            if self.stack_centre is not None:
                z = self.axes[0]
                paths[..., 0] = (z.index(lines["z"][block, None] - self.stack_centre)[0] - z.grid // 2) / z.grid
            for start, line, path in zip(starts[block], values, paths, strict=True):
                samples[:, start : start + len(path)], points[start : start + len(path)] = line, path
        return int(lengths.sum())


def fit(source: Source, lines: Array, encoding: Encoding, units: str | None, name: str) -> tuple[Follower, list[str]]:
    """How to read lines that carry their trajectory, with notes."""
    x, z = encoding.x, encoding.z
    paths = glance(source, lines)
    points = np.concatenate([path[:, : min(3, lines["dimensions"].min())] for path in paths])
    _require_finite(points, name)
    # A third column may hold density weights, which are never negative.
    has_depth = points.shape[1] == 3 and points[:, 2].min() < 0 < np.ptp(points[:, 2])
    stacked = np.ptp(lines["z"]) > 0 and (not has_depth or all(np.ptp(path[:, 2]) == 0 for path in paths))
    if has_depth and not stacked and z.matrix == 1:
        raise InputError(f"{name} has a 3-D trajectory and a 2-D header. Give the volume's size with --matrix.")
    extents = [x, encoding.y, z][: 3 if has_depth and not stacked else 2]

    resolution = _resolution(x)
    field = min(max(1.0, x.encoded / (resolution * x.matrix)), _WIDEST_FIELD)
    reach = np.abs(points[:, : len(extents)]).max(0)
    edge, notes = _find_edge(reach, extents, units, name)
    axes = [_axis(extent, resolution, field) for extent in extents]
    # The grid's pixel differs from the encoded one by the rounding of its size.
    rounding = [
        extent.matrix * resolution * axis.interpolated / (axis.matrix * axis.grid)
        for extent, axis in zip(extents, axes, strict=True)
    ]
    centre = None
    if stacked:
        if z.encoded == 1:  # The header does not know of the partitions.
            count = z.matrix if z.matrix > 1 else int(np.ptp(lines["z"])) + 1
            z = Extent(count, z.view, count, z.view)
        centre = z.centre if z.centre is not None else (int(lines["z"].min()) + int(lines["z"].max()) + 1) // 2
        axes.append(plan(z, int(lines["z"].min()) - centre, int(lines["z"].max()) - centre))
    elif len(axes) == 2:
        axes.append(Axis(1, 1, 1, z.view))
    return Follower(source, (axes[2], axes[1], axes[0]), 0.5 / edge * rounding, centre), notes


def _axis(extent: Extent, resolution: float, field: float) -> Axis:
    """`resolution` is the number of encoded pixels in one of the header's image. None of them is thrown away."""
    matrix = round(extent.matrix * max(resolution, 1))
    interpolated = matrix + 2 * round(matrix * (field - 1) / 2)
    return Axis(max(2, round(interpolated * min(resolution, 1))), max(2, interpolated), matrix, extent.view / matrix)


def _resolution(x: Extent) -> float:
    """The encoded size along y often counts spokes or interleaves, so only the readout's is trusted."""
    pixels = x.encoded * x.view / x.encoded_view if x.view and x.encoded_view else min(x.encoded, x.matrix)
    return min(pixels, MAX_SIZE) / x.matrix


def edges(reach: Array, extents: list[Extent], units: str | None) -> list[tuple[str, Array]]:
    """The units in which a trajectory of this reach fits the header, best first, and the edge of k-space in each."""
    ones = np.ones(len(extents))
    half = _resolution(extents[0]) * np.array([extent.matrix for extent in extents]) / 2
    candidates: list[tuple[str, str, Array]] = [
        ("cycles", "cycles per pixel", 0.5 * ones),
        ("radians", "radians per pixel", math.pi * ones),
        ("pixels", "units of 1/FOV", half),
        ("pixels", "units of 1/FOV", half * extents[0].encoded / 2 / half[0]),
        ("pixels", "units of 1/FOV", np.array([extent.encoded for extent in extents]) / 2),
    ]
    if all(extent.view for extent in extents):
        per_metre = 1000 * half / [extent.view for extent in extents]
        candidates += [("1/m", "cycles per metre", per_metre), ("rad/m", "radians per metre", 2 * math.pi * per_metre)]
    fitting = [
        (float(np.abs(np.log(np.maximum(reach / edge, 1e-9))).sum()), label, edge)
        for option, label, edge in candidates
        if units in (None, option) and (0 if units else REACH[0]) < (reach / edge).max() <= REACH[1]
    ]
    return [(label, edge) for _, label, edge in sorted(fitting, key=lambda candidate: candidate[0])]


def _find_edge(reach: Array, extents: list[Extent], units: str | None, name: str) -> tuple[Array, list[str]]:
    """The edge of k-space in the trajectory's own units, which the format leaves to the writer."""
    if not (fitting := edges(reach, extents, units)):
        raise InputError(
            f"the trajectory of {name} reaches ±{reach.max():.4g}, which does not fit its header in "
            f"{units or 'any usual units'}. Give --units: cycles (±0.5 at the edge of k-space), radians (±π) or "
            "pixels (±N/2), or another --matrix."
        )
    label, edge = fitting[0]
    return edge, [] if units else [f"The trajectory reaches ±{reach.max():.4g}, so it was taken to be in {label}."]


def _require_finite(points: Array, name: str) -> None:
    if not np.isfinite(points).all():
        raise InputError(f"the trajectory of {name} holds NaN or infinity. Export the scan again.")
