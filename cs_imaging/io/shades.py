"""An image as it is shown: in colour or not, on one scale, with its planes side by side."""

import math
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from cs_imaging._arrays import Array, require_finite
from cs_imaging.data import Image, arrange

_WITH_TIME = ("time", "contrast", "slice", "z", "y", "x")


@dataclass(frozen=True, eq=False, kw_only=True)
class Quantity(Image):
    """Real values that are derived from an image, such as its phase. Its contrasts are never colours."""

    @classmethod
    def like(cls, image: Image, values: Array, *, picture: bool = False) -> Self:
        """With the image's axes, place and times."""
        layout = {field.name: getattr(image, field.name) for field in fields(Image)}
        return replace(cls(**layout), image=values, picture=picture)


def by_frame(image: Image, values: Array) -> Array:
    """Values that have the image's shape, as (time, contrast, slice, z, y, x)."""
    return arrange(values, image.axes, _WITH_TIME, image.frames)


def is_colour(image: Image) -> bool:
    """Whether each frame's contrasts are red, green and blue, and not echoes. An array of integers may add alpha."""
    count, last, kind = by_frame(image, image.image).shape[1], image.axes[-1] == "contrast", image.image.dtype.kind
    if isinstance(image, Quantity) or kind == "c":
        return False
    if count == 4:
        return last and kind == "u"
    return count == 3 and (image.picture or (last and image.geometry is None))


def shown(image: Image) -> Array:
    """Unsigned integers as (time, contrast, slice, z, y, x), and a further axis if the contrasts are colours."""
    shades = by_frame(image, _shades(image))
    return np.moveaxis(shades, 1, -1)[:, None] if is_colour(image) else shades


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


def in_eight_bits(pixels: Array) -> Array:
    """For a format that has no more, and no alpha."""
    pixels = np.rint(pixels / 257).astype(np.uint8) if pixels.dtype == np.uint16 else pixels
    return pixels[..., :3] if pixels.ndim == 3 else pixels


def contact_sheet(planes: Array) -> Array:
    """Planes (n, y, x), or (n, y, x, colour), in a row or a square."""
    count, height, width, *colours = planes.shape
    columns = count if count <= 4 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    cells = np.zeros((rows * columns, *planes.shape[1:]), planes.dtype)
    cells[:count] = planes
    return (
        cells.reshape(rows, columns, *planes.shape[1:]).swapaxes(1, 2).reshape(rows * height, columns * width, *colours)
    )
