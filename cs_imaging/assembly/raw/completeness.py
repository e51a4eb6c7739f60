"""Telling a file that was cut off from a scan that skips lines by design."""

import math

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.data.protocol import Encoding, Extent
from cs_imaging.data.raw import Role, contrast_of, cut_off, ranks, split
from cs_imaging.errors import InputError

# An image with less than this fraction of the expected lines may have been cut off. Nearer to 1 finds later cuts,
# and takes more irregular patterns for cuts.
_COMPLETE = 0.9
# Lines stop short if the gap at the end exceeds max(_MIN_GAP, _GAP_RATIO · the widest other gap).
_MIN_GAP = 4
_GAP_RATIO = 3
_PARTIAL_FOURIER = (5 / 8, 6 / 8, 7 / 8)
# Regular undersampling is looked for up to this acceleration.
_MAX_ACCELERATION = 16


def require_every_image(lines: Array, encoding: Encoding, name: str) -> None:
    """Every slice has every contrast, and the last image does not stop short."""
    slices, contrasts = ranks(lines["slice"]), contrast_of(lines)
    labels = ranks(slices, contrasts)
    images, expected = split(labels), (slices.max() + 1) * (contrasts.max() + 1)
    if len(images) < expected:
        raise InputError(
            f"{name} is cut off, or its slices differ in their echoes or frames: {len(lines)} lines were read, for "
            f"{len(images)} of {expected} images. Copy it again, or export each slice on its own."
        )
    last = lines[images.pop(labels[-1])]
    # The phases of a segmented cine stop short together, so other slices are the better guide.
    images = [image for image in images if slices[image[0]] != slices[-1]] or images
    if images and not encoding.finished and len(last) < _COMPLETE * (usual := min(map(len, images))):
        # Fewer lines may be by design. They are not if they follow another image's order, or leave one side empty.
        other = lines[images[0]]
        follows = all(np.array_equal(last[axis], other[axis][: len(last)]) for axis in "yz")
        one_sided = any(last[axis].max() < _COMPLETE**2 * min(lines[axis][i].max() for i in images) for axis in "yz")
        if follows or one_sided:
            raise cut_off(name, f"{len(lines)} lines were read, and its last image has {len(last)} of {usual}")
        if len({len(image) for image in images}) == 1 and not _is_in_order(last):
            _warn_of_abort(len(last), usual, "the other images have")


def remark_on_missing_images(lines: Array, encoding: Encoding) -> None:
    for counter, planned in encoding.planned.items():
        if (found := len(np.unique(lines[counter]))) < planned:
            held = f"The file holds {found} of the {planned} values of `{counter}` in its header."
            if encoding.closed:
                remarks.note(held)
            else:
                remarks.warn(f"{held} It may be cut off: if you expect more images, copy or export it again.")


def warn_if_aborted(lines: Array, encoding: Encoding) -> None:
    """Lines that are acquired out of order leave gaps all over k-space when the scan stops, as undersampling does."""
    images = ranks(lines["slice"], contrast_of(lines))
    chosen = np.flatnonzero(images == images[0])
    another_follows = len(np.unique(images[: chosen[-1] + 1])) <= images.max()
    image = lines[chosen]
    if encoding.finished or another_follows or _is_in_order(image):
        return
    limits = {axis: _limits(image[axis], extent) for axis, extent in (("y", encoding.y), ("z", encoding.z))}
    found = int(ranks(image["z"], image["y"]).max()) + 1
    promised = math.prod(last - first + 1 for first, last in limits.values()) / math.prod(encoding.acceleration)
    regular = math.prod(_regular_lines(image[axis], *limits[axis]) for axis in limits)
    if found < _COMPLETE * min(promised, regular):
        _warn_of_abort(found, round(promised), "the header promises")


def warn_if_unfinished(lines: Array, encoding: Encoding) -> None:
    """On a trajectory, the header's limits may count spokes or pixels, so only a missing last mark tells."""
    if encoding.finished is False and encoding.y.limits:
        first, last = encoding.y.limits
        if (reached := int(lines["y"].max()) - first + 1) < _COMPLETE * (last - first + 1):
            _warn_of_abort(reached, last - first + 1, "the header promises")


def _warn_of_abort(found: int, expected: int, source: str) -> None:
    remarks.warn(
        f"An image has {found} lines where {source} {expected}, and none is marked as the last, so the scan may have "
        "been aborted or cut off. The gaps were taken for undersampling. If that is not by design, export it again."
    )


def _is_in_order(image: Array) -> bool:
    """Whether the lines sweep through k-space, with either counter slowest. Calibration lines may come first."""
    image = image[image["role"] == Role.IMAGE]
    for slow, fast in ("zy", "yz"):
        for sign in (1, -1):
            visited = np.unique(ranks(image[slow], sign * image[fast]), return_index=True)[1]
            if len(np.unique(np.sign(np.diff(visited)))) < 2:
                return True
    return False


def _regular_lines(counters: Array, first: int, last: int) -> float:
    """How many lines these would be without their ACS block, if they are equispaced; or else infinity."""
    distinct, middle = np.unique(counters), (first + last + 1) // 2
    gaps = np.diff(distinct)
    step = int(gaps.max(initial=1))
    if step > _MAX_ACCELERATION or min(distinct[0] - first, last - distinct[-1]) >= step:
        return math.inf
    block = np.flatnonzero(gaps < step)
    if len(block):
        below, above = middle - distinct[block[0]], distinct[block[-1] + 1] - middle
        if np.ptp(block) >= len(block) or (gaps[block[1:-1]] > 1).any() or abs(below - above) > 2 * step:
            return math.inf
    return (np.ptp(distinct) + 1) // step


def _limits(counters: Array, extent: Extent) -> tuple[int, int]:
    start = int(counters.min()) if counters.max() >= extent.encoded else 0
    return extent.limits or (start, start + extent.encoded - 1)


def require_whole_sweep(lines: Array, axis: str, extent: Extent, finished: bool | None, name: str) -> None:
    """Refuse lines that run towards one of the header's limits and stop short of it, unless by partial Fourier."""
    first, last = _limits(lines[axis], extent)
    counters = lines[axis] - first
    if counters[-1] < counters[0]:
        counters = last - lines[axis]
    distinct, planned = np.unique(counters), last - first + 1
    reached, widest = (int(distinct[-1]) + 1, np.diff(distinct, prepend=-1).max()) if len(distinct) > 1 else (1, 1)
    if finished or planned - reached <= max(_MIN_GAP, _GAP_RATIO * widest):
        return
    if finished is None and any(abs(reached - part * planned) <= widest for part in _PARTIAL_FOURIER):
        return
    raise cut_off(name, f"{len(lines)} lines were read, which reach {reached} of the {planned} positions along {axis}")
