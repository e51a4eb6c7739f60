"""An estimate against the truth."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from cs_imaging import metrics
from cs_imaging._arrays import Array
from cs_imaging.errors import InputError
from cs_imaging.groups import Groups

# If most of the truth's groups are non-zero, as a real image's are, its support is this share of the largest.
_SIGNIFICANT_SHARE = 0.05
# Groups below this share of the largest are zero, but for rounding.
_ROUNDING = 1e-6
# The object is where the image, blurred by this many pixels, passes this share of its 99th percentile, with its holes.
_OBJECT_BLUR, _OBJECT_LEVEL = 2, 0.12
# Coil maps hold no detail finer than the image's width over this. Larger forgives more of an error in phase.
_MAPS_DETAIL = 48


def signal_scores(truth: Array, estimate: Array, peak: float | None = None) -> dict[str, float]:
    """PSNR, NRMSE and, for anything large enough to have structure, SSIM."""
    scores = {"psnr": metrics.psnr(truth, estimate, peak=peak), "nrmse": metrics.nrmse(truth, estimate)}
    with suppress(InputError):
        scores["ssim"] = metrics.ssim(truth, estimate, peak=peak)
    return scores


def image_scores(truth: Array, estimate: Array, peak: float, inside: Array | None) -> dict[str, float]:
    """The same for (slice, contrast, z, y, x) images, over the pixels `inside`. SSIM takes each plane apart."""
    pixels = (truth, estimate) if inside is None else (truth[inside], estimate[inside])
    scores = {"psnr": metrics.psnr(*pixels, peak=peak), "nrmse": metrics.nrmse(*pixels)}
    with suppress(InputError):
        shape = (-1, *truth.shape[2:])
        where = None if inside is None else inside.reshape(shape)
        scores["ssim"] = metrics.ssim(
            truth.reshape(shape), estimate.reshape(shape), peak=peak, channel_axis=0, where=where
        )
    return scores


def support_recovered(truth: Array, estimate: Array, groups: Groups) -> float | None:
    """The share of the truth's k significant groups that are among the estimate's k largest, and not zero.

    >>> support_recovered(np.array([3, 1, 0, 0, 0]), np.array([2, 0, 1, 0, 0]), Groups.singletons(5))
    0.5
    """
    wanted, found = groups.norms(truth), groups.norms(estimate)
    count = int(np.count_nonzero(wanted > _ROUNDING * wanted.max()))
    if count == 0:
        return None
    if count > groups.count / 2:
        count = math.ceil(_SIGNIFICANT_SHARE * groups.count)
    support, largest = (np.argpartition(norms, -count)[-count:] for norms in (wanted, found))
    return np.intersect1d(support, largest[found[largest] > 0]).size / count


def object_mask(magnitudes: Array) -> Array:
    """Where a (slice, contrast, z, y, x) image is not background, in which a scan holds nothing but noise."""
    from scipy import ndimage

    smooth = ndimage.gaussian_filter(magnitudes.max(1, keepdims=True), _OBJECT_BLUR, axes=(3, 4))
    bright = smooth >= _OBJECT_LEVEL * np.percentile(smooth, 99)
    filled = np.stack([ndimage.binary_fill_holes(plane) for plane in bright.reshape(-1, *bright.shape[3:])])
    return np.broadcast_to(filled.reshape(bright.shape), magnitudes.shape)


def fitted_factor(truth: Array, estimate: Array, inside: Array) -> float:
    """The one factor that brings |estimate| nearest to the truth, over the pixels `inside`."""
    magnitude = np.abs(estimate[inside]).astype(float)
    return float(magnitude @ truth[inside] / (magnitude @ magnitude or 1))


def unfitted(truth: Array, estimate: Array, inside: Array | None = None) -> dict[str, float]:
    """What a fitted magnitude hides: the scale bias and, if both have a phase, the phase error."""
    if inside is not None:
        truth, estimate = truth[inside], estimate[inside]
    if not truth.any():
        return {}
    scores = {"scale_bias": metrics.scale_bias(truth, estimate)}
    if np.iscomplexobj(truth) and np.iscomplexobj(estimate):
        scores["phase_error"] = metrics.phase_error(truth, estimate)
    return scores


def with_smooth_phase_of(truth: Array, estimate: Array) -> Array:
    """A (slice, contrast, z, y, x) estimate, turned by the smooth phase that coil maps leave open in all contrasts."""
    from scipy import ndimage

    if not np.iscomplexobj(estimate):
        return estimate
    product = (truth / (np.abs(truth).max() or 1) * estimate.conj()).sum(1, keepdims=True)
    widths = [length / _MAPS_DETAIL for length in truth.shape[2:]]
    return estimate * np.exp(1j * np.angle(ndimage.gaussian_filter(product, widths, axes=(2, 3, 4))))
