"""Damage that is warned of and not mended: a lost real or imaginary part, coils that lack lines, and clipping."""

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.coils import centre_of
from cs_imaging.imaging.mri.acquisition import Acquisition

# A coil has lost lines if it is zero at this fraction of the centre, where even a weak coil does not round to zero.
_MAX_ZEROS = 0.04
# A receiver was clipped if this many real or imaginary parts at the centre have exactly the largest size.
_MIN_CLIPPED = 6


def warn_of_damage(acquisition: Acquisition) -> Acquisition:
    # The strong samples show each of these, and are few.
    everything, is_cartesian = acquisition.samples, acquisition.mask is not None
    samples = centre_of(everything, len(acquisition.grid)) if is_cartesian else everything
    if (samples[samples != 0] == samples.max()).all():  # nothing, or the flat spectrum of a point
        return acquisition
    for lost, part in ("imaginary", np.imag), ("real", np.real):
        if not part(samples).any() and not part(everything).any():
            remarks.warn(
                f"The samples have no {lost} part. If it was lost in a cast or an export, the image is the object "
                "plus its mirror image. Save k-space as complex numbers."
            )
    if samples.shape == everything.shape:  # a trajectory, or a scan so small that it is all centre
        return acquisition
    if _coils_differ(samples):
        remarks.warn(
            "Some coils are zero where others were sampled, and those zeros were taken as measured. "
            "If that axis holds contrasts or slices, say so with --axes. Otherwise leave out the damaged coils."
        )
    if any(map(_is_clipped, samples)):
        remarks.warn(
            "The strongest samples all have one size, as if the receiver or a cast to integers clipped them. "
            "The image may be shaded, with a halo. Export the scan again, or leave those samples out with --mask."
        )
    return acquisition


def _coils_differ(centre: Array) -> bool:
    is_nonzero = (centre != 0).reshape(*centre.shape[:2], -1)
    counts, anywhere = is_nonzero.sum(2), is_nonzero.any(1).sum(1, keepdims=True)
    suspects = np.argwhere((counts > 0) & (counts < (1 - _MAX_ZEROS) * anywhere))
    # Rounding to integers gives zeros too, but only beside values of a unit or two.
    return any(_is_fine_grained(centre[contrast, coil]) for contrast, coil in suspects)


def _is_fine_grained(values: Array) -> bool:
    sizes = np.abs(values[values != 0])
    return len(np.unique(sizes)) > 0.9 * len(sizes)


def _is_clipped(centre: Array) -> bool:
    parts = np.abs([centre.real, centre.imag])
    at_limit = parts == parts.max()
    # A symmetric phantom repeats its values, but each in both parts at once.
    others = parts[::-1][at_limit]
    return bool(
        parts.max() > 0
        and len(others) >= _MIN_CLIPPED
        and len(np.unique(others)) >= _MIN_CLIPPED
        and at_limit.mean() < 0.25
        and np.ptp(others) > parts.max() / 4
    )
