"""The patterns of a single-pixel camera: from a folder, and with the signs that a projector cannot show."""

import re
from pathlib import Path

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, as_floating
from cs_imaging.assembly.arrays.image import on_scale
from cs_imaging.data.stored import Stored, in_memory
from cs_imaging.errors import InputError, shape_text
from cs_imaging.io import formats
from cs_imaging.limits import parsing, require_memory

_PICTURES = (".png", ".bmp", ".tif", ".tiff", ".jpg", ".jpeg", ".webp")
# Two readings are those of a pattern and its inverse if their sums vary by less than this share of their differences.
_STEADY_SUM = 0.5
# Readings were taken with signs if more than this share of them is negative.
_NEGATIVE_SHARE = 0.2
# An image is negative if its readings correlate with those of a white one below minus this.
_SURELY_NEGATIVE = 0.5


def read_folder(folder: Path) -> Stored | None:
    """The folder's pictures as (pattern, y, x), from 0 to 1, in natural order. None if it holds no picture."""
    with parsing(folder, "a folder"):
        files = [file for file in folder.iterdir() if file.suffix.lower() in _PICTURES and file.name[0] != "."]
    if not files:
        return None
    files.sort(key=_natural_order)
    shape = _pattern(files[0]).shape
    require_memory(4 * len(files) * shape[0] * shape[1], f"the {len(files)} patterns in {folder}")
    stack = np.empty((len(files), *shape), np.float32)
    for index, file in enumerate(files):
        if (pattern := _pattern(file)).shape != shape:
            raise InputError(
                f"{file} is {shape_text(pattern.shape)}, but {files[0].name} is {shape_text(shape)}. "
                "Keep only the patterns in that folder."
            )
        stack[index] = pattern
    remarks.note(f"{len(files)} patterns were read in natural order, from {files[0].name} to {files[-1].name}.")
    return in_memory(stack, str(folder), ("contrast", "y", "x"))


def _natural_order(file: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", file.stem.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], file.name


def _pattern(file: Path) -> Array:
    content = formats.read(file, {})[1]
    pixels = next(iter(content.values())).read() if isinstance(content, dict) else getattr(content, "image", np.ones(0))
    if pixels.ndim == 3 and pixels.shape[2] == 3 and (pixels == pixels[..., :1]).all():
        pixels = pixels[..., 0]
    if pixels.ndim != 2:
        raise InputError(f"{file} is not one grey picture, as a pattern is. Keep only the patterns in that folder.")
    return on_scale(pixels)[0]


def signed(readings: Stored, patterns: Stored) -> tuple[Stored, Stored]:
    """Readings and patterns with one row for each other, and with each pair of opposites turned into its difference.

    That takes away any ambient light. Whatever shows no sign of pairs is returned as it is.
    """
    values, shape = as_floating(readings.read().squeeze()), [length for length in patterns.shape if length > 1]
    if hasattr(patterns, "matrix") or "c" in (values.dtype.kind, patterns.dtype.kind) or not values.ndim:
        return readings, patterns
    counts = (len(values), len(values) / 2, len(values) * 2)
    last = len(shape) == 3 and shape[0] not in counts and shape[2] in counts
    if len(shape) < 2 or shape[-1 if last else 0] not in counts or values.shape[-1] > values.shape[0]:
        return readings, patterns
    stack = np.moveaxis(patterns.read().squeeze(), -1 if last else 0, 0)
    found = _differences(values, stack, are_pictures=patterns.axes is not None or stack.dtype.kind in "bu")
    return (
        (readings, patterns)
        if found is None
        else (in_memory(found[0], readings.name), in_memory(found[1], patterns.name))
    )


def _differences(values: Array, stack: Array, are_pictures: bool) -> tuple[Array, Array] | None:
    if len(values) <= len(stack) and (halves := _opposite_patterns(stack)):
        differences = stack[halves[0]].astype(np.float32) - stack[halves[1]]
        if len(values) < len(stack):
            remarks.note("Each reading was taken to be the difference between a pattern's and its inverse's.")
            return _with_positive_light(values, differences), differences
        remarks.note("The patterns come in pairs of opposites, and each pair's readings were subtracted.")
        signed_values = _with_positive_light(values[halves[0]] - values[halves[1]], differences)
        if differences.reshape(len(differences), -1).sum(1).any():
            return signed_values, differences
        # No difference sees the image's mean, so the sum of a pair must tell it.
        return np.concatenate([signed_values, [values.mean(0)]]), np.concatenate([differences, [stack.mean(0)]])
    if len(values) == 2 * len(stack) or values.shape == (len(stack), 2):
        if (halves := _opposite_readings(values := values.ravel() if len(values) == len(stack) else values)) is None:
            return None
        remarks.note("Each pattern has two readings, which were taken to be its own and its inverse's, and subtracted.")
        return _with_positive_light(values[halves[0]] - values[halves[1]], _with_signs(stack)), _with_signs(stack)
    if len(values) == len(stack) and are_pictures and stack.min() == 0 and np.mean(values < 0) > _NEGATIVE_SHARE:
        remarks.note("Many readings are negative, so black in the patterns was taken to stand for −1.")
        return values, _with_signs(stack)
    return None


def _pairings(count: int) -> list[tuple[slice, slice]]:
    """Opposites follow each other, or all inverses follow all patterns."""
    return [] if count % 2 or count < 4 else [(np.s_[::2], np.s_[1::2]), (np.s_[: count // 2], np.s_[count // 2 :])]


def _opposite_patterns(stack: Array) -> tuple[slice, slice] | None:
    for first, second in _pairings(len(stack)):
        white = float(stack[first].flat[0]) + float(stack[second].flat[0])
        pairs = zip(stack[first], stack[second], strict=True)
        if white > 0 and all(np.allclose(one.astype(float) + other, white, rtol=0.005) for one, other in pairs):
            return first, second
    return None


def _opposite_readings(values: Array) -> tuple[slice, slice] | None:
    def spread(series: Array) -> float:
        return float(np.median(np.abs(series - np.median(series, 0))))

    for first, second in _pairings(len(values)):
        if spread(values[first] + values[second]) < _STEADY_SUM * spread(values[first] - values[second]):
            return first, second
    return None


def _with_signs(stack: Array) -> Array:
    """Each pattern less its inverse."""
    return stack if stack.min() < 0 else 2 * stack.astype(np.float32) - float(stack.max())


def _with_positive_light(values: Array, patterns: Array) -> Array:
    """The pairs' order may be the other way round in the readings, which would give a negative image."""
    flat = patterns.reshape(len(patterns), -1).sum(1)
    if np.sum(flat @ values) >= -_SURELY_NEGATIVE * np.linalg.norm(flat) * np.linalg.norm(values):
        return values
    remarks.note("The image would be negative, so each pair was subtracted the other way round.")
    return -values
