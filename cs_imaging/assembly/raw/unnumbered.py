"""Lines whose place the file does not give, as many Pulseq sequences leave them."""

import numpy as np
from scipy import fft

from cs_imaging._arrays import Array, Shape
from cs_imaging.assembly.arrays import signs
from cs_imaging.assembly.raw.lines import CONTRAST_COUNTERS, Source, ranks, split
from cs_imaging.errors import InputError
from cs_imaging.limits import require_memory

_SORT_THEM = "Sort the lines as the sequence did and pass them as an array, or give their --trajectory."
# Every other line is taken to run backwards if turning it round leaves less than this part of the mismatch.
_MIRROR_MISMATCH = 0.5


def lacks_numbers(lines: Array) -> bool:
    return len(lines) > 1 and not (np.ptp(lines["y"]) or np.ptp(lines["z"]))


def number_in_order(source: Source, lines: Array, matrix: Shape | None, name: str) -> Array:
    """The lines as the consecutive rows of each image, if `matrix` says so and their values bear it out."""
    images = split(ranks(lines["slice"], *(lines[counter] for counter in CONTRAST_COUNTERS)))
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
    lines = lines.copy()
    for image in images:
        lines["y"][image] = np.arange(count)
    return lines


def _require_rows(source: Source, lines: Array, name: str) -> None:
    require_memory(32 * int(np.sum(lines["samples"].astype(int) * lines["coils"])), name)
    blocks = list(source.blocks(lines))
    values = np.concatenate([part[..., ::-1] if lines["reversed"][block[0]] else part for block, part in blocks])
    values = values[np.argsort(np.concatenate([block for block, _ in blocks]))].astype(np.complex128)
    energy = signs.power(values).sum(1)
    # Rows in order are strongest in the middle. Spokes are all alike, and centre-out orders peak at an end.
    if not signs.is_peaked(energy, 0):
        raise InputError(f"{name} holds no line numbers, and its lines are not rows in order. {_SORT_THEM}")
    projections = np.abs(fft.ifft(values))
    even, odd = (rows / (rows.sum() or 1) for rows in (projections[::2].sum(0), projections[1::2].sum(0)))
    mirrored = np.roll(odd[:, ::-1], 1, axis=1)
    if np.abs(even - mirrored).sum() < _MIRROR_MISMATCH * np.abs(even - odd).sum():
        raise InputError(
            f"{name} holds no line numbers, and every other line runs backwards, as in EPI, "
            "which needs corrections that are not done here. Correct it, and pass the k-space as an array."
        )
