"""The user's map of off-resonance, brought onto the grid, and the time of each sample."""

from dataclasses import replace
from functools import partial

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape
from cs_imaging.assembly.arrays.companions import beside
from cs_imaging.assembly.arrays.named import Named, spread, visible_shape
from cs_imaging.data import Scan, Slab
from cs_imaging.data.axes import SPACE
from cs_imaging.data.raw import Role, on_rows
from cs_imaging.data.stored import Stored
from cs_imaging.errors import InputError, shape_text

# A map's roughness is the median of |f − its 3 × 3 mean|, over this many pixels along each axis.
_WINDOW = 5
# The map is noise where its roughness is this many times that of its smoothest few percent, which lie in the object,
_NOISE_RATIO = 6
_SMOOTHEST_PERCENT = 3
# unless roughness × the readout's duration is below this many cycles.
_HARMLESS_CYCLES = 0.02
# A step of more than this fraction of a trajectory's reach lies between two readouts.
_JUMP = 0.4


def with_field_map(scan: Scan, stored: Stored, dwell: float | None) -> Scan:
    """From a map in Hz, shaped as the image less its contrasts. One slice's map serves all."""
    sizes = {"slice": len(scan.slabs)} | dict(zip(SPACE[-len(scan.grid) :], scan.image_grid, strict=True))
    names, stored = [name for name in scan.axes if sizes.get(name, 1) > 1], beside(scan, stored)
    long = [size for size in stored.shape if size > 1]
    layouts = [[name for name in stored.axes or () if name in names], names, [n for n in names if n != "slice"]]
    fitting = [each for each in layouts if [sizes[name] for name in each] == long and set(each) >= {"y", "x"}]
    if not fitting or stored.dtype.kind not in "fiu":
        raise InputError(
            f"the field map {stored.name} is {visible_shape(stored)} {stored.dtype}, and the image is "
            f"{shape_text([sizes[name] for name in names])} ({','.join(names)}). Give real values in Hz on its grid."
        )
    named = Named(stored, spread(fitting[0], stored.shape))
    _times(scan, scan.slabs[0], dwell)  # It refuses now, and not when a slice is read.
    remarks.note("Off-resonance is modelled, from the field map.")
    if scan.cartesian and scan.slabs[0].readouts is None:
        remarks.note("Each line of the array counts as one readout from t = 0. For EPI, give its --sequence.")
    return scan.with_slabs(partial(_with_field, replace(scan, slabs=()), named, dwell))


def _with_field(scan: Scan, named: Named, dwell: float | None, slab: Slab, index: int) -> Slab:
    times = _times(scan, slab, dwell)
    sampled = np.asarray(slab.samples.any(1))
    duration = max((np.ptp(own[used]) for own, used in zip(times, sampled, strict=True) if used.any()), default=0)
    field = named.read(SPACE[-len(scan.grid) :], slice=index).astype(float)
    field = _without_noise(field, duration, named.stored.name)
    return replace(slab, times=times, field_map=_resampled(padded(field, scan.interpolated or scan.grid), scan.grid))


