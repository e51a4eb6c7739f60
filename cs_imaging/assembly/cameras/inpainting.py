"""A picture of which a mask says what was measured: inpainting and demosaicing."""

from dataclasses import replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape, require_finite
from cs_imaging.assembly.arrays import cartesian, companions, image, pairs
from cs_imaging.assembly.arrays.named import visible_shape
from cs_imaging.assembly.cameras import sensing
from cs_imaging.data import Measurements
from cs_imaging.data.stored import Stored, in_memory
from cs_imaging.errors import InputError, shape_text
from cs_imaging.operators import Mask

# A colour mask up to this size is one tile of a filter array. X-Trans has 6×6.
_LARGEST_TILE = 8
# About half of the real or imaginary parts of k-space are negative, and surely more than this fraction.
_MIN_NEGATIVE_FRACTION = 0.25


def is_picture(stored: Stored, axes: tuple[str, ...] | None = None) -> bool:
    """Whether an array that comes with a mask holds pixels, and not k-space. Pixels may have either sign."""
    if stored.dtype.kind == "c":
        return False
    values = stored.read()
    if np.count_nonzero(values < 0) < _MIN_NEGATIVE_FRACTION * np.count_nonzero(values):
        return True
    may_be_complex = pairs.pair_axis(stored) is not None and len(axes or ()) < values.ndim
    return not may_be_complex and cartesian.holds_image(cartesian.likely_axes(stored, axes))


def read(stored: Stored, mask: Stored, axes: tuple[str, ...] | None) -> Measurements:
    """Whatever the picture holds where it was not measured, NaN too, is ignored."""
    pixels = stored.read()
    if pixels.ndim == 2 and _is_filter_array(_marks(mask)):  # a sensor's raw mosaic
        pixels = np.repeat(pixels[..., None], 3, axis=2)
        stored, axes = in_memory(pixels, stored.name, ("y", "x", "contrast")), None
    names = image.read(replace(in_memory(np.zeros_like(pixels, bool), stored.name), axes=stored.axes), axes)
    pixels = pixels.reshape(names.image.shape)
    measured = pixel_mask(mask, pixels.shape, names.axes)
    require_finite(pixels[measured], f"the measured pixels of {stored.name}")
    _warn_if_inverted(pixels, measured, mask.name)
    values, picture = image.on_scale(pixels[measured])
    remarks.note(
        *names.notes, f"The mask marks {measured.mean():.1%} of the picture as measured. The rest is filled in."
    )
    return replace(sensing.with_operator(values, Mask(measured), names.axes), picture=picture)


def pixel_mask(mask: Stored, shape: Shape, axes: tuple[str, ...]) -> Array:
    """The mask as booleans in the picture's shape. It may be shared by the channels, one tile, or one value a row."""
    marks = _marks(mask)
    if _is_filter_array(marks) and max(marks.shape) <= _LARGEST_TILE and shape[2:] == (3,):
        return marks[np.ix_(np.arange(shape[0]) % marks.shape[0], np.arange(shape[1]) % marks.shape[1])]
    shareable = ("contrast", "time", "slice", "z", "x")
    for count in range(len(shareable) + 1):
        own = [1 if name in shareable[:count] else length for name, length in zip(axes, shape, strict=True)]
        if marks.shape == tuple(length for length in own if length > 1):
            return np.broadcast_to(marks.reshape(own), shape)
    raise InputError(
        f"the mask {mask.name} ({visible_shape(mask)}) does not fit the picture ({shape_text(shape)}). "
        "Give a mask of its size, white where it was measured."
    )


def _marks(mask: Stored) -> Array:
    if not (marked := companions.marks(mask.read(), mask.name)).any():
        raise InputError(f"the mask {mask.name} is zero everywhere. Mark the measured pixels in white.")
    return marked.squeeze()


def _is_filter_array(marks: Array) -> bool:
    return marks.shape[2:] == (3,) and marks.sum(2).max() == 1


def _warn_if_inverted(pixels: Array, measured: Array, name: str) -> None:
    """Other programs mark the holes. Those are usually painted in one shade, and a picture is not."""
    kept, others = pixels[measured], pixels[~measured]
    if len(np.unique(kept)) <= min(pixels.shape[-1], 3) < len(np.unique(others[np.isfinite(others)])):
        remarks.warn(
            f"The pixels that {name} marks as measured are all alike, and the others are not. "
            "If it marks the holes, invert it: white means measured."
        )
