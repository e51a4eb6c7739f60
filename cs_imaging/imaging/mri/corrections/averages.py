"""A raw file's averages, whose phases differ after a drift of the field or motion. Added as they are, they cancel.

Each average is turned onto the mean of the earlier ones: by a smooth phase in the image, along every axis that it
samples in full, and then by a phase for each line. Averages that share no line are shots, for `motion`.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, norm, squared_modulus
from cs_imaging.coils import centre_of
from cs_imaging.data.raw import is_imaging
from cs_imaging.imaging.mri.acquisition import Acquisition

# The lines within this distance of the centre show whether two averages differ.
_CENTRAL_LINES = 4
# They do if ‖difference‖²/‖one‖² is above this at the centre, beyond twice their noise. A phase of 0.1 rad gives it.
_MAX_DIFFERENCE = 0.01
# An average that still differs by this when it is aligned shows another image, and is left out where there are others.
_MAX_ALIGNED_DIFFERENCE = 0.1
# The phase is smoothed by a Gaussian of this fraction of the image.
_SMOOTHING = 1 / 48
# A line's own phase is used if it is this many standard errors from zero. Otherwise noise would be aligned too.
_MIN_SCORE = 4


def with_averages_aligned(acquisition: Acquisition) -> Acquisition:
    if acquisition.readouts is None or (place := acquisition.place) is None:
        return acquisition
    lines = acquisition.readouts.lines[is_imaging(acquisition.readouts.lines)]
    change = None
    for contrast in np.unique(lines["contrast"]) if np.ptp(lines["average"]) else ():
        own = lines[lines["contrast"] == contrast]
        central = own[np.maximum(np.abs(own["y"]), np.abs(own["z"])) <= _CENTRAL_LINES]
        if len(central) and _mean(central, place, align=False)[1]:
            change = np.zeros_like(acquisition.samples) if change is None else change
            change[contrast] = (_mean(own, place, align=True)[0] - place(own)[0]) * acquisition.sampled[contrast]
    if change is None:
        return acquisition
    remarks.note("The averages differ in phase, and were aligned before they were added.")
    return replace(acquisition, samples=acquisition.samples + change)


def _mean(lines: Array, place: Callable[[Array], tuple[Array, Array]], align: bool) -> tuple[Array, bool]:
    """The mean of the averages, and whether any differs from those before it."""
    first, *others = np.unique(lines["average"])
    total, mask = place(lines[lines["average"] == first])
    counts, differ = mask.astype(np.float32), False
    for average in others:
        (samples, mask), mean = place(lines[lines["average"] == average]), total / np.maximum(counts, 1)
        if (shared := mask & (counts > 0)).any():
            if align:  # A phase that jumps from line to line would pass for a rough one in the image.
                trials = [_by_line(each, mean, shared) for each in (samples, _by_pixel(samples, mean, shared) * mask)]
                samples = trials[np.argmin([norm((each - mean) * shared) for each in trials])]
            difference = _difference(samples, mean, shared)
            differ |= difference > _MAX_DIFFERENCE
            if align and difference > _MAX_ALIGNED_DIFFERENCE:
                remarks.note("An average that differs from the first in more than its phase was left out.")
                mask = mask & ~shared
        total, counts = total + samples * mask, counts + mask
    return total / np.maximum(counts, 1), differ


def _difference(samples: Array, mean: Array, shared: Array) -> float:
    """‖samples − mean‖²/‖mean‖² at the centre, less twice the noise, which the median over whole lines shows."""
    scale, is_central = norm(centre_of(mean * shared, shared.ndim)) or 1, centre_of(shared, shared.ndim)
    noise = np.median(squared_modulus((samples[:, shared] - mean[:, shared]) / scale).sum(0))
    at_centre = centre_of(samples - mean, shared.ndim)[:, is_central] / scale
    return float(norm(at_centre) ** 2 - 2 * noise * np.count_nonzero(is_central))


def _by_pixel(samples: Array, mean: Array, shared: Array) -> Array:
    from scipy import fft, ndimage

    # An axis is sampled in full if each line along it is mostly there or wholly absent: partial Fourier does no harm.
    runs = {axis: shared.mean(axis) for axis in range(-shared.ndim, 0)}
    whole = [axis for axis, run in runs.items() if axis == -1 or run[run > 0].min() > 0.55]
    scale = norm(mean) or 1
    own, reference = (fft.ifftn(each * shared / scale, axes=whole) for each in (samples, mean))
    cross = (reference * own.conj()).sum((0, *(axis for axis in runs if axis not in whole)), keepdims=True)
    cross = ndimage.gaussian_filter(cross, _SMOOTHING * np.array(cross.shape), mode="wrap")
    return fft.fftn(fft.ifftn(samples, axes=whole) * np.exp(1j * np.angle(cross)), axes=whole)


def _by_line(samples: Array, mean: Array, shared: Array) -> Array:
    scale = norm(mean) or 1
    own, reference = samples * shared / scale, mean * shared / scale
    cross = (reference * own.conj()).sum((0, -1), keepdims=True)
    turn = np.exp(1j * np.angle(cross))
    noise = squared_modulus(own * turn - reference).mean((0, -1), keepdims=True)
    return np.where(2 * np.angle(cross) ** 2 * np.abs(cross) > _MIN_SCORE**2 * noise, samples * turn, samples)
