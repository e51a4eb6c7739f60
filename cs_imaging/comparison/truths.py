"""The image that estimates are scored against, and the ways in which it can flatter them."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from cs_imaging import io
from cs_imaging._arrays import Array, squared_modulus
from cs_imaging.assembly.arrays.companions import beside
from cs_imaging.comparison.scores import Truth
from cs_imaging.data import Image, Measurements, Scan, arrange
from cs_imaging.data.axes import IMAGE_AXES
from cs_imaging.errors import InputError, shape_text
from cs_imaging.imaging import reconstruct
from cs_imaging.imaging.description import output_shape
from cs_imaging.imaging.error_map import object_mask
from cs_imaging.imaging.simulation import is_fully_sampled, on_unit_scale

_JPEG_SIGNATURE = b"\xff\xd8\xff"
# A frequency is empty if its power is below _EMPTY_POWER × the upper quartile along its axis. Noise stays above it.
_EMPTY_POWER = 1e-6
# K-space counts as zero-padded when this fraction of it is empty. A line or two at the edge flatter nobody.
_PADDED_FRACTION = 0.05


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
    """The truth in the layout and on the scale of the data's image. `origin` is its file, if it has one."""
    warnings = _flattery(source, origin)
    if isinstance(source, Scan):
        source, against = _root_sum_of_squares(source), "the full scan's root sum of squares"
    else:
        against = "the truth"
        if isinstance(data, Measurements) and data.kind not in ("matrix", "operator"):
            source = on_unit_scale(source)
    pixels = arrange(in_layout_of(data, source, "the truth"), data.axes, IMAGE_AXES)
    largest = float(np.abs(pixels).max()) or 1.0
    if isinstance(data, Scan):
        note = (
            f"Scores compare the magnitude, times one least-squares factor, with {against}, inside the object. "
            "The peak is its largest value. The scale bias is that of the magnitude with no factor."
        )
        values = pixels if pixels.imag.any() else np.abs(pixels)  # BART stores a magnitude as complex numbers too.
        relative = data.coils > 1 and np.iscomplexobj(values)
        notes = (note, *["The phase error leaves out the smooth phase that depends on the coil maps."] * relative)
        return Truth(values, object_mask(np.abs(pixels)), largest, True, relative, notes, warnings)
    note = f"Scores compare every pixel with {against}. The peak is {1 if source.picture else 'its largest modulus'}."
    return Truth(pixels, peak=1.0 if source.picture else largest, is_image=True, notes=(note,), warnings=warnings)


def _root_sum_of_squares(scan: Scan) -> Image:
    """With every sample measured, the modulus of the zero-filled image is the root sum of squares."""
    if any(slab.mask is not None and not is_fully_sampled(slab.mask) for slab in scan.slabs):
        raise InputError("the truth is undersampled k-space. Give a fully sampled scan or an image, or no truth.")
    if not scan.cartesian:
        raise InputError("the truth is on a trajectory. Reconstruct it first, and give that image as the truth.")
    return reconstruct(scan, "zero-filled", combine="rss")


def _flattery(source: Image | Scan, origin: Any) -> tuple[str, ...]:
    """Warnings for a source that has already lost the detail which undersampling would lose (Shimron et al., 2022)."""
    effect = "so every score is better than it would be on raw data."
    warnings = []
    if _is_jpeg(origin) or any("JPEG" in note for note in source.notes):
        warnings.append(f"The source is a JPEG. Its compression has already made it sparse, {effect}")
    if (share := _empty_share(source)) > _PADDED_FRACTION:
        warnings.append(f"The source's k-space is zero-padded: {share:.0%} of it is empty, {effect}")
    return tuple(warnings)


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
