"""Damage that is warned of and not mended: a lost real or imaginary part, coils that lack lines, a hole at k = 0."""

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.coils import centre_of
from cs_imaging.imaging.mri.acquisition import Acquisition

# A coil has lost lines if it is zero at this fraction of the centre, where even a weak coil does not round to zero.
_MAX_ZEROS = 0.04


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
    if acquisition.mask is not None and _has_hole(
        np.asarray(centre_of(acquisition.mask, len(acquisition.grid)).any(0))
    ):
        remarks.warn(
            "The very centre of k-space is missing in every coil, though the samples around it are there. The image "
            "may be shaded, with a halo. If those samples were clipped, keep them: they are then recovered."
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


def _has_hole(sampled: Array) -> bool:
    """Whether k = 0 lies in a gap that is closed on all sides, in a centre that is otherwise mostly sampled."""
    middle = tuple(n // 2 for n in sampled.shape)
    if sampled[middle] or sampled.mean() <= 0.5:
        return False
    from scipy import ndimage

    return bool(ndimage.binary_fill_holes(sampled)[middle])
