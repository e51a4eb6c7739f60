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


def signal_scores(truth: Array, estimate: Array, peak: float | None = None) -> dict[str, float]:
    """PSNR, NRMSE and, for anything large enough to have structure, SSIM."""
    scores = {"psnr": metrics.psnr(truth, estimate, peak=peak), "nrmse": metrics.nrmse(truth, estimate)}
    with suppress(InputError):
        scores["ssim"] = metrics.ssim(truth, estimate, peak=peak)
    return scores


def image_scores(truth: Array, estimate: Array, peak: float) -> dict[str, float]:
    """The same for (slice, contrast, z, y, x) images, whose SSIM is the mean over slices and contrasts."""
    scores = {"psnr": metrics.psnr(truth, estimate, peak=peak), "nrmse": metrics.nrmse(truth, estimate)}
    with suppress(InputError):
        pair = (image.reshape(-1, *image.shape[2:]) for image in (truth, estimate))
        scores["ssim"] = metrics.ssim(*pair, peak=peak, channel_axis=0)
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


def fitted_magnitude(truth: Array, estimate: Array) -> Array:
    """|estimate| times the one factor that brings it nearest to the truth."""
    magnitude = np.abs(estimate).astype(float)
    return magnitude * (np.vdot(magnitude, truth) / (np.vdot(magnitude, magnitude) or 1))
