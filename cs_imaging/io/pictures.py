"""PNG and JPEG: grey or RGB pixels in, and a picture or a contact sheet out."""

import math
import warnings
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import PIL.Image
from PIL import ExifTags, JpegImagePlugin, PngImagePlugin

from cs_imaging._arrays import Array, require_finite
from cs_imaging.data import Image, arrange
from cs_imaging.errors import InputError, shape_text
from cs_imaging.io.limits import parsing, require_expansion, require_memory
from cs_imaging.io.stored import Stored, in_memory
from cs_imaging.io.streams import created

_JPEG_QUALITY = 95  # Higher adds bytes and hardly any fidelity.
_JPEG_LARGEST_SIDE = 65500
_PNG_DEPTH_AND_TYPE = slice(24, 26)
_PNG_DEEP_COLOUR = (b"\x10\x02", b"\x10\x04", b"\x10\x06")  # Pillow would keep only 8 of their 16 bits.


def read(path: Path) -> dict[str, Stored]:
    with parsing(path, "a picture"), path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        head = file.read(32)
        file.seek(0)
        png = head.startswith(b"\x89PNG")
        picture: Any = (PngImagePlugin.PngImageFile if png else JpegImagePlugin.JpegImageFile)(file)
        deep = png and head[_PNG_DEPTH_AND_TYPE] in _PNG_DEEP_COLOUR
        size = picture.width * picture.height * len(picture.getbands()) * (2 if deep else 1)
        require_expansion(size, path.stat().st_size, str(path))
        require_memory(4 * size, str(path))
        if png and picture.n_frames > 1:
            raise InputError(f"{path} is an animation of {picture.n_frames} frames. Save them as a TIFF stack.")
        pixels = _deep_pixels(path) if deep else _pixels(picture)
        pixels = upright(pixels, picture.getexif().get(ExifTags.Base.Orientation), 0, 1)
    return {"": in_memory(pixels, str(path), ("y", "x", "contrast")[: pixels.ndim])}


def _pixels(picture: Any) -> Array:
    if picture.mode in ("1", "L", "I;16"):
        return np.asarray(picture)
    if picture.mode == "LA":
        return np.asarray(picture)[..., 0]
    colours = np.asarray(picture.convert("RGB"))
    return grey_if_colourless(colours) if picture.mode == "P" else colours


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


def is_colour(image: Image) -> bool:
    """Whether the contrasts are red, green and blue, and not echoes. An array of integers may add alpha."""
    count = dict(zip(image.axes, image.image.shape, strict=True)).get("contrast", 1)
    last, kind = image.axes[-1] == "contrast", image.image.dtype.kind
    if count == 4:
        return last and kind == "u"
    return count == 3 and kind != "c" and (image.picture or (last and image.geometry is None))


def write(path: Path, image: Image) -> None:
    """Eight bits, or sixteen for an array that has them. Several planes make a contact sheet, on one scale."""
    colour = is_colour(image)
    order = ("slice", "z", "y", "x", "contrast") if colour else ("contrast", "slice", "z", "y", "x")
    planes = arrange(_shades(image), image.axes, order)
    pixels = _contact_sheet(planes.reshape(-1, *planes.shape[-3 if colour else -2 :]))
    with created(path) as file:
        if path.suffix.lower() != ".png":
            _write_jpeg(file, pixels)
        elif pixels.dtype == np.uint16:
            import imagecodecs

            file.write(imagecodecs.png_encode(pixels))
        else:
            PIL.Image.fromarray(pixels).save(file, "PNG")


def _write_jpeg(file: BinaryIO, pixels: Array) -> None:
    if max(pixels.shape) > _JPEG_LARGEST_SIDE:
        raise InputError(f"JPEG cannot hold {shape_text(pixels.shape[:2])} pixels. Write .png or .tif instead.")
    pixels = np.rint(pixels / 257).astype(np.uint8) if pixels.dtype == np.uint16 else pixels
    picture = PIL.Image.fromarray(pixels[..., :3] if pixels.ndim == 3 else pixels)
    picture.save(file, "JPEG", quality=_JPEG_QUALITY, subsampling=0)


def _shades(image: Image) -> Array:
    """A picture keeps its scale. Otherwise white is the largest value, and black is zero or the lowest below it."""
    values = image.image
    if values.dtype.kind == "u" and values.itemsize <= 2:
        return values.astype(values.dtype.newbyteorder("="), copy=False)
    values = np.abs(values) if np.iscomplexobj(values) else values.astype(np.result_type(values.dtype, np.float32))
    require_finite(values, "the image")
    if not image.picture:
        values -= min(values.min(), 0)
        values /= values.max() or 1
    return np.rint(values.clip(0, 1) * 255).astype(np.uint8)


def _contact_sheet(planes: Array) -> Array:
    count, height, width, *colours = planes.shape
    columns = count if count <= 4 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    cells = np.zeros((rows * columns, *planes.shape[1:]), planes.dtype)
    cells[:count] = planes
    return (
        cells.reshape(rows, columns, *planes.shape[1:]).swapaxes(1, 2).reshape(rows * height, columns * width, *colours)
    )
