"""How far to trust each pixel, with no true image: reconstruct without some samples, and see what changes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cs_imaging import _threads, remarks
from cs_imaging._arrays import Array, real_type, squared_modulus
from cs_imaging.data import Measurements, arrange
from cs_imaging.data.axes import IMAGE_AXES
from cs_imaging.holdout import split_samples
from cs_imaging.imaging.cameras.sensing import sensing_operator
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.corrections import correct
from cs_imaging.imaging.reconstruction import Reconstruction
from cs_imaging.progress import progress_bar

# Each costs a reconstruction. Fewer leave each one a harder problem than the user's own.
_FOLDS = 5
# variance ∝ details^_DETAILS_POWER · Π (squared changes, blurred by a Gaussian of this width in pixels)^power.
# The powers come from a regression on true errors.
_POWER_BY_WIDTH = {2: 0.35, 8: 0.4}
_DETAILS_POWER = 0.08
# The weight of a squared change of phase, beside one of magnitude.
_PHASE_WEIGHT = 0.3
# If the samples end short of this fraction of the way to the edge of k-space, one more run estimates the blur.
_MIN_REACH = 0.75
# Without noise, a picture's error grows faster as measurements are taken away, so the changes are scaled by this.
_NOISELESS_FACTOR = 0.65
# The object is where the blurred image passes this fraction of its 99th percentile, with its holes filled.
_OBJECT_LEVEL = 0.12
# The width of that blur, in pixels.
_OBJECT_BLUR = 2


def of_scan(
    result: Reconstruction,
    read: Callable[[int], Acquisition],
    reconstruct: Callable[[Acquisition], Array],
    progress: bool,
) -> Reconstruction:
    """The result with its `error` and `expected_psnr`. `read` gives a slice, and `reconstruct` its image."""
    image, peak = _scaled_image(result)
    variance, is_measured = np.zeros(image.shape), np.ones(image.shape[:2], bool)
    with progress_bar("error map", _FOLDS * len(image), progress) as advance, remarks.collected():
        for index, own in enumerate(image):
            acquisition = correct(read(index))
            is_measured[index] = acquisition.measured_contrasts | (acquisition.basis is not None)
            if acquisition.sampled.any() and not acquisition.is_fully_sampled:
                variance[index] = _variance_of_slice(acquisition, own, lambda part: reconstruct(part) / peak, advance)
    _estimate_unmeasured(variance, np.abs(image), is_measured)
    # A black slice has no outline of its own.
    counted = object_mask(np.abs(image)) | (object_mask(np.sqrt(variance)) & ~is_measured[..., None, None, None])
    return _with_error(result, variance, peak, counted)


def of_picture(
    result: Reconstruction, data: Measurements, reconstruct: Callable[[Measurements], Array], progress: bool
) -> Reconstruction:
    """The same for a camera's measurements, whose image `reconstruct` gives."""
    image, peak = _scaled_image(result)
    changes, everywhere = np.zeros(image.shape), np.ones(image.shape, bool)
    with progress_bar("error map", _FOLDS, progress) as advance, remarks.collected():
        folds = (split_samples(data, fold, _FOLDS).fitted for fold in range(_FOLDS))
        for other in _threads.in_parallel(reconstruct, folds, _FOLDS):
            changes += squared_modulus(other.reshape(image.shape) / peak - image)
            advance()
    if data.kind == "convolution":
        remarks.note("The error map cannot see detail that the blur has removed, so the true error is larger.")
    is_noisy = data.noise or result.results[0].estimated_noise
    variance = _spread(changes, image, changes * (1 if is_noisy else _NOISELESS_FACTOR), everywhere)
    sensing = sensing_operator(data)
    seen = sensing.adjoint(np.random.default_rng(0).random(sensing.out_shape))
    _estimate_unmeasured(variance, np.abs(image), np.asarray(seen.reshape(*image.shape[:2], -1).any(-1)))
    return _with_error(result, variance, peak, everywhere)


