"""A folder of pictures as the patterns of a single-pixel camera."""

import re
from pathlib import Path

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.assembly.arrays.image import on_scale
from cs_imaging.data.stored import Stored, in_memory
from cs_imaging.errors import InputError, shape_text
from cs_imaging.io import formats
from cs_imaging.limits import parsing, require_memory


def read_folder(folder: Path) -> Stored | None:
    """The folder's pictures as (pattern, y, x), from 0 to 1, in natural order. None if it holds no picture."""
    with parsing(folder, "a folder"):
        files = sorted(formats.pictures_in(folder), key=_natural_order)
    if not files:
        return None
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
