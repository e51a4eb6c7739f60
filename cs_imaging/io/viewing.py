"""Outputs for the eye: a picture or a contact sheet as PNG or JPEG, a series as a GIF, and a map with a colour bar."""

import io
import math
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Self

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, require_finite
from cs_imaging.data import Image, arrange
from cs_imaging.errors import InputError, shape_text

_STACK = ("time", "contrast", "slice", "z")
_JPEG_QUALITY = 95  # Higher adds bytes and hardly any fidelity.
_LARGEST_SIDE = 65500  # of a JPEG or a GIF
# A GIF counts hundredths of a second, in 16 bits. Browsers play frames that last under two of them much more slowly.
_USUAL_HUNDREDTHS, _FEWEST_HUNDREDTHS, _MOST_HUNDREDTHS = 10, 2, 2**16 - 1
# A scale ends at the second percentile. That of a map ends at _HEADROOM times the first, if that is less.
_PERCENTILES = (90, 99.9)
_HEADROOM = 2
# Small maps are enlarged by a whole factor to this number of rows, so that the colour bar has room for its label.
_LEAST_HEIGHT = 256
_BAR_INCHES = 1.25
_DOTS_PER_INCH = 128  # A power of two, so that the figure has exactly the picture's rows.


@dataclass(frozen=True, eq=False, kw_only=True)
class Quantity(Image):
    """Real values that are derived from an image, such as its phase. Its contrasts are never colours."""

    @classmethod
    def like(cls, image: Image, values: Array, *, picture: bool = False) -> Self:
        """With the image's axes, place and times."""
        layout = {field.name: getattr(image, field.name) for field in fields(Image)}
        return replace(cls(**layout), image=values, picture=picture)


def is_colour(image: Image) -> bool:
    """Whether each frame's contrasts are red, green and blue, and not echoes. An array of integers may add alpha."""
    count, last, kind = _by_frame(image, image.image).shape[1], image.axes[-1] == "contrast", image.image.dtype.kind
    if isinstance(image, Quantity) or kind == "c":
        return False
    if count == 4:
        return last and kind == "u"
    return count == 3 and (image.picture or (last and image.geometry is None))


def write(path: Path, image: Image) -> None:
    """Eight bits, or in a PNG sixteen for an array that has them. All planes are on one scale. A map has a bar."""
    import PIL.Image

    if image.label:
        image = with_colour_bar(image, image.label)
    levels, suffix = _by_frame(image, _grey_levels(image)), path.suffix.lower()
    if is_colour(image):
        levels = np.moveaxis(levels, 1, -1)[:, None]
    buffer = io.BytesIO()  # Into a file, Pillow writes through the descriptor, and misses a full disk.
    if suffix == ".gif":  # It runs through the first axis of the stack. The other planes lie side by side.
        moving = next((axis for axis in range(len(_STACK)) if levels.shape[axis] > 1), 0)
        sheets = map(_contact_sheet, np.split(levels, levels.shape[moving], moving))
        first, *others = (PIL.Image.fromarray(_eight_bits(sheet, "GIF")) for sheet in sheets)
        duration = _gif_milliseconds(image.time_step if _STACK[moving] in ("time", "contrast") else None)
        first.save(buffer, "gif", save_all=True, append_images=others, duration=duration, loop=0)
    elif suffix != ".png":
        sheet = _eight_bits(_contact_sheet(levels), "JPEG")
        PIL.Image.fromarray(sheet).save(buffer, "jpeg", quality=_JPEG_QUALITY, subsampling=0)
    elif levels.dtype == np.uint8:
        PIL.Image.fromarray(_contact_sheet(levels)).save(buffer, "png")
    else:
        import imagecodecs  # Pillow has no 16-bit colour.

        buffer.write(imagecodecs.png_encode(_contact_sheet(levels)))
    path.write_bytes(buffer.getbuffer())


def top_of_scale(image: Image) -> float:
    """The modulus at which the shades end, so that a few pixels do not darken the rest.

    Where a fit fails, as it does in noise, a map has many wild values. Its scale ends sooner.
    """
    moduli = np.abs(image.image[image.image != 0])
    usual, high = np.percentile(moduli, _PERCENTILES) if moduli.size else (1, 1)
    return float(min(high, _HEADROOM * usual) if image.unit else high)


def with_colour_bar(values: Image, label: str) -> Image:
    """All planes side by side, on one scale that starts at zero or is centred on it, as a colour picture."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from matplotlib.figure import Figure

    sheet, top = _contact_sheet(_by_frame(values, values.image)), top_of_scale(values)
    bottom, colours = (-top, "RdBu_r") if sheet.min() < 0 else (0, "inferno")
    shades, zoom = ScalarMappable(Normalize(bottom, top), colours), math.ceil(_LEAST_HEIGHT / len(sheet))
    pixels = shades.to_rgba(sheet, bytes=True).repeat(zoom, 0).repeat(zoom, 1)

    figure = Figure((_BAR_INCHES, len(pixels) / _DOTS_PER_INCH), _DOTS_PER_INCH, facecolor="white")
    bar = figure.add_axes((0.13, 0.06, 0.12, 0.85))
    figure.colorbar(shades, cax=bar, label=label, extend="max" if sheet.max() > top else "neither")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image(image=np.hstack([pixels, canvas.buffer_rgba()])[..., :3], axes=("y", "x", "contrast"), picture=True)


def _by_frame(image: Image, values: Array) -> Array:
    """Values that have the image's shape, as (time, contrast, slice, z, y, x)."""
    return arrange(values, image.axes, (*_STACK, "y", "x"), image.frames)


def _grey_levels(image: Image) -> Array:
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


def _contact_sheet(stack: Array) -> Array:
    """The planes of (time, contrast, slice, z, y, x), grey or with a last axis of colours, in a row or a square."""
    planes = stack.reshape(-1, *stack.shape[len(_STACK) :])
    count, height, width, *colours = planes.shape
    columns = count if count <= 4 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    cells = np.zeros((rows * columns, *planes.shape[1:]), planes.dtype)
    cells[:count] = planes
    return (
        cells.reshape(rows, columns, *planes.shape[1:]).swapaxes(1, 2).reshape(rows * height, columns * width, *colours)
    )


def _eight_bits(pixels: Array, kind: str) -> Array:
    """For JPEG and GIF, which have no more bits, and no alpha."""
    if max(pixels.shape) > _LARGEST_SIDE:
        raise InputError(f"{kind} cannot hold {shape_text(pixels.shape[:2])} pixels. Write .png or .tif instead.")
    pixels = np.rint(pixels / 257).astype(np.uint8) if pixels.dtype == np.uint16 else pixels
    return pixels[..., :3] if pixels.ndim == 3 else pixels


def _gif_milliseconds(time_step: float | None) -> int:
    if not time_step:
        return 10 * _USUAL_HUNDREDTHS
    hundredths = min(max(round(100 * time_step), _FEWEST_HUNDREDTHS), _MOST_HUNDREDTHS)
    if abs(hundredths - 100 * time_step) > 0.5:
        remarks.note(f"The GIF shows each frame for {hundredths / 100:g} s, not for the {time_step:g} s it took.")
    return 10 * hundredths
