"""Telling a file that was cut off from a scan that skips lines by design."""

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.errors import InputError
from cs_imaging.io.raw.encoding import Encoding, Extent
from cs_imaging.io.raw.lines import contrast_of, ranks, split

# A last image with less than this part of the others' lines may have been cut off. Nearer to 1 finds later cuts,
# and takes more irregular patterns for cuts.
_COMPLETE = 0.9
# Lines stop short if the gap at the end is wider than this many lines, and than this many times any other gap.
_LEAST_GAP, _GAP_RATIO = 4, 3
_PARTIAL_FOURIER = (5 / 8, 6 / 8, 7 / 8)


def cut_off(name: str, how_much: str) -> InputError:
    return InputError(f"{name} is cut off mid-scan: {how_much}. Copy or export it again.")


def require_every_image(lines: Array, encoding: Encoding, name: str) -> list[str]:
    """Every slice has every contrast, and the last image does not stop short. Whole missing images get notes."""
    slices, contrasts = ranks(lines["slice"]), contrast_of(lines)
    labels = ranks(slices, contrasts)
    images, expected = split(labels), (slices.max() + 1) * (contrasts.max() + 1)
    if len(images) < expected:
        raise InputError(
            f"{name} is cut off, or its slices differ in their echoes or frames: {len(lines)} lines were read, for "
            f"{len(images)} of {expected} images. Copy it again, or export each slice on its own."
        )
    last = lines[images.pop(labels[-1])]
    if images and not encoding.finished and len(last) < _COMPLETE * (usual := min(map(len, images))):
        # Fewer lines may be by design. They are not if they follow another image's order, or leave one side empty.
        other = lines[images[0]]
        follows = all(np.array_equal(last[axis], other[axis][: len(last)]) for axis in "yz")
        one_sided = any(last[axis].max() < _COMPLETE**2 * min(lines[axis][i].max() for i in images) for axis in "yz")
        if follows or one_sided:
            raise cut_off(name, f"{len(lines)} lines were read, and its last image has {len(last)} of {usual}")
    found = {counter: len(np.unique(lines[counter])) for counter in encoding.planned}
    return [
        f"The file holds {found[counter]} of the {planned} values of `{counter}` in its header. It may be cut off."
        for counter, planned in encoding.planned.items()
        if found[counter] < planned
    ]


def require_whole_sweep(lines: Array, axis: str, extent: Extent, finished: bool | None, name: str) -> None:
    """Refuse lines that run towards one of the header's limits and stop short of it, unless by partial Fourier."""
    start = int(lines[axis].min()) if lines[axis].max() >= extent.encoded else 0
    first, last = extent.limits or (start, start + extent.encoded - 1)
    counters = lines[axis] - first
    if counters[-1] < counters[0]:
        counters = last - lines[axis]
    distinct, planned = np.unique(counters), last - first + 1
    reached, widest = (int(distinct[-1]) + 1, np.diff(distinct, prepend=-1).max()) if len(distinct) > 1 else (1, 1)
    if finished or planned - reached <= max(_LEAST_GAP, _GAP_RATIO * widest):
        return
    if finished is None and any(abs(reached - part * planned) <= widest for part in _PARTIAL_FOURIER):
        return
    raise cut_off(name, f"{len(lines)} lines were read, which reach {reached} of the {planned} positions along {axis}")
