"""BART's pair of files: sizes as text in .hdr, and column-major complex64 in .cfl."""

import codecs
import math
import os
import re
from pathlib import Path

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging.data import Image, arrange
from cs_imaging.errors import InputError, shape_text
from cs_imaging.io.limits import parsing, size_text
from cs_imaging.io.stored import FileState, OnDisk, Stored

_TYPE = np.dtype("<c8")
_DIMENSIONS = 16
# After space, coils and map sets come echoes, coefficients and times, and from here on slices, averages and batches.
_FIRST_CONTRAST, _FIRST_SLICE = 5, 13
_HEADER_BYTES = 2**16


def is_named(path: Path) -> bool:
    """Whether this is `x.cfl`, `x.hdr`, or the `x` of a pair."""
    if path.suffix.lower() in (".cfl", ".hdr"):
        return True
    return bool(path.name) and not os.path.isfile(path) and any(map(os.path.isfile, pair(path)))  # noqa: PTH113


def pair(path: Path) -> tuple[Path, Path]:
    """The files of the values and of the header. An existing one may have its suffix in capitals."""
    stem = path.with_suffix("") if path.suffix.lower() in (".cfl", ".hdr") else path

    def named(suffix: str) -> Path:
        if path.suffix.lower() == suffix:
            return path
        usual, capitals = Path(f"{stem}{suffix}"), Path(f"{stem}{suffix.upper()}")
        return capitals if os.path.exists(capitals) and not os.path.exists(usual) else usual  # noqa: PTH110

    return named(".cfl"), named(".hdr")


def read(path: Path, axes: tuple[str, ...] | None = None) -> dict[str, Stored]:
    """With the user's `axes` the array has the header's shape. Otherwise BART's conventions name and merge its axes."""
    values, header = pair(path)
    with parsing(path, "a BART array"):
        for part in (values, header):
            if not part.is_file():
                raise InputError(f"{part} does not exist, and BART data is a pair of .cfl and .hdr. Check the name.")
        sizes, file = _sizes(header), FileState.of(values)
    if file.size > (claimed := math.prod(sizes) * _TYPE.itemsize):
        raise InputError(
            f"{values} holds {size_text(file.size)}, more than the {size_text(claimed)} that {header.name} describes. "
            "Use the header that was written with it."
        )
    merged = (*sizes[:_FIRST_CONTRAST], math.prod(sizes[_FIRST_CONTRAST:_FIRST_SLICE]), math.prod(sizes[_FIRST_SLICE:]))
    shape, names = (sizes, None) if axes else (merged, _names(merged))
    array = OnDisk(
        name=str(values), shape=shape, dtype=_TYPE, axes=names, cfl_shape=sizes, file=file, column_major=True
    )
    return {"": array}


def _sizes(header: Path) -> Shape:
    with header.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    text = head.decode(
        "utf-16" if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig", "replace"
    )
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    titles = [number for number, line in enumerate(lines) if re.fullmatch(r"#\s*dimensions", line, re.IGNORECASE)]
    line = next((line for line in lines[titles[0] if titles else 0 :] if not line.startswith("#")), "")
    words = line.split()
    if len(titles) > 1 or not words or not all(re.fullmatch(r"0*[1-9][0-9]{0,17}", word) for word in words):
        raise InputError(
            f"{header} is not a BART header: one line '# Dimensions', then whole sizes above zero with spaces "
            "between them. Correct it, or export the data again."
        )
    sizes = tuple(int(word.lstrip("0")) for word in words)
    if max(sizes[_DIMENSIONS:], default=1) > 1:
        raise InputError(f"{header} lists {len(sizes)} sizes, and BART has {_DIMENSIONS}. Export the data again.")
    return (sizes + (1,) * _DIMENSIONS)[:_DIMENSIONS]


def _names(shape: Shape) -> tuple[str | None, ...]:
    """A volume is x, y, z. A plane is rows and columns, in whichever two of those axes it lies."""
    space = iter("xyz" if min(shape[:3]) > 1 else "yx")
    others = zip(("coil", "set", "contrast", "slice"), shape[3:], strict=True)
    return (
        *(next(space) if size > 1 else None for size in shape[:3]),
        *(name if size > 1 else None for name, size in others),
    )


def write(values: Path, header: Path, image: Image) -> None:
    array, sizes = _laid_out(image)
    with np.errstate(over="raise"):
        try:
            stored = np.ascontiguousarray(array.T, _TYPE)
        except FloatingPointError as error:
            raise InputError("the image is too large for BART's single precision. Write .npy instead.") from error
    values.write_bytes(stored.reshape(-1).view(np.uint8).data)
    header.write_bytes(f"# Dimensions\n{shape_text(sizes).replace('×', ' ')}\n".encode())


def _laid_out(image: Image) -> tuple[Array, Shape]:
    """An image that came from BART goes back to the dimensions that it came from."""
    if image.cfl_shape and math.prod(image.cfl_shape) == image.image.size:
        return image.image, image.cfl_shape
    volume = dict(zip(image.axes, image.image.shape, strict=True)).get("z", 1) > 1
    array = arrange(image.image, image.axes, (*("xyz" if volume else "yxz"), "contrast", "slice"))
    sizes = [1] * _DIMENSIONS
    sizes[:3], sizes[_FIRST_CONTRAST], sizes[_FIRST_SLICE] = array.shape[:3], *array.shape[3:]
    return array, tuple(sizes)
