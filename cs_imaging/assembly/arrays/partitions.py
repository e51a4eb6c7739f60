"""The partitions of a stack of stars or of spirals: the axis of an array that holds them, and their frequencies."""

import math

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape
from cs_imaging.assembly import heuristics
from cs_imaging.assembly.arrays.named import PREVIEW_BYTES, Named, long_axes
from cs_imaging.assembly.arrays.readouts import stacked_axis
from cs_imaging.data.stored import Stored
from cs_imaging.errors import InputError

# The central partition has this many times the energy of the median one. Slices and coils are more alike.
_CENTRE_TO_MEDIAN = 8
# Along a shorter axis, coils differ as much by chance.
_MIN_PARTITIONS = 6
# The two partitions beside the central one differ in energy by less than this factor.
_MAX_ASYMMETRY = 4
# Levels are evenly spaced if they lie within this share of a step of whole steps.
_STEP_TOLERANCE = 0.01
# Coordinates in cycles or radians stay within this.
_MAX_RADIANS = 3.3


def centre_along(samples: Stored, axis: int) -> int | None:
    """The position of frequency zero along an axis, if the values are more of a spectrum than their transform is."""
    size, at = samples.shape[axis], dict[int, int]()
    if size < _MIN_PARTITIONS:
        return None
    # Of a large array, the shorter axes are seen at one place. The readout is never among them.
    for other in sorted(set(long_axes(samples.shape)) - {axis}, key=samples.shape.__getitem__)[:-1]:
        if samples.nbytes > PREVIEW_BYTES // 32 * math.prod(samples.shape[each] for each in at):
            at[other] = samples.shape[other] // 2
    values = np.nan_to_num(samples.read(at), posinf=0, neginf=0)
    along = heuristics.profile(heuristics.power(values), axis)
    peak = int(along.argmax())
    if not (peak == 0 or size // 4 <= peak < size - size // 4) or along[peak] <= _CENTRE_TO_MEDIAN * np.median(along):
        return None
    beside = along[[peak - 1, (peak + 1) % size]]
    # One or two coils may be much the strongest, but their neighbours are then no stronger than the rest.
    if beside.min() < max(np.median(along), beside.max() / _MAX_ASYMMETRY):
        return None
    across = heuristics.profile(heuristics.power(np.fft.fft(values, axis=axis)), axis)
    return peak if along[peak] / along.sum() > across.max() / across.sum() else None


def stacked_along(array: Named, points: Array, name: str) -> int | None:
    """The array's axis of partitions, if the trajectory (*its shape or ones, component) leaves out their coordinate."""
    flat = points.shape[-1] == 2
    if array.size("z") > 1:
        axis = array.axes.index("z")
        shared = points.shape[axis] == 1
        if shared and not flat:
            raise InputError(
                f"the trajectory {name} has 3 coordinates, and does not run along z. Give it for every partition, "
                "or leave out its third coordinate."
            )
        # Where it runs along z too, either the spokes turn from one partition to the next, or z only counts spokes.
        turning = flat and not shared and array.size("y") > 1 and centre_along(array.stored, axis) is not None
        return axis if shared or turning else None
    suspect = "slice" if array.size("slice") > 1 else "coil"
    count = array.size(suspect)
    if flat and count > 1 and centre_along(array.stored, array.axes.index(suspect)) == count // 2:
        remarks.warn(
            f"The samples peak in the middle of the axis {suspect} and fall away, as the partitions of a stack of "
            "stars or spirals do. If that is what they are, name that axis z with --axes."
        )
    return None


def with_numbers(points: Array, array: Named, axis: int, depth: int) -> Array:
    """The points for each partition along `axis`, with its frequency in steps as the coordinate `depth`."""
    count = array.stored.shape[axis]
    numbers = np.arange(count) - count // 2
    if centre_along(array.stored, axis) == 0:
        remarks.note(
            "The first partition is the central one. If the volume is cut in two, ifftshift it before the FFT."
        )
        numbers = np.fft.ifftshift(numbers)
    points = np.insert(np.broadcast_to(points, (*points.shape[:axis], count, *points.shape[axis + 1 :])), depth, 0, -1)
    np.moveaxis(points[..., depth], axis, -1)[...] = numbers
    return points


def numbered(points: Array, matrix: Shape | None) -> int | None:
    """The coordinate of (…, 3) that counts partitions in units of its own. It is changed, in place, to steps."""
    if points.shape[-1] != 3:
        return None
    along = (np.moveaxis(points, axis, -2).reshape(-1, 3) for axis in long_axes(points.shape[:-1]))
    for depth in {axis for axis in map(stacked_axis, along) if axis is not None}:
        levels = np.unique(points[..., depth])
        if not 1 < len(levels) <= math.sqrt(points.size):
            continue
        step = np.diff(levels).min()
        steps = (levels - levels[0]) / step
        if np.abs(np.delete(points, depth, -1)).max() < _MAX_RADIANS:
            has_own_units = step == 1
        else:
            has_own_units = np.abs(levels).max() < _MAX_RADIANS and (matrix or ())[depth:][:1] == (len(levels),)
        is_even = np.abs(steps - steps.round()).max() < _STEP_TOLERANCE
        if is_even and (has_own_units or levels[0] >= 0 or len(matrix or ()) == 2):
            middle = levels[0] + step * ((steps[-1].round() + 1) // 2) if levels[0] >= 0 else 0
            points[..., depth] = (points[..., depth] - middle) / step
            return depth
    return None


def depth_of(numbers: Array, asked: float) -> int:
    """The planes of the image: as many as were `asked` for, or if that is NaN, as the partitions resolve."""
    needed = round(max(np.ptp(numbers) + 1, 2 * np.abs(numbers).max()))
    if asked < needed:
        raise InputError(f"the stack has {needed} partitions, and --matrix {asked:.0f}. Give at least as many planes.")
    return needed if math.isnan(asked) else int(asked)
