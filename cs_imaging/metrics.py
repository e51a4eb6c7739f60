"""Scores of an estimate against the truth, which comes first, as in scikit-image.

The peak, unless `peak=` gives it, is white for a picture and the truth's largest modulus otherwise. A picture is an
8-bit or 16-bit unsigned array (white is 255 or 65535), or a real array on the scale 0 to 1 that is not all black
at 8 bits.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging._arrays import Array, as_floating, norm, require_finite
from cs_imaging.errors import InputError, shape_text

__all__ = ["nrmse", "phase_error", "psnr", "scale_bias", "ssim"]

_WINDOW = 7  # scikit-image's default, so that scores can be compared with published ones


def psnr(truth: ArrayLike, estimate: ArrayLike, *, peak: float | None = None) -> float:
    """The peak signal-to-noise ratio in decibels, over all entries. Complex errors count in full, phase included.

    >>> round(psnr([0.0, 0.5], [0.1, 0.4]), 6)
    20.0
    """
    peak = _peak(truth, peak)
    truth, estimate = _pair(truth, estimate)
    error = norm(estimate - truth) / math.sqrt(truth.size)
    return 20 * math.log10(peak / error) if error else math.inf


def nrmse(truth: ArrayLike, estimate: ArrayLike) -> float:
    """‖estimate − truth‖₂ / ‖truth‖₂."""
    truth, estimate = _pair(truth, estimate)
    error, size = norm(estimate - truth), norm(truth)
    if size == 0:
        return math.inf if error else 0.0
    return error / size


def scale_bias(truth: ArrayLike, estimate: ArrayLike) -> float:
    """How much too bright the estimate is: its least-squares slope against the truth, less 1.

    Complex values count by their moduli.

    >>> round(scale_bias([1.0, 2.0], [0.9, 1.8]), 6)
    -0.1
    """
    truth, estimate = _pair(truth, estimate)
    if np.iscomplexobj(truth):
        truth, estimate = np.abs(truth), np.abs(estimate)
    size = norm(truth)
    return float(np.vdot(truth / size, estimate / size)) - 1 if size else math.nan


def phase_error(truth: ArrayLike, estimate: ArrayLike) -> float:
    """The root mean square of the difference in phase, in degrees, weighted by the truth's squared modulus.

    Where the estimate is zero it has no phase, which counts as a right angle.

    >>> round(phase_error([1, 2j], [3j, -1]), 6)
    90.0
    """
    truth, estimate = _pair(truth, estimate)
    angles = np.where(estimate == 0, np.pi / 2, np.angle(estimate * truth.conj()))
    size = norm(truth)
    return math.degrees(norm(angles * np.abs(truth)) / size) if size else math.nan


def ssim(
    truth: ArrayLike,
    estimate: ArrayLike,
    *,
    peak: float | None = None,
    channel_axis: int | None = None,
    where: ArrayLike | None = None,
) -> float:
    """The mean structural similarity (Wang, Bovik, Sheikh and Simoncelli, 2004), in windows of 7 along each axis.

    Complex images are compared by their moduli. Channels are scored apart and averaged: those along `channel_axis`,
    and along any axis shorter than the window, such as colour. Three long axes are otherwise a volume. `where` is a
    Boolean mask of the pixels to average over; by default, all whose window fits in the image.
    """
    from skimage.metrics import structural_similarity

    peak = _peak(truth, peak)
    pair = np.stack(_pair(truth, estimate)) / peak
    pair = np.abs(pair) if np.iscomplexobj(pair) else pair
    shape = pair.shape[1:]
    if channel_axis is not None and not (-len(shape) <= channel_axis < len(shape) and len(shape) > 1):
        raise InputError(f"an image of shape {shape_text(shape)} cannot have channels along axis {channel_axis}.")
    spatial = [axis for axis in range(len(shape)) if channel_axis is None or axis != channel_axis % len(shape)]
    longest = max((shape[axis] for axis in spatial), default=1)
    window = min(_WINDOW, longest - 1 + longest % 2)
    if window < 3:
        raise InputError(f"an image of shape {shape_text(shape)} is too small to have structure. Use psnr or nrmse.")
    spatial = [axis for axis in spatial if shape[axis] >= window]

    def channels(image: Array) -> Array:
        return np.moveaxis(image, spatial, range(-len(spatial), 0)).reshape(-1, *(shape[axis] for axis in spatial))

    pairs = zip(channels(pair[0]), channels(pair[1]), strict=True)
    scored = (structural_similarity(a, b, win_size=window, data_range=1, full=True) for a, b in pairs)
    if where is None:
        return float(np.mean([mean for mean, _ in scored]))
    if np.shape(where) != shape or not np.any(where):
        raise InputError(f"where must be a mask of {shape_text(shape)} with at least one pixel set.")
    masks = channels(np.asarray(where, bool))
    return float(sum(local[mask].sum() for (_, local), mask in zip(scored, masks, strict=True)) / masks.sum())


def _pair(truth: ArrayLike, estimate: ArrayLike) -> tuple[Array, Array]:
    """Both in double precision. Shapes must agree, since broadcasting would give a wrong score in silence."""
    truth, estimate = as_floating(truth, "the truth"), as_floating(estimate, "the estimate")
    if truth.shape != estimate.shape or truth.size == 0:
        shapes = f"the truth is {shape_text(truth.shape)} and the estimate {shape_text(estimate.shape)}"
        raise InputError(f"{shapes}. Give two images of one shape, with their axes in the same order.")
    require_finite(truth, "the truth")
    require_finite(estimate, "the estimate")
    double = np.result_type(truth.dtype, estimate.dtype, np.float64)
    return truth.astype(double, copy=False), estimate.astype(double, copy=False)


def _peak(truth: ArrayLike, given: float | None) -> float:
    if given is not None:
        if not 0 < given < math.inf:
            raise InputError(f"the peak cannot be {given!r}. Give a value above zero, such as 1 or 255.")
        return float(given)
    truth = np.asarray(truth)
    if truth.dtype.kind == "u" and truth.dtype.itemsize <= 2:
        return float(np.iinfo(truth.dtype).max)
    truth = as_floating(truth, "the truth")
    largest = float(np.abs(truth).max(initial=0))
    picture = not np.iscomplexobj(truth) and 1 / 255 <= largest <= 1 and truth.min() >= 0
    return 1.0 if picture or largest == 0 else largest
