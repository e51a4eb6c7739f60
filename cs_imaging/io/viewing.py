"""Outputs for the eye: a picture or a contact sheet as PNG or JPEG, and a series as an animated GIF."""

from pathlib import Path
from typing import Any

import imageio.v3 as imageio
import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.data import Image
from cs_imaging.errors import InputError, shape_text
from cs_imaging.io.shades import contact_sheet, in_eight_bits, shown
from cs_imaging.io.streams import created

_JPEG_QUALITY = 95  # Higher adds bytes and hardly any fidelity.
_LARGEST_SIDE = 65500  # of a JPEG or a GIF
# A GIF counts hundredths of a second, in 16 bits. Browsers play frames that last under two of them much more slowly.
_USUAL_HUNDREDTHS, _FEWEST_HUNDREDTHS, _MOST_HUNDREDTHS = 10, 2, 2**16 - 1
_STACKING_AXES = 4  # time, contrast, slice and z


def write(path: Path, image: Image) -> None:
    """Eight bits, or in a PNG sixteen for an array that has them. All planes are on one scale."""
    shades, suffix = shown(image), path.suffix.lower()
    if suffix == ".gif":
        content = _animation(shades, image.time_step)
    elif suffix == ".png":
        content = _png(_sheet(shades))
    else:
        content = _encoded(_narrowed(_sheet(shades), "JPEG"), ".jpg", quality=_JPEG_QUALITY, subsampling=0)
    with created(path) as file:
        file.write(content)


def _sheet(shades: Array) -> Array:
    return contact_sheet(shades.reshape(-1, *shades.shape[_STACKING_AXES:]))


def _png(pixels: Array) -> bytes:
    if pixels.dtype == np.uint8:
        return _encoded(pixels, ".png")
    import imagecodecs  # Pillow has no deep colour.

    return bytes(imagecodecs.png_encode(pixels))


def _animation(shades: Array, time_step: float | None) -> bytes:
    """It runs through time, or else through the contrasts, the slices or z. The other planes lie side by side."""
    moving = next((axis for axis in range(_STACKING_AXES) if shades.shape[axis] > 1), 0)
    frames = np.stack([_narrowed(_sheet(frame), "GIF") for frame in np.split(shades, shades.shape[moving], moving)])
    hundredths = _USUAL_HUNDREDTHS
    if time_step and moving < 2:
        hundredths = min(max(round(100 * time_step), _FEWEST_HUNDREDTHS), _MOST_HUNDREDTHS)
        if abs(hundredths - 100 * time_step) > 0.5:
            remarks.note(f"The GIF shows each frame for {hundredths / 100:g} s, not for the {time_step:g} s it took.")
    return _encoded(frames, ".gif", is_batch=True, duration=10 * hundredths, loop=0)


def _narrowed(pixels: Array, kind: str) -> Array:
    if max(pixels.shape) > _LARGEST_SIDE:
        raise InputError(f"{kind} cannot hold {shape_text(pixels.shape[:2])} pixels. Write .png or .tif instead.")
    return in_eight_bits(pixels)


def _encoded(pixels: Array, suffix: str, **options: Any) -> bytes:
    return imageio.imwrite("<bytes>", pixels, plugin="pillow", extension=suffix, **options)
