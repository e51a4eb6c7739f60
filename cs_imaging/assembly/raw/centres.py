"""Where frequency zero lies: by the header, checked against the strongest sample."""

import math
from dataclasses import replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.assembly import heuristics
from cs_imaging.assembly.heuristics import ORDINARY_OFFSET
from cs_imaging.data.protocol import Encoding
from cs_imaging.data.raw import Role, Source, contrast_of, is_imaging, ranks, readout_range, split
from cs_imaging.limits import require_memory

# A peak further from the supposed centre than this fraction of the axis is not just a badly timed echo.
_FAR = 1 / 16
# How many lines around a header's centre are searched first. More opens a 3-D file later.
_SEARCHED_LINES = 1024
# Among this many strongest lines, at least two lie at the centre of k-space. A burst of interference has only one.
_STRONGEST_LINES = 7


def align(table: Array, encoding: Encoding) -> Encoding:
    """Renumber the lines that state a centre of their own, so that all share the one of the returned encoding."""
    imaging = np.flatnonzero(is_imaging(table))
    extents = {"y": encoding.y, "z": encoding.z}
    for axis, extent in extents.items():
        stated = table[f"centre_{axis}"]
        common = (int(stated[imaging[0]]) if len(imaging) else 0) or extent.centre
        extents[axis] = replace(extent, centre=common)
        others = np.flatnonzero((table["role"] <= Role.CALIBRATION) & (stated > 0) & (stated != common))
        for group in split(ranks(stated[others])) if common else ():
            counters, own = table[axis][others[group]], stated[others[group[0]]]
            if counters.min() <= own <= counters.max():
                table[axis][others[group]] += common - own
    return replace(encoding, y=extents["y"], z=extents["z"])


def find_peak(source: Source, lines: Array) -> dict[str, int] | None:
    """The counters `y` and `z` and the frequency `x` at the peak of one image's k-space, if it has a clear one."""
    (planes, plane), (rows, row) = (np.unique(lines[axis], return_inverse=True) for axis in "zy")
    starts, stops = readout_range(lines)
    shape = (len(planes), len(rows), int(stops.max() - starts.min()))
    require_memory(16 * math.prod(shape), str(source.file.path))
    energy = np.zeros(shape)
    for block, values in source.blocks(lines):
        columns = slice(starts[block[0]] - starts.min(), stops[block[0]] - starts.min())
        own = np.square(np.abs(values.astype(np.complex128))).sum(1)
        energy[plane[block], row[block], columns] = own[:, ::-1] if lines["reversed"][block[0]] else own
    if (peak := heuristics.find_peak(energy)) is None:
        return None
    strongest = np.unravel_index(np.argsort(-energy.max(-1), axis=None)[:_STRONGEST_LINES], shape[:2])
    if np.count_nonzero((np.abs(np.transpose(strongest) - peak[:2]) <= ORDINARY_OFFSET).all(1)) < 2:
        return None
    return {"z": int(planes[peak[0]]), "y": int(rows[peak[1]]), "x": peak[2] + int(starts.min())}


def find_centres(source: Source, lines: Array, encoding: Encoding, readout_known: bool) -> dict[str, int]:
    """The values of `y` and `z` at frequency zero, and how far to move the readouts' centre (`x`)."""
    extents = {"x": encoding.x, "y": encoding.y, "z": encoding.z}
    starts, stops = readout_range(lines)
    spans = {"x": int(stops.max() - starts.min())} | {axis: int(np.ptp(lines[axis])) + 1 for axis in "yz"}
    known = {"x": readout_known} | {axis: extents[axis].centre is not None or spans[axis] == 1 for axis in "yz"}
    centres = {"x": 0} | {
        axis: _supposed_centre(lines[axis], extents[axis].centre, extents[axis].encoded) for axis in "yz"
    }

    image = searched = one_image(lines)
    if known["y"] and known["z"]:
        distance = np.hypot(image["y"] - centres["y"], image["z"] - centres["z"])
        searched = image[np.sort(np.argsort(distance, kind="stable")[:_SEARCHED_LINES])]
    peak = find_peak(source, searched)
    if peak and len(searched) < len(image) and any(abs(peak[axis] - centres[axis]) > ORDINARY_OFFSET for axis in "yz"):
        peak = find_peak(source, image)

    for axis, extent in extents.items():
        offset = peak[axis] - centres[axis] if peak else 0
        skipped = 0 if axis == "x" else _distance_to_lines(image[axis], centres[axis])
        if abs(offset) <= ORDINARY_OFFSET + skipped:
            continue
        # Along an axis that is covered from end to end, another centre changes only the image's phase.
        far = _FAR * extent.encoded if spans[axis] >= (1 - _FAR) * extent.encoded else 0
        moves = abs(offset) > max(2 * (ORDINARY_OFFSET + skipped), far)
        centres[axis] += offset * moves
        remarks.note(
            f"The peak of k-space is off centre, by {offset:+d} along {axis}" + (", and was centred." if moves else ".")
        )
    return centres


def calibration_centres(source: Source, scanned: Array, imaging: dict[str, int]) -> dict[str, int]:
    """The same for a separate calibration scan, which may number its lines as the `imaging` one does, or from zero."""
    peak = find_peak(source, one_image(scanned))
    centres = {"x": peak["x"] if peak and abs(peak["x"]) > 2 * ORDINARY_OFFSET else 0}
    for axis in "yz":
        first, last = int(scanned[axis].min()), int(scanned[axis].max())
        middle = (first + last + 1) // 2
        from_zero = first == 0 and not scanned[f"centre_{axis}"].any()
        likely = [middle, imaging[axis]] if from_zero else [imaging[axis], middle]
        if peak:
            likely = [each for each in likely if abs(each - peak[axis]) <= ORDINARY_OFFSET] + [peak[axis]]
        centres[axis] = next(each for each in likely if first <= each <= last)
    return centres


def one_image(lines: Array) -> Array:
    """The first contrast of the middle slice."""
    slices = np.unique(lines["slice"])
    lines = lines[lines["slice"] == slices[len(slices) // 2]]
    return lines[contrast_of(lines) == 0]


def _distance_to_lines(counters: Array, centre: int) -> int:
    """Lines that skip the centre peak beside it."""
    return int(np.abs(counters - centre).min()) if counters.min() < centre < counters.max() else 0


def _supposed_centre(counters: Array, stated: int | None, size: int) -> int:
    first, last = int(counters.min()), int(counters.max())
    if first == last:
        return first
    if stated is not None:
        return stated
    return size // 2 if last < size else (first + last + 1) // 2
