"""A picture of which a mask says what was measured: inpainting and demosaicing."""

from dataclasses import replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape, require_finite
from cs_imaging.assembly.arrays import image
from cs_imaging.assembly.arrays.named import visible_shape
from cs_imaging.assembly.cameras import sensing
from cs_imaging.data import Measurements
from cs_imaging.data.stored import Stored, in_memory
from cs_imaging.errors import InputError
from cs_imaging.operators import Mask

# A colour mask up to this size is one tile of a filter array. X-Trans has 6×6.
_LARGEST_TILE = 8
# K-space that lost its imaginary part is negative in about half its samples, and a picture in fewer than this share.
_NEGATIVE_SHARE = 0.25


def is_picture(stored: Stored) -> bool:
    """Whether an array that comes with a mask holds pixels, and not k-space."""
    if stored.dtype.kind == "c":
        return False
    values = stored.read()
    return bool(np.count_nonzero(values < 0) < _NEGATIVE_SHARE * np.count_nonzero(values))


def read(stored: Stored, mask: Stored, axes: tuple[str, ...] | None) -> Measurements:
    """Whatever the picture holds where it was not measured, NaN too, is ignored."""
    pixels, marks = stored.read(), _marks(mask)
    if pixels.ndim == 2 and _is_filter_array(marks):  # a sensor's raw mosaic
        pixels = np.repeat(pixels[..., None], 3, axis=2)
        stored, axes = in_memory(pixels, stored.name, ("y", "x", "contrast")), None
    names = image.read(replace(in_memory(np.zeros_like(pixels, bool), stored.name), axes=stored.axes), axes)
    pixels = pixels.reshape(names.image.shape)
    measured = _fitted(marks, pixels.shape, names.axes)
    if measured is None:
        raise InputError(
            f"the mask {mask.name} ({visible_shape(mask)}) does not fit the picture {stored.name} "
            f"({visible_shape(stored)}). Give a mask of its size, white where it was measured."
        )
    require_finite(pixels[measured], f"the measured pixels of {stored.name}")
    _warn_if_inverted(pixels, measured, mask.name)
    values, picture = image.on_scale(pixels[measured])
    remarks.note(
        *names.notes, f"The mask marks {measured.mean():.1%} of the picture as measured. The rest is filled in."
    )
    return replace(sensing.with_operator(values, Mask(measured), names.axes), picture=picture)


def _marks(mask: Stored) -> Array:
    values = mask.read()
    require_finite(values, f"the mask {mask.name}")
    if not values.any():
        raise InputError(f"the mask {mask.name} is zero everywhere. Mark the measured pixels in white.")
    if np.ptp(values[values != 0].astype(float)):
        raise InputError(
            f"the mask {mask.name} holds more than two values. Use black for missing and white for measured, "
            "with a hard brush, and save it as PNG."
        )
    return values.squeeze() != 0


def _is_filter_array(marks: Array) -> bool:
    return marks.shape[2:] == (3,) and marks.sum(2).max() == 1


def _fitted(marks: Array, shape: Shape, axes: tuple[str, ...]) -> Array | None:
    """The marks in the picture's shape. All channels may share them."""
    if _is_filter_array(marks) and max(marks.shape) <= _LARGEST_TILE and shape[2:] == (3,):
        return marks[np.ix_(np.arange(shape[0]) % marks.shape[0], np.arange(shape[1]) % marks.shape[1])]
    for shared in (), ("contrast",), ("contrast", "time"), ("contrast", "time", "slice", "z"):
        own = [1 if name in shared else length for name, length in zip(axes, shape, strict=True)]
        if marks.shape == tuple(length for length in own if length > 1):
            return np.broadcast_to(marks.reshape(own), shape)
    return None


def _warn_if_inverted(pixels: Array, measured: Array, name: str) -> None:
    """Other programs mark the holes. Those are usually painted in one shade, and a picture is not."""
    kept, others = pixels[measured], pixels[~measured]
    if len(np.unique(kept)) <= min(pixels.shape[-1], 3) < len(np.unique(others[np.isfinite(others)])):
        remarks.warn(
            f"The pixels that {name} marks as measured are all alike, and the others are not. "
            "If it marks the holes, invert it: white means measured."
        )
