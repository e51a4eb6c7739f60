"""How far to trust each pixel, with no true image: reconstruct without some samples, and see what changes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cs_imaging import _threads, remarks
from cs_imaging._arrays import Array, real_type, squared_modulus
from cs_imaging.data import Measurements, Scan, arrange
from cs_imaging.data.axes import IMAGE_AXES
from cs_imaging.holdout import sample_folds
from cs_imaging.imaging.cameras.pictures import recover_picture
from cs_imaging.imaging.mri.combining import Combining
from cs_imaging.imaging.mri.corrections import corrected
from cs_imaging.imaging.mri.volumes import recover_scan
from cs_imaging.imaging.reconstruction import Reconstruction
from cs_imaging.imaging.regions import object_mask
from cs_imaging.methods.default.noise import NOISE_FOUND
from cs_imaging.methods.recipe import Recipe
from cs_imaging.progress import progress_bar

# Each costs a run. Fewer leave each run a harder problem than the user's own.
_FOLDS = 5
# The map is a product of the changes, smoothed over these widths and raised to these powers, and of the image's
# details to a small power. The powers come from a regression on true errors.
_SCALES, _DETAILS_POWER = ((2, 0.35), (8, 0.4)), 0.08
# A change of phase counts this much beside one of magnitude.
_PHASE_WEIGHT = 0.3
# Without noise, a picture's error grows faster as measurements are taken away, so the changes overstate it.
_WITHOUT_NOISE = 0.65


def with_error(
    result: Reconstruction, data: Scan | Measurements, recipe: Recipe, combining: Combining
) -> Reconstruction:
    """The result with its `error` and `expected_psnr`."""
    image = arrange(result.image, result.axes, IMAGE_AXES)
    peak = 1.0 if result.picture else float(np.abs(image).max()) or 1.0
    quiet = replace(recipe, callback=None, progress=False)
    runs = _FOLDS * (len(image) if isinstance(data, Scan) else 1)
    with progress_bar("error map", runs, recipe.progress) as advance, remarks.collected():
        if isinstance(data, Scan):
            plain = Combining(combining.combine)
            parts = [_of_slice(data, at, own, peak, quiet, plain, advance) for at, own in enumerate(image)]
            variance = np.stack(parts)
        else:
            is_noisy = bool(data.noise) or any(note.startswith(NOISE_FOUND) for note in result.results[0].notes)
            variance = _of_picture(data, image, peak, quiet, is_noisy, advance)
    if isinstance(data, Measurements) and data.kind == "convolution":
        remarks.note("The error map cannot see detail that the blur has removed, so the true error is larger.")
    counted = variance[object_mask(np.abs(image))] if isinstance(data, Scan) else variance
    mean = float(counted.mean())
    error = (np.sqrt(variance) * peak).astype(real_type(image.dtype))
    return replace(
        result,
        error=arrange(error, IMAGE_AXES, result.axes, result.frames),
        expected_psnr=-10 * math.log10(mean) if mean else math.inf,
    )


def _of_slice(
    scan: Scan, at: int, image: Array, peak: float, recipe: Recipe, combining: Combining, advance: Callable[[], None]
) -> Array:
    slab = corrected(scan.slabs[at], scan)
    if slab.mask is not None and slab.mask.all():
        return np.zeros(image.shape)
    one, image = replace(scan, slabs=[slab], mask_is_inferred=False, delay_correction=False), image / peak
    in_magnitude, in_all = np.zeros((2, *image.shape))
    for other in _threads.in_parallel(
        lambda parts: recover_scan(parts.fitted, recipe, combining).image, sample_folds(one, _FOLDS), _FOLDS
    ):
        other = other.reshape(image.shape) / peak
        in_magnitude += (np.abs(other) - np.abs(image)) ** 2
        in_all += squared_modulus(other - image)
        advance()
    # The magnitude's changes say how large the error is. With the phase's, they say more steadily where it lies.
    inside = object_mask(np.abs(image)[None])[0]
    return _spread(in_magnitude + _PHASE_WEIGHT * (in_all - in_magnitude), image, in_magnitude, inside)


def _of_picture(
    data: Measurements, image: Array, peak: float, recipe: Recipe, is_noisy: bool, advance: Callable[[], None]
) -> Array:
    total = np.zeros(image.shape)
    for other in _threads.in_parallel(
        lambda parts: recover_picture(parts.fitted, recipe)[0], sample_folds(data, _FOLDS), _FOLDS
    ):
        total += squared_modulus((other.reshape(image.shape) - image) / peak)
        advance()
    return _spread(total, image / peak, total * (1 if is_noisy else _WITHOUT_NOISE), np.ones(image.shape, bool))


def _spread(changes: Array, image: Array, total: Array, inside: Array) -> Array:
    """Where the error lies, from the squared changes and the image's details, with the mean that `total` has inside."""
    details = (np.abs(image) - _smoothed(np.abs(image), 1)) ** 2
    shape = _smoothed(details, 1.5) ** _DETAILS_POWER
    for width, power in _SCALES:
        shape = shape * _smoothed(np.maximum(changes, 0), width) ** power
    return shape * (total[inside].sum() / (shape[inside].sum() or 1))


def _smoothed(values: Array, width: float) -> Array:
    from scipy import ndimage

    return ndimage.gaussian_filter(values, width, axes=(-2, -1))
