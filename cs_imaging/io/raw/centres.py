"""Where frequency zero lies: by the header, checked against the strongest sample."""

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.io.arrays.signs import ORDINARY_OFFSET
from cs_imaging.io.raw.encoding import Encoding
from cs_imaging.io.raw.lines import Source, contrast_of, readout_range

# The centre of k-space is at least this many times as strong as the mean sample. Noise and point objects are not.
_STANDS_OUT = 20
# A peak further from the supposed centre than this part of the axis is not just a badly timed echo.
_FAR = 1 / 16
# How many lines around a header's centre are searched. More finds a wrong header in 3-D, and opens the file later.
_SEARCHED_LINES = 1024


def find_peak(source: Source, lines: Array) -> dict[str, int] | None:
    """The counters `y` and `z` and the frequency `x` of the strongest sample, or None if none stands out."""
    strongest, total, count, peak = 0.0, 0.0, 0, None
    for block, values in source.blocks(lines):
        energy = np.square(np.abs(values.astype(np.complex128))).sum(1)
        energy = energy[:, ::-1] if lines["reversed"][block[0]] else energy
        total, count = total + energy.sum(), count + int(np.count_nonzero(energy))
        if energy.max() > strongest:
            strongest = energy.max()
            row, column = np.unravel_index(energy.argmax(), energy.shape)
            line = lines[block[row]]
            peak = {"y": int(line["y"]), "z": int(line["z"]), "x": int(readout_range(line)[0] + column)}
    return peak if strongest * count > _STANDS_OUT * total else None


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

    slices = np.unique(lines["slice"])
    searched = lines[lines["slice"] == slices[len(slices) // 2]]
    searched = searched[contrast_of(searched) == 0]
    if known["y"] and known["z"]:
        distance = np.hypot(searched["y"] - centres["y"], searched["z"] - centres["z"])
        searched = searched[np.sort(np.argsort(distance, kind="stable")[:_SEARCHED_LINES])]
    peak = find_peak(source, searched)

    notes = []
    for axis, extent in extents.items():
        offset = peak[axis] - centres[axis] if peak else 0
        if abs(offset) <= ORDINARY_OFFSET:
            continue
        # Along an axis that is covered from end to end, another centre changes only the image's phase.
        may_move = not known[axis] or spans[axis] >= (1 - _FAR) * extent.encoded
        moves = may_move and abs(offset) > max(2 * ORDINARY_OFFSET, _FAR * extent.encoded)
        centres[axis] += offset * moves
        notes.append(
            f"The peak of k-space is off centre, by {offset:+d} along {axis}" + (", and was centred." if moves else ".")
        )
    return centres, notes


def _supposed_centre(counters: Array, stated: int | None, size: int) -> int:
    first, last = int(counters.min()), int(counters.max())
    if first == last:
        return first
    if stated is not None:
        return stated
    return size // 2 if last < size else (first + last + 1) // 2
