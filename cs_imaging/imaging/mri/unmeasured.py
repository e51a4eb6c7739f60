"""Frames and contrasts of which nothing was measured, or only the centre of k-space."""

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, norm
from cs_imaging.imaging.mri.acquisition import Acquisition

# A missing contrast is interpolated if the complex images of the nearest two correlate at least this well.
_MIN_CORRELATION = 0.95


def with_unmeasured_filled(acquisition: Acquisition, images: Array | None) -> Array | None:
    """Images (set, contrast, *grid) in which each frame with no samples lies linearly between its neighbours.

    So does a contrast, if its neighbours are alike. Otherwise it is black. Each is warned of.
    """
    measured, frames = acquisition.measured_contrasts, acquisition.frames or 1
    if not measured.any():
        return images
    if images is not None:
        _note_centre_only(acquisition)
    echoes = len(measured) // frames if frames > 1 else 1
    for missing in np.flatnonzero(~measured).tolist():
        same_echo = np.arange(missing % echoes, len(measured), echoes)
        known = same_echo[measured[same_echo]]
        if images is None:
            outcome = "is black"
        elif acquisition.basis is not None:
            outcome = "follows from the others through the basis"
        else:
            can_interpolate = frames > 1 or _nearest_are_alike(images, known, missing)
            images = images.copy()
            images[:, missing] = _interpolated(images, known, missing) if known.size and can_interpolate else 0
            outcome = "was interpolated from its neighbours" if images[:, missing].any() else "is black"
        remarks.warn(f"Nothing was measured of {_named(acquisition, missing)}, so its image {outcome}.")
    return images


def _nearest_are_alike(images: Array, known: Array, missing: int) -> bool:
    if len(known) < 2:
        return False
    first, second = (images[:, at].astype(complex) for at in known[np.argsort(np.abs(known - missing))[:2]])
    return bool(np.vdot(first, second).real > _MIN_CORRELATION * norm(first) * norm(second))


def _interpolated(images: Array, known: Array, missing: int) -> Array:
    """Linearly between the `known` contrasts on either side, or a copy of the nearest at an end."""
    position = float(np.interp(missing, known, range(len(known))))
    before, after = known[int(np.floor(position))], known[int(np.ceil(position))]
    return images[:, before] + position % 1 * (images[:, after] - images[:, before])


def _note_centre_only(acquisition: Acquisition) -> None:
    """As in keyhole imaging: a contrast has one block of lines, under half as wide as what the others reach."""
    if (mask := acquisition.mask) is None or len(mask) == 1:
        return
    for axis in range(mask.ndim - 1):
        other_axes = tuple(other for other in range(mask.ndim - 1) if other != axis)
        lines = [np.flatnonzero(own.any(other_axes)) for own in mask]
        reach = np.ptp(np.concatenate(lines))
        for index, own in enumerate(lines):
            if own.size and np.ptp(own) < min(len(own), reach / 2):
                name = _named(acquisition, index)
                remarks.note(f"Only the centre of k-space was measured of {name}, so its detail comes from the others.")


def _named(acquisition: Acquisition, index: int) -> str:
    frames, contrasts = acquisition.frames or 1, len(acquisition.samples)
    if frames == 1:
        return f"contrast {index}"
    frame, echo = divmod(index, contrasts // frames)
    return f"frame {frame}" if frames == contrasts else f"contrast {echo} of frame {frame}"
