"""Where frequency zero lies: by the header, checked against the strongest sample."""

from dataclasses import replace

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.assembly.arrays.signs import ORDINARY_OFFSET
from cs_imaging.assembly.raw.encoding import Encoding
from cs_imaging.assembly.raw.lines import Role, Source, contrast_of, ranks, readout_range, split

# The centre of k-space is at least this many times as strong as the mean sample. Noise and point objects are not.
_STANDS_OUT = 20
# A peak further from the supposed centre than this part of the axis is not just a badly timed echo.
_FAR = 1 / 16
# How many lines around a header's centre are searched first. More opens a 3-D file later.
_SEARCHED_LINES = 1024
# Of this many next strongest lines, one peaks beside the centre of k-space, and none beside a spike.
_WITNESSES = 6


def align(table: Array, encoding: Encoding) -> Encoding:
    """Renumber the lines that state a centre of their own, so that all share the one of the returned encoding."""
    imaging = np.flatnonzero(table["role"] <= Role.IMAGE_AND_CALIBRATION)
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
    """The counters `y` and `z` and the frequency `x` of the strongest sample but for spikes, if one stands out."""
    strength, columns, total, count = np.zeros(len(lines)), np.zeros(len(lines), int), 0.0, 0
    for block, values in source.blocks(lines):
        energy = np.square(np.abs(values.astype(np.complex128))).sum(1)
        energy = energy[:, ::-1] if lines["reversed"][block[0]] else energy
        total, count = total + energy.sum(), count + int(np.count_nonzero(energy))
        strength[block], columns[block] = energy.max(1), energy.argmax(1)
    columns += readout_range(lines)[0]
    places = np.column_stack([ranks(lines["y"]), ranks(lines["z"]), columns])
    beside = [ORDINARY_OFFSET, ORDINARY_OFFSET, max(4 * ORDINARY_OFFSET, _FAR * lines["samples"].max())]
    order = np.argsort(-strength, kind="stable")
    for rank, index in enumerate(order[:_WITNESSES]):
        witnesses = places[order[rank + 1 : rank + 1 + _WITNESSES]]
        if strength[index] * count > _STANDS_OUT * total and (np.abs(witnesses - places[index]) <= beside).all(1).any():
            return {"y": int(lines["y"][index]), "z": int(lines["z"][index]), "x": int(columns[index])}
    return None


def find_centres(
    source: Source, lines: Array, encoding: Encoding, readout_known: bool
) -> tuple[dict[str, int], list[str]]:
    """The values of `y` and `z` at frequency zero, how far to move the readouts' centre (`x`), and notes."""
    extents = {"x": encoding.x, "y": encoding.y, "z": encoding.z}
    starts, stops = readout_range(lines)
    spans = {"x": int(stops.max() - starts.min())} | {axis: int(np.ptp(lines[axis])) + 1 for axis in "yz"}
    known = {"x": readout_known} | {axis: extents[axis].centre is not None or spans[axis] == 1 for axis in "yz"}
    centres = {"x": 0} | {
        axis: _supposed_centre(lines[axis], extents[axis].centre, extents[axis].encoded) for axis in "yz"
    }

    image = searched = _one_image(lines)
    if known["y"] and known["z"]:
        distance = np.hypot(image["y"] - centres["y"], image["z"] - centres["z"])
        searched = image[np.sort(np.argsort(distance, kind="stable")[:_SEARCHED_LINES])]
    peak = find_peak(source, searched)
    if peak and len(searched) < len(image) and any(abs(peak[axis] - centres[axis]) > ORDINARY_OFFSET for axis in "yz"):
        peak = find_peak(source, image)

    notes = []
    for axis, extent in extents.items():
        offset = peak[axis] - centres[axis] if peak else 0
        skipped = 0 if axis == "x" else _distance_to_lines(image[axis], centres[axis])
        if abs(offset) <= ORDINARY_OFFSET + skipped:
            continue
        # Along an axis that is covered from end to end, another centre changes only the image's phase.
        far = _FAR * extent.encoded if spans[axis] >= (1 - _FAR) * extent.encoded else 0
        moves = abs(offset) > max(2 * (ORDINARY_OFFSET + skipped), far)
        centres[axis] += offset * moves
        notes.append(
            f"The peak of k-space is off centre, by {offset:+d} along {axis}" + (", and was centred." if moves else ".")
        )
    return centres, notes


def calibration_centres(source: Source, scanned: Array, imaging: dict[str, int]) -> dict[str, int]:
    """The same for a separate calibration scan, which may number its lines as the `imaging` one does, or from zero."""
    peak = find_peak(source, _one_image(scanned))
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


def _one_image(lines: Array) -> Array:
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
