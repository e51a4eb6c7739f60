"""The truth, how an estimate is scored against it, and the ways in which it can flatter every method."""

import math
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cs_imaging import io, metrics, remarks
from cs_imaging._arrays import Array, squared_modulus
from cs_imaging.assembly.arrays.companions import beside
from cs_imaging.data import Image, Measurements, Scan, arrange
from cs_imaging.data.axes import IMAGE_AXES
from cs_imaging.errors import InputError, shape_text
from cs_imaging.groups import Groups
from cs_imaging.imaging import reconstruct
from cs_imaging.imaging.description import output_shape
from cs_imaging.imaging.error_map import object_mask
from cs_imaging.imaging.simulation import is_fully_sampled, on_unit_scale

# If most of the truth's groups are non-zero, as a real image's are, its support is this fraction of them: the largest.
_SUPPORT_FRACTION = 0.05
# A group is zero if its norm is below this fraction of the largest.
_ROUNDING = 1e-6
# Coil maps hold no detail finer than the image's width / _MAP_DETAIL. Larger forgives more of an error in phase.
_MAP_DETAIL = 48
_JPEG_SIGNATURE = b"\xff\xd8\xff"
# A frequency is empty if its power is below _EMPTY_POWER × the upper quartile along its axis. Noise stays above it.
_EMPTY_POWER = 1e-6
# K-space counts as zero-padded when this fraction of it is empty. A line or two at the edge flatter nobody.
_PADDED_FRACTION = 0.05


@dataclass(frozen=True, eq=False)
class Truth:
    """The true x, or a true image as (slice, contrast, z, y, x).

    Attributes:
        values: With their phase, if they have one.
        inside: For a scan, where the object is. Only magnitudes there count, after one fitted factor.
        peak: For the PSNR. Default: as in `metrics`.
        is_image: SSIM takes each slice and contrast apart.
        phase_is_relative: There are several coils, whose maps can take any smooth phase out of the image.
    """

    values: Array
    inside: Array | None = None
    peak: float | None = None
    is_image: bool = False
    phase_is_relative: bool = False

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


def load_truth(truth: Any, reading: dict[str, Any]) -> Image | Scan:
    """A truth that is stored as the input is takes the same `axes` and `variable`."""
    if isinstance(truth, Image | Scan):
        return truth
    shared = {name: reading[name] for name in ("axes", "variable") if name in reading}
    try:
        return io.load_source(truth, **shared)
    except InputError:
        if not shared:
            raise
    return io.load_source(truth)


def truth_for(data: Scan | Measurements, source: Image | Scan, origin: Any) -> Truth:
    """The truth in the layout and on the scale of the data's image. `origin` is its file, if it has one.

    It notes how estimates will be scored.
    """
    _warn_of_flattery(source, origin)
    if isinstance(source, Scan):
        source, against = _root_sum_of_squares(source), "the full scan's root sum of squares"
    else:
        against = "the truth"
        if isinstance(data, Measurements) and data.kind not in ("matrix", "operator"):
            source = on_unit_scale(source)
    pixels = arrange(in_layout_of(data, source, "the truth"), data.axes, IMAGE_AXES)
    largest = float(np.abs(pixels).max()) or 1.0
    if isinstance(data, Scan):
        remarks.note(
            f"Scores compare the magnitude, times one least-squares factor, with {against}, inside the object. "
            "The peak is its largest value. The scale bias is that of the magnitude with no factor."
        )
        values = pixels if pixels.imag.any() else np.abs(pixels)  # BART stores a magnitude as complex numbers too.
        relative = data.coils > 1 and np.iscomplexobj(values)
        if relative:
            remarks.note("The phase error leaves out the smooth phase that depends on the coil maps.")
        return Truth(values, object_mask(np.abs(pixels)), largest, is_image=True, phase_is_relative=relative)
    remarks.note(
        f"Scores compare every pixel with {against}. The peak is {1 if source.picture else 'its largest modulus'}."
    )
    return Truth(pixels, peak=1.0 if source.picture else largest, is_image=True)


def _root_sum_of_squares(scan: Scan) -> Image:
    """With every sample measured, the modulus of the zero-filled image is the root sum of squares."""
    if any(slab.mask is not None and not is_fully_sampled(slab.mask) for slab in scan.slabs):
        raise InputError("the truth is undersampled k-space. Give a fully sampled scan or an image, or no truth.")
    if not scan.cartesian:
        raise InputError("the truth is on a trajectory. Reconstruct it first, and give that image as the truth.")
    with remarks.collected():
        return reconstruct(scan, "zero-filled", combine="rss")


def _warn_of_flattery(source: Image | Scan, origin: Any) -> None:
    """A source may have already lost the detail that undersampling would lose (Shimron et al., 2022)."""
    effect = "so every score is better than it would be on raw data."
    if _is_jpeg(origin) or any("JPEG" in note for note in source.notes):
        remarks.warn(f"The source is a JPEG. Its compression has already made it sparse, {effect}")
    if (share := _empty_share(source)) > _PADDED_FRACTION:
        remarks.warn(f"The source's k-space is zero-padded: {share:.0%} of it is empty, {effect}")


def _is_jpeg(origin: Any) -> bool:
    if not (isinstance(origin, str | os.PathLike) and Path(origin).is_file()):
        return False
    with Path(origin).open("rb") as file:
        return file.read(len(_JPEG_SIGNATURE)) == _JPEG_SIGNATURE


def _empty_share(source: Image | Scan) -> float:
    """The share of k-space that lies in empty margins, in the middle slice."""
    if isinstance(source, Scan):
        if not source.cartesian:
            return 0
        kspace = source.slabs[len(source.slabs) // 2].samples
    else:
        pixels = arrange(source.image, source.axes, IMAGE_AXES)
        kspace = np.fft.fftshift(np.fft.fft2(pixels[len(pixels) // 2, None, :, pixels.shape[2] // 2]), (2, 3))
    power, filled = squared_modulus(kspace / (np.abs(kspace).max() or 1)).sum((0, 1)), 1.0
    for axis in range(power.ndim):
        profile = np.moveaxis(power, axis, 0).reshape(power.shape[axis], -1).sum(1)
        held = np.flatnonzero(profile > _EMPTY_POWER * np.quantile(profile, 0.75))
        filled *= (np.ptp(held) + 1) / len(profile) if held.size else 1
    return 1 - filled


def in_layout_of(data: Scan | Measurements, source: Image, what: str) -> Array:
    """Axes are matched by name. Where names were only guessed and do not agree, the order of the array decides."""
    shape, source = output_shape(data), beside(data, source) if isinstance(data, Scan) else source
    wanted = {name: length for name, length in zip(data.axes, shape, strict=True) if length > 1}
    given = {name: length for name, length in zip(source.axes, source.image.shape, strict=True) if length > 1}
    if given == wanted:
        return arrange(source.image, source.axes, data.axes)
    if list(given.values()) == list(wanted.values()):
        return source.image.reshape(shape)
    raise InputError(
        f"{what} is {shape_text(source.image.shape)} ({', '.join(source.axes)}), but the image will be "
        f"{shape_text(shape)} ({', '.join(data.axes)}). Give one of that size."
    )