def object_mask(magnitudes: Array) -> Array:
    """Where a (slice, contrast, z, y, x) image is not background, in which a scan holds nothing but noise."""
    from scipy import ndimage

    smooth = _smoothed(magnitudes.max(1, keepdims=True), _OBJECT_BLUR)
    bright = smooth >= _OBJECT_LEVEL * np.percentile(smooth, 99)
    filled = np.stack([ndimage.binary_fill_holes(plane) for plane in bright.reshape(-1, *bright.shape[3:])])
    return np.broadcast_to(filled.reshape(bright.shape), magnitudes.shape)


def _scaled_image(result: Reconstruction) -> tuple[Array, float]:
    """As (slice, contrast, z, y, x) with a peak of 1, and the peak that it had."""
    image = arrange(result.image, result.axes, IMAGE_AXES)
    peak = 1.0 if result.picture else float(np.abs(image).max()) or 1.0
    return image / peak, peak


def _with_error(result: Reconstruction, variance: Array, peak: float, counted: Array) -> Reconstruction:
    """The PSNR is infinite only for an exact image, as from a full scan. Of a black one it is unknown."""
    mean = float(variance[counted].mean())
    error = (np.sqrt(variance) * peak).astype(real_type(result.image.dtype))
    psnr = -10 * math.log10(mean) if mean else math.inf if result.image.any() else None
    return replace(result, error=arrange(error, IMAGE_AXES, result.axes, result.frames), expected_psnr=psnr)


def _variance_of_slice(
    acquisition: Acquisition, image: Array, reconstruct: Callable[[Acquisition], Array], advance: Callable[[], None]
) -> Array:
    in_magnitude, in_all = np.zeros((2, *image.shape))

    def add_change(other: Array, weight: float = 1) -> None:
        other = other.reshape(image.shape)
        in_magnitude[:] += weight * (np.abs(other) - np.abs(image)) ** 2
        in_all[:] += weight * squared_modulus(other - image)

    folds = (split_samples(acquisition, fold, _FOLDS, acquisition.grid).fitted for fold in range(_FOLDS))
    for other in _threads.in_parallel(reconstruct, folds, _FOLDS):
        add_change(other)
        advance()
    # No fold shows what lies beyond the last sample, at frequency K of N. The energy beyond k falls as 1/k, so that
    # between K and N is (1 − K/N) times that between K/2 and K, which leaving those samples out does show.
    for frequencies in np.ix_(*(np.abs(np.arange(n) - n // 2) / (n / 2) for n in acquisition.grid)):
        if acquisition.mask is not None and (reach := (frequencies * acquisition.mask).max()) < _MIN_REACH:
            add_change(reconstruct(acquisition.without(acquisition.mask & (frequencies > reach / 2))), 1 - reach)
    if not in_all.any():  # No sample could be spared, so nothing vouches for the image.
        return squared_modulus(image)
    # The magnitude's changes say how large the error is. With the phase's, they say more steadily where it lies.
    changes = in_magnitude + _PHASE_WEIGHT * (in_all - in_magnitude)
    return _spread(changes, image, in_magnitude, object_mask(np.abs(image)[None])[0])


def _estimate_unmeasured(variance: Array, magnitudes: Array, is_measured: Array) -> None:
    """Set the `variance` of each (slice, contrast) that has no samples, which the folds say nothing about.

    Its truth may be like either of its two nearest measured neighbours.
    """
    measured = np.argwhere(is_measured)
    for part in np.argwhere(~is_measured) if len(measured) else ():
        nearest = measured[np.argsort(np.abs(measured - part).sum(1), kind="stable")[:2]]
        variance[*part] = np.mean((magnitudes[*nearest.T] - magnitudes[*part]) ** 2, axis=0)


def _spread(changes: Array, image: Array, level: Array, inside: Array) -> Array:
    """Where the error lies, from the squared changes and the image's details, with the mean that `level` has inside."""
    details = (np.abs(image) - _smoothed(np.abs(image), 1)) ** 2
    shape = _smoothed(details, 1.5) ** _DETAILS_POWER
    for width, power in _POWER_BY_WIDTH.items():
        shape = shape * _smoothed(np.maximum(changes, 0), width) ** power
    return shape * (level[inside].sum() / (shape[inside].sum() or 1))


def _smoothed(values: Array, width: float) -> Array:
    from scipy import ndimage

    return ndimage.gaussian_filter(values, width, axes=(-2, -1))
