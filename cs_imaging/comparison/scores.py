"""An estimate against the truth."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cs_imaging import metrics
from cs_imaging._arrays import Array
from cs_imaging.errors import InputError
from cs_imaging.groups import Groups

# If most of the truth's groups are non-zero, as a real image's are, its support is this fraction of them: the largest.
_SUPPORT_FRACTION = 0.05
# A group is zero if its norm is below this fraction of the largest.
_ROUNDING = 1e-6
# Coil maps hold no detail finer than the image's width / _MAP_DETAIL. Larger forgives more of an error in phase.
_MAP_DETAIL = 48


@dataclass(frozen=True, eq=False)
class Truth:
    """The true x, or a true image as (slice, contrast, z, y, x).

    Attributes:
        values: With their phase, if they have one.
        inside: For a scan, where the object is. Only magnitudes there count, after one fitted factor.
        peak: For the PSNR. Default: as in `metrics`.
        is_image: SSIM takes each slice and contrast apart.
        phase_is_relative: There are several coils, whose maps can take any smooth phase out of the image.
        notes: How estimates are scored.
        warnings: Why the scores flatter every method.
    """

    values: Array
    inside: Array | None = None
    peak: float | None = None
    is_image: bool = False
    phase_is_relative: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def reference(self) -> Array:
        """What `fitted` estimates are held against."""
        return self.values if self.inside is None else np.abs(self.values)

    def factor(self, estimate: Array) -> float:
        """For a scan, the least-squares factor from |estimate| to |truth|."""
        if self.inside is None:
            return 1.0
        magnitude = np.abs(estimate[self.inside]).astype(float)
        return float(magnitude @ self.reference[self.inside] / (magnitude @ magnitude or 1))

    def fitted(self, estimate: Array) -> Array:
        return estimate if self.inside is None else self.factor(estimate) * np.abs(estimate)

    def psnr(self, estimate: Array) -> float:
        return metrics.psnr(*self._counted(self.reference, self.fitted(estimate)), peak=self.peak)

    def scores(self, estimate: Array) -> dict[str, float]:
        """PSNR, NRMSE and, for anything large enough to have structure, SSIM."""
        pair = self.reference, self.fitted(estimate)
        scores = {"psnr": self.psnr(estimate), "nrmse": metrics.nrmse(*self._counted(*pair))}
        shape, channel_axis = ((-1, *estimate.shape[2:]), 0) if self.is_image else (estimate.shape, None)
        where = None if self.inside is None else self.inside.reshape(shape)
        with suppress(InputError):
            planes = (each.reshape(shape) for each in pair)
            scores["ssim"] = metrics.ssim(*planes, peak=self.peak, channel_axis=channel_axis, where=where)
        return scores

    def biases(self, estimate: Array) -> dict[str, float]:
        """What a fitted magnitude hides: the scale bias and, if both have a phase, the phase error."""
        if not self.values.any():
            return {}
        scores = {"scale_bias": metrics.scale_bias(*self._counted(self.values, estimate))}
        if np.iscomplexobj(self.values) and np.iscomplexobj(estimate):
            if self.phase_is_relative:
                slices = zip(self.values, estimate, strict=True)
                estimate = np.stack([with_smooth_phase_of(*pair) for pair in slices])
            scores["phase_error"] = metrics.phase_error(*self._counted(self.values, estimate))
        return scores

    def _counted(self, truth: Array, estimate: Array) -> tuple[Array, Array]:
        return (truth, estimate) if self.inside is None else (truth[self.inside], estimate[self.inside])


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
        count = math.ceil(_SUPPORT_FRACTION * groups.count)
    support, largest = (np.argpartition(norms, -count)[-count:] for norms in (wanted, found))
    return np.intersect1d(support, largest[found[largest] > 0]).size / count


def with_smooth_phase_of(reference: Array, image: Array) -> Array:
    """A (contrast, *grid) image, times the smooth phase by which the reference differs from it in all contrasts."""
    from scipy import ndimage

    product = (reference / (np.abs(reference).max() or 1) * image.conj()).sum(0, keepdims=True)
    widths = [0, *(length / _MAP_DETAIL for length in image.shape[1:])]
    return image * np.exp(1j * np.angle(ndimage.gaussian_filter(product, widths)))
