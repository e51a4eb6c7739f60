"""PNG, JPEG, BMP and WebP as inputs: grey or RGB pixels, at their full depth and upright."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image

from cs_imaging._arrays import Array
from cs_imaging.data.stored import Stored, in_memory
from cs_imaging.errors import InputError
from cs_imaging.limits import parsing, require_expansion, require_memory

_FORMATS = ("PNG", "JPEG", "BMP", "WEBP")
_PNG_DEPTH_AND_TYPE = slice(24, 26)
_PNG_DEEP_COLOUR = (b"\x10\x02", b"\x10\x04", b"\x10\x06")  # Pillow would keep only 8 of their 16 bits.


def read(path: Path) -> dict[str, Stored]:
    with parsing(path, "a picture"), path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        deep = file.read(32)[_PNG_DEPTH_AND_TYPE] in _PNG_DEEP_COLOUR
        Image.open(file, formats=_FORMATS).verify()  # Decoding a PNG looks at no checksum of the pixels.
        picture = Image.open(file, formats=_FORMATS)
        deep &= picture.format == "PNG"
        size = picture.width * picture.height * len(picture.getbands()) * (2 if deep else 1)
        require_expansion(size, path.stat().st_size, str(path))
        require_memory(4 * size, str(path))
        if (frames := getattr(picture, "n_frames", 1)) > 1:
            raise InputError(f"{path} is an animation of {frames} frames. Save them as a TIFF stack.")
        pixels = _deep_pixels(path) if deep else _pixels(picture)
        pixels = upright(pixels, picture.getexif().get(ExifTags.Base.Orientation), 0, 1)
    return {"": in_memory(pixels, str(path), ("y", "x", "contrast")[: pixels.ndim])}


def _pixels(picture: Any) -> Array:
    if picture.mode in ("1", "L", "I;16"):
        return np.asarray(picture)
    if picture.mode == "LA":
        return np.asarray(picture)[..., 0]
    colours = np.asarray(picture.convert("RGB"))
    has_no_grey = picture.mode == "P" or picture.format == "WEBP"
    return grey_if_colourless(colours) if has_no_grey else colours


def _deep_pixels(path: Path) -> Array:
    import imagecodecs

    pixels = imagecodecs.png_decode(path.read_bytes())
    return pixels[..., :3] if pixels.shape[-1] > 2 else pixels[..., 0]


def grey_if_colourless(colours: Array) -> Array:
    return colours[..., 0] if (colours == colours[..., :1]).all() else colours


def upright(pixels: Array, orientation: object, y: int, x: int) -> Array:
    """Apply the EXIF or TIFF orientation to the axes `y` and `x`."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(y, x)
    if orientation in (3, 4, 7, 8):
        pixels = np.flip(pixels, y)
    return np.flip(pixels, x) if orientation in (2, 3, 6, 7) else pixels
