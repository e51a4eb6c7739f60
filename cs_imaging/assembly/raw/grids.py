"""Choosing the Cartesian grid for a scan's lines, and saying what that choice does to them."""

from dataclasses import replace

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.assembly.raw.cartesian import Gridder
from cs_imaging.assembly.raw.centres import calibration_centres, find_centres
from cs_imaging.assembly.raw.completeness import require_whole_sweep, warn_if_aborted
from cs_imaging.assembly.raw.encoding import Encoding, Extent
from cs_imaging.assembly.raw.layout import Axis, plan
from cs_imaging.assembly.raw.lines import Source, readout_range
from cs_imaging.errors import InputError

# Lines or samples may overrun the header's matrix by this factor. Scanners add one or two; more is another scan.
_OVERRUN = 1.1
# One side of k-space counts as partly acquired if it lacks more than this part of the axis.
_PARTIAL = 1 / 16


def fit(source: Source, lines: Array, scanned: Array, encoding: Encoding, name: str) -> tuple[Gridder, list[str]]:
    """How to place these lines, with notes. The counters of `lines` and `scanned` are turned into frequencies."""
    for axis, extent in (("y", encoding.y), ("z", encoding.z)):
        _require_within(lines[axis], extent, axis, name)
        require_whole_sweep(lines, axis, extent, encoding.finished, name)
    warn_if_aborted(lines, encoding)
    readout_known = bool(_has_centre(lines).all())
    for table in (lines, scanned):
        middle = (table["samples"] + np.where(table["reversed"], 1, -1) * np.diff(table["discard"])[:, 0]) // 2
        table["centre"] = np.where(_has_centre(table), table["centre"], middle)
    readout, notes = _actual_readout(lines, encoding.x)
    centres, centre_notes = find_centres(source, lines, replace(encoding, x=readout), readout_known)
    notes += centre_notes
    lines["centre"] += centres["x"]
    if len(scanned):
        own = calibration_centres(source, scanned, centres)
        scanned["centre"] += own["x"]
        scanned["y"] -= own["y"]
        scanned["z"] -= own["z"]

    axes = {}
    for axis, extent in (("z", encoding.z), ("y", encoding.y)):
        lines[axis] -= centres[axis]
        lowest, highest = int(lines[axis].min()), int(lines[axis].max())
        first, last = (limit - centres[axis] for limit in extent.limits) if extent.limits else (lowest, highest)
        axes[axis] = plan(extent, min(first, lowest), max(last, highest))
        gap = np.diff(np.unique(lines[axis])).max(initial=0)
        notes += _coverage(axes[axis], lowest - gap, highest + gap, f"along {axis}")

    starts, stops = readout_range(lines)
    x = plan(readout, int(starts.min()), int(stops.max()) - 1)
    notes += _coverage(x, int(starts.min()), int(stops.max()) - 1, "along the readout")
    placed = stops - starts if x.wraps else np.minimum(stops, x.grid - x.grid // 2) - np.maximum(starts, -(x.grid // 2))
    # Cropping mixes the samples of a line, so a line with missing samples keeps its oversampling until the end.
    crops = x.can_crop and bool((placed >= x.grid).all())
    if x.matrix < x.interpolated:
        when = "removed" if crops else "cropped from the image"
        notes.append(f"The readout is oversampled by {x.interpolated / x.matrix:.3g}, which is {when}.")
    gridder = Gridder(source, axes["z"], axes["y"], x, x.cropped().grid if crops else x.grid)
    return gridder, notes


def _has_centre(lines: Array) -> Array:
    return (lines["centre"] > 0) & (lines["centre"] < lines["samples"])


def _require_within(counters: Array, extent: Extent, axis: str, name: str) -> None:
    first, last = int(counters.min()), int(counters.max())
    size = max(extent.encoded, extent.matrix)
    beside = extent.centre is not None and not first - size // 2 <= extent.centre <= last + size // 2
    if last - first > _OVERRUN * size or ((beside or size == 1) and first < last):
        raise InputError(
            f"{name} numbers its lines from {first} to {last} along {axis}, which does not fit the "
            f"{extent.encoded} in its header. Correct the header, or give the lines' --trajectory."
        )


def _actual_readout(lines: Array, extent: Extent) -> tuple[Extent, list[str]]:
    """The header's readout, corrected if the lines show another oversampling than it states."""
    starts, stops = readout_range(lines)
    start, stop = int(starts.min()), int(stops.max())
    length = stop - start
    unstated = length > _OVERRUN * extent.encoded and length % extent.encoded in (0, extent.encoded // 2)
    removed = length == extent.matrix < extent.encoded and extent.encoded_view > extent.view
    if abs(start + stop) > 2 or not (unstated or removed):
        return extent, []
    actual = replace(extent, encoded=length, encoded_view=extent.encoded_view * length / extent.encoded)
    return actual, [f"Lines have {length} samples, not the header's {extent.encoded}. Its pixel size was kept."]


def _coverage(axis: Axis, lowest: int, highest: int, where: str) -> list[str]:
    if axis.wraps:
        return []
    below, above = lowest + axis.grid // 2, (axis.grid - 1) // 2 - highest
    if min(below, above) < -_PARTIAL * axis.grid - 4:
        return [f"Samples beyond the resolution of the reconstruction matrix were left out {where}."]
    if abs(max(below, 0) - max(above, 0)) > _PARTIAL * axis.grid:
        return [f"One side of k-space is partly acquired {where} (partial Fourier). The rest counts as not sampled."]
    return []
