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
from cs_imaging.imaging.combining import Combining
from cs_imaging.imaging.corrections import corrected
from cs_imaging.imaging.pictures import recover_picture
from cs_imaging.imaging.recipe import Recipe
from cs_imaging.imaging.reconstruction import Reconstruction
from cs_imaging.imaging.regions import object_mask
from cs_imaging.imaging.volumes import recover_scan
from cs_imaging.progress import progress_bar

# Each costs a run. Fewer leave each run a harder problem than the user's own.
_FOLDS = 5
# In pixels. Wider is steadier, and follows the error less closely.
_SMOOTHING = 1.5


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
            variance = _of_picture(data, image, peak, quiet, advance)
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
    one = replace(scan, slabs=[slab], mask_is_inferred=False, delay_correction=False)
    total = np.zeros(image.shape)
    for other in _threads.in_parallel(
        lambda parts: recover_scan(parts.fitted, recipe, combining).image, sample_folds(one, _FOLDS), _FOLDS
    ):
        total += ((np.abs(other.reshape(image.shape)) - np.abs(image)) / peak) ** 2
        advance()
    return _smoothed(total)


def _of_picture(data: Measurements, image: Array, peak: float, recipe: Recipe, advance: Callable[[], None]) -> Array:
    total = np.zeros(image.shape)
    for other in _threads.in_parallel(
        lambda parts: recover_picture(parts.fitted, recipe)[0], sample_folds(data, _FOLDS), _FOLDS
    ):
        total += squared_modulus((other.reshape(image.shape) - image) / peak)
        advance()
    return _smoothed(total)


def _smoothed(values: Array) -> Array:
    from scipy import ndimage

    return ndimage.gaussian_filter(values, _SMOOTHING, axes=(-2, -1))
