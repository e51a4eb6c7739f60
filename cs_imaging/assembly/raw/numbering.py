"""Lines whose numbers do not give their place: none at all, as Pulseq leaves them, or a count that skips nothing."""

from dataclasses import replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape
from cs_imaging.assembly import heuristics
from cs_imaging.assembly.raw.centres import find_peak, one_image
from cs_imaging.data.protocol import Encoding, Extent
from cs_imaging.data.raw import Role, Source, contrast_of, ranks, split
from cs_imaging.errors import InputError
from cs_imaging.limits import require_memory

_SORT_THEM = "Give its Pulseq --sequence or its --trajectory, or sort the lines and pass them as an array."
# Lines fill an axis if they span between these fractions of it. Scanners add or drop a few at the ends.
_MIN_SPAN = 0.9
MAX_SPAN = 1.1


def lacks_numbers(lines: Array) -> bool:
    return len(lines) > 1 and not (np.ptp(lines["y"]) or np.ptp(lines["z"]))


def number_in_order(source: Source, lines: Array, matrix: Shape | None, name: str) -> Array:
    """The lines as the consecutive rows of each image, if `matrix` says so and their values bear it out."""
    images = split(ranks(lines["slice"], contrast_of(lines)))
    count = len(images[0])
    if matrix is None:
        raise InputError(
            f"{name} holds no line numbers. If its {count} lines are the rows of one image, in order, give its size "
            f"with --matrix, such as {count}x{min(count, lines['samples'][0])}. Otherwise give their --trajectory."
        )
    if len(matrix) != 2 or any(len(image) != matrix[0] for image in images) or np.ptp(lines["samples"]):
        raise InputError(
            f"{name} holds no line numbers, and its {count} lines are not the rows of one image of the size given "
            f"with --matrix: the order of echoes, slices and averages is not known. {_SORT_THEM}"
        )
    _require_rows(source, lines[images[len(images) // 2]], name)
    remarks.note("The file holds no line numbers, so its lines were taken as rows, in order.")
    if (samples := int(lines["samples"][0])) > matrix[1] and samples % matrix[1]:
        remarks.warn(
            f"Lines of {samples} samples for {matrix[1]} columns suggest ramp sampling, which distorts the image "
            "unless its timing is known. Give the scan's --sequence."
        )
    lines = lines.copy()
    for image in images:
        lines["y"][image] = np.arange(count)
    return lines


def _require_rows(source: Source, lines: Array, name: str) -> None:
    require_memory(32 * int(np.sum(lines["samples"].astype(int) * lines["coils"])), name)
    blocks = list(source.blocks(lines))
    values = np.concatenate([part[..., ::-1] if lines["reversed"][block[0]] else part for block, part in blocks])
    values = values[np.argsort(np.concatenate([block for block, _ in blocks]))].astype(np.complex128)
    energy = heuristics.power(values).sum(1)
    # Rows in order are strongest in the middle. Spokes are all alike, and centre-out orders peak at an end.
    if not heuristics.is_peaked(energy, 0):
        raise InputError(f"{name} holds no line numbers, and its lines are not rows in order. {_SORT_THEM}")


def restore_gaps(source: Source, lines: Array, encoding: Encoding, name: str) -> Encoding:
    """Renumber, in place, accelerated lines that were numbered 0, 1, 2... in turn. Returns the encoding to match."""
    extents = {"y": encoding.y, "z": encoding.z}
    for axis, across, step in zip("yz", "zy", map(round, encoding.acceleration), strict=True):
        extent, numbers = extents[axis], np.unique(lines[axis])
        if step < 2 or not 1 < len(numbers) < _MIN_SPAN * extent.encoded or not (lines["role"] == Role.IMAGE).any():
            continue
        sweeps = split(ranks(lines["slice"], contrast_of(lines), lines[across]))
        if any(np.ptp(lines[axis][sweep]) >= len(np.unique(lines[axis][sweep])) for sweep in sweeps):
            continue
        places = _spread(np.isin(numbers, lines[axis][lines["role"] != Role.CALIBRATION]), step)
        if (np.diff(places) > 0).all() and np.ptp(places) < MAX_SPAN * extent.encoded:
            lines[axis] = (places - places[0])[np.searchsorted(numbers, lines[axis])]
            extents[axis] = replace(extent, limits=(0, int(np.ptp(places))), centre=None)
            remarks.note(
                f"The lines were numbered in turn along {axis}, and were placed by the header's acceleration of {step}."
            )
        elif not _peaks_in_middle(source, lines, axis, extent):  # Or it is partial Fourier, and the header is wrong.
            raise InputError(
                f"{name} has an acceleration of {step} along {axis} in its header, but no gaps in its line numbers. "
                "Number each line by its place in k-space, or flag the calibration lines, or correct the header."
            )
    return replace(encoding, y=extents["y"], z=extents["z"])


def _spread(regular: Array, step: int) -> Array:
    """The places of consecutive lines. The `regular` ones lie `step` apart, and ACS lines fill the central gaps.

    >>> _spread(np.array([1, 1, 0, 1, 0, 0, 1, 0, 1], bool), 3).tolist()
    [0, 3, 5, 6, 7, 8, 9, 10, 12]
    """
    index, anchors = np.arange(len(regular)), np.flatnonzero(regular)
    before = np.cumsum(regular) - 1
    # An ACS line adjoins the regular line on the side of the centre: the next one, or beyond the centre the last.
    in_first_half = ~regular & (index < np.mean(index[~regular] if not regular.all() else 0))
    anchor = (before + in_first_half).clip(0, len(anchors) - 1)
    return step * anchor + index - anchors[anchor]


def _peaks_in_middle(source: Source, lines: Array, axis: str, extent: Extent) -> bool:
    """Whether the peak has half of the axis to one side of it."""
    peak = find_peak(source, one_image(lines))
    return peak is not None and np.abs(lines[axis] - peak[axis]).max() >= _MIN_SPAN * (extent.encoded // 2 - 1)