def _without_noise(field: Array, duration: float, name: str) -> Array:
    """Where there is no object, a measured map is noise or NaN. There it is continued from the nearest sound pixels."""
    from scipy import ndimage

    if not np.isfinite(field).any():
        raise InputError(f"the field map {name} is NaN throughout. Give the off-resonance in Hz.")
    is_zero = field == 0  # It may be a mask or a true value, so it is kept, and nothing is judged by it.
    if not (is_known := np.isfinite(field) & ~is_zero).any():
        return np.zeros_like(field)
    field = _continued(field, is_known)
    roughness = ndimage.median_filter(np.abs(field - ndimage.uniform_filter(field, 3)), _WINDOW)
    own_noise = np.percentile(roughness[is_known], _SMOOTHEST_PERCENT)
    is_smooth = roughness <= max(_NOISE_RATIO * own_noise, _HARMLESS_CYCLES / (duration or 1))
    is_sound = ndimage.binary_opening(is_smooth & is_known, iterations=2)
    if is_smooth.all() or not is_sound.any():
        return field * ~is_zero
    # The object's rim is won back where it differs from its sound neighbours no more than they do from each other.
    steps = ndimage.morphological_gradient(field, 3)[ndimage.binary_erosion(is_sound)]
    for _ in range(_WINDOW // 2 + 1):
        agrees = np.abs(field - _continued(field, is_sound)) <= np.percentile(steps, 95)
        is_sound |= ndimage.binary_dilation(is_sound) & is_known & agrees
    return _continued(field, is_sound) * ~is_zero


def _continued(field: Array, is_kept: Array) -> Array:
    from scipy import ndimage

    return field[*ndimage.distance_transform_edt(~is_kept, return_distances=False, return_indices=True)]


def padded(field: Array, grid: Shape) -> Array:
    """The map continued from its edges to a wider field of view."""
    margins = [
        (new // 2 - old // 2, new - old - (new // 2 - old // 2)) for old, new in zip(field.shape, grid, strict=True)
    ]
    return np.pad(field, margins, "edge")


def _resampled(field: Array, grid: Shape) -> Array:
    """Onto fewer pixels across the same field of view, from the nearest."""
    places = ((np.arange(new) - new // 2) * old / new + old // 2 for old, new in zip(field.shape, grid, strict=True))
    return field[np.ix_(*(np.rint(each).astype(int).clip(0) for each in places))]


def _times(scan: Scan, slab: Slab, dwell: float | None) -> Array:
    """In seconds, as (contrast, *grid) or (contrast, point)."""
    shape = (len(slab.samples), *slab.samples.shape[2:])
    lines = None if slab.readouts is None else slab.readouts.lines[slab.readouts.lines["role"] <= Role.CALIBRATION]
    if dwell is None and (lines is None or not (lines["dwell"].all() or np.ptp(lines["time"]))):
        raise InputError("--field-map needs the time between samples, which the input lacks. Give --dwell in seconds.")
    if lines is None:
        assert dwell is not None
        if slab.trajectory is not None:
            return np.array([_since_start(points, scan.readout_length) for points in slab.trajectory]) * dwell
        along = np.arange(shape[scan.readout]).reshape(-1, *[1] * (-1 - scan.readout))
        return np.broadcast_to(along * scan.oversampling * dwell, shape)
    dwells = lines["dwell"].astype(float) if dwell is None else np.full(len(lines), dwell)
    if slab.trajectory is None:
        steps = on_rows(lines, np.where(lines["reversed"], -dwells, dwells) * scan.oversampling, shape)
        return on_rows(lines, lines["time"], shape) + steps * (np.arange(shape[-1]) - shape[-1] // 2)
    times, filled = np.zeros(shape), np.zeros(len(slab.samples), int)
    for line, step in zip(lines, dwells, strict=True):
        own = line["time"] + step * np.arange(line["discard"][0], line["samples"] - line["discard"][1])
        times[line["contrast"], line["first_point"] :][: len(own)] = own
        filled[line["contrast"]] += len(own)
    for own, count in zip(times, filled, strict=True):  # As the points of a contrast with fewer are repeated.
        own[count:] = own[np.arange(len(own) - count) * count // max(1, len(own) - count)]
    return times


def _since_start(points: Array, length: int | None) -> Array:
    """The samples since each point's readout began: after a jump, or with a row of the array that starts inside.

    So the rows of an EPI train, each of which starts at the edge where the last one ended, make one readout.
    """
    index, radii = np.arange(len(points)), np.linalg.norm(points, axis=1)
    starts = np.linalg.norm(np.diff(points, axis=0, prepend=points[:1]), axis=1) > _JUMP * radii.max()
    starts |= (index % (length or len(points)) == 0) & (radii < _JUMP * radii.max())
    return index - np.maximum.accumulate(index * starts)
