"""TIFF: pictures, bands and stacks, at their full depth."""

import io
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from cs_imaging._arrays import Array
from cs_imaging.data import Image, arrange
from cs_imaging.data.stored import Stored, in_memory
from cs_imaging.errors import InputError, shape_text
from cs_imaging.io.pictures import grey_if_colourless, upright
from cs_imaging.io.viewing import is_colour
from cs_imaging.limits import parsing, require_expansion, require_memory, require_stored

# tifffile's letters for axes. S counts the samples of a pixel, and R regions.
_LETTERS = {"slice": "R", "time": "T", "contrast": "C", "z": "Z", "y": "Y", "x": "X"}
_NAMES = {letter: name for name, letter in _LETTERS.items()} | dict.fromkeys("STE", "contrast")
_SECONDS = {"s": 1, "sec": 1, "ms": 1e-3, "msec": 1e-3, "µs": 1e-6, "min": 60, "h": 3600}
_MOST_BANDS = 16  # More plain pages are a volume.
_ALPHA = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)


def read(path: Path) -> dict[str, Stored]:
    """Each series of pages. Several are named `series1`, `series2` and so on."""
    # OME and Micro-Manager descriptions may name other files, which are not followed.
    alone: dict[str, Any] = {"_multifile": False, "is_mmstack": False, "is_ndtiff": False}
    with parsing(path, "TIFF"), _logged_damage_raised(), tifffile.TiffFile(path, **alone) as file:
        series = [each for each in file.series if not each.keyframe.is_reduced] or file.series[:1]
        if len(series) > 1 and len({(each.shape, each.dtype, len(each)) for each in series}) == 1 == len(series[0]):
            series = [_stacked(series)]  # Pages that were appended one by one.
        size = sum(math.prod(each.shape) * each.dtype.itemsize for each in series)
        require_expansion(size, file.filehandle.size, str(path))
        require_memory(2 * size, str(path))
        if len(series) == 1:
            return {"": _array(series[0], str(path), _time_step(file))}
        return {f"series{number}": _array(each, f"{path}:series{number}") for number, each in enumerate(series, 1)}


def _time_step(file: tifffile.TiffFile) -> float | None:
    """The seconds between frames, as ImageJ, OME or `write` states them."""
    stated = file.imagej_metadata or (file.shaped_metadata or [{}])[0]
    if file.is_ome and (pixels := ElementTree.fromstring(file.ome_metadata or "").find(".//{*}Pixels")) is not None:
        stated = pixels.attrib
    step = float(stated.get("finterval", stated.get("TimeIncrement", 0)))
    step *= _SECONDS.get(stated.get("tunit", stated.get("TimeIncrementUnit", "s")), 0)
    return step if 0 < step < math.inf else None


def _stacked(series: list[Any]) -> Any:
    pages = [each.keyframe for each in series]
    return tifffile.TiffPageSeries(pages, (len(pages), *pages[0].shape), pages[0].dtype, "I" + pages[0].axes)


@contextmanager
def _logged_damage_raised() -> Iterator[None]:
    """tifffile logs damage, such as a stack that ends early, and carries on with what is left."""
    errors = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR or "missing" in record.getMessage() or "invalid" in record.getMessage():
            errors.append(record.getMessage())
        return False

    tifffile.logger().addFilter(note)
    try:
        yield
    finally:
        tifffile.logger().removeFilter(note)
    if errors:
        raise ValueError(errors[0].rpartition("> ")[2])


def _array(series: Any, name: str, time_step: float | None = None) -> Stored:
    page = series.keyframe
    for each in series:
        if each is None:
            raise InputError(f"{name} lacks pages, or keeps them in other files. Save the stack as one file.")
        ends = (offset + count for offset, count in zip(each.dataoffsets, each.databytecounts, strict=True))
        require_stored(max(ends), page.parent.filehandle.size, name)
    require_expansion(math.prod(page.chunks) * page.dtype.itemsize, page.parent.filehandle.size, name)
    pixels, letters = series.asarray(maxworkers=1).reshape(series.shape), series.axes
    is_palette = page.photometric == PHOTOMETRIC.PALETTE
    if "S" in letters:
        pixels = np.moveaxis(_colours(np.moveaxis(pixels, letters.index("S"), -1), page), -1, letters.index("S"))
    elif is_palette and not page.parent.is_imagej:  # ImageJ's only tints its display.
        palette = page.colormap.T.astype(np.uint8) if page.colormap.max() < 256 else page.colormap.T
        pixels = grey_if_colourless(palette[pixels.astype(np.intp)])
        letters = (letters + "S")[: pixels.ndim]
    elif page.photometric == PHOTOMETRIC.MINISWHITE and pixels.dtype.kind in "bu":
        pixels = pixels ^ pixels.dtype.type(2**page.bitspersample - 1)
    if pixels.dtype.kind == "u" and page.bitspersample not in (8, 16, 32, 64) and not is_palette:
        pixels = pixels / np.float32(2**page.bitspersample - 1)
    if "Y" in letters and "X" in letters:
        pixels = upright(pixels, page.tags.valueof("Orientation"), letters.index("Y"), letters.index("X"))
    kept = [(letter, size) for letter, size in zip(letters, pixels.shape, strict=True) if size > 1 or letter in "YX"]
    time_step = time_step if "T" in dict(kept) else None
    stored = in_memory(pixels.reshape([size for _, size in kept]), name, _axes(kept, timed=bool(time_step)))
    return replace(stored, time_step=time_step)


def _colours(pixels: Array, page: Any) -> Array:
    """The samples of each pixel, which come last, without alpha and with ink turned into light."""
    first_extra = pixels.shape[-1] - len(page.extrasamples)
    alpha = [first_extra + index for index, meaning in enumerate(page.extrasamples) if meaning in _ALPHA]
    pixels = np.delete(pixels, alpha, -1) if alpha else pixels
    if page.photometric == PHOTOMETRIC.SEPARATED and pixels.shape[-1] == 4:
        light = 1 - pixels / np.float32(np.iinfo(pixels.dtype).max if pixels.dtype.kind == "u" else 1)
        return light[..., :3] * light[..., 3:]
    decoded = page.photometric == PHOTOMETRIC.YCBCR and page.compression in (6, 7)  # JPEG's decoder gives RGB.
    if page.photometric not in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB) and not decoded:
        space = getattr(page.photometric, "name", page.photometric)
        raise InputError(f"{page.parent.filename} has {shape_text(page.shape)} {space} pixels. Convert it to RGB.")
    return pixels


def _axes(lengths: list[tuple[str, int]], timed: bool) -> tuple[str, ...] | None:
    """The file's names, or None where they leave doubt. Plain pages are bands if they are few, and else a volume."""
    names = [_NAMES.get(letter) for letter, _ in lengths]
    if timed or names.count("contrast") == 2:
        names = ["time" if letter == "T" else name for (letter, _), name in zip(lengths, names, strict=True)]
    if names.count(None) == 1:
        few = lengths[names.index(None)][1] <= _MOST_BANDS
        names[names.index(None)] = "slice" if "contrast" in names else "contrast" if few else "z"
    if None in names or len(set(names)) < len(names) or (lengths[0][0] == "Q" and "S" not in dict(lengths)):
        return None
    return tuple(map(str, names))


def _fits_single_precision(values: Array) -> bool:
    peak, single = float(np.abs(values).max()), np.finfo(np.float32)
    return not (peak > float(single.max) or 0 < peak < float(single.tiny))


def write(path: Path, image: Image) -> None:
    """Single-precision magnitudes, or integers as they are. Contrasts that come last stay the samples of a pixel."""
    values = np.abs(image.image) if np.iscomplexobj(image.image) else image.image
    if values.dtype.kind not in "iu":
        values = values.astype(np.float32 if _fits_single_precision(values) else np.float64)
    sizes = {name: size for name, size in zip(image.axes, values.shape, strict=True) if size > 1 or name in ("y", "x")}
    colour = is_colour(image) and sizes.get("contrast", 1) <= 4
    interleaved = "contrast" in sizes and (colour or image.axes[-1] == "contrast")
    order = [name for name in _LETTERS if name in sizes and not (interleaved and name == "contrast")]
    letters = "".join(_LETTERS[name] for name in order) + "S" * interleaved
    values = arrange(values, image.axes, order + ["contrast"] * interleaved)
    if image.time_step and "time" not in sizes and image.frames == sizes.get("contrast"):
        letters = letters.replace("C", "T")
    known = {"TimeIncrement": image.time_step, "unit": image.unit}
    buffer = io.BytesIO()  # Into a file, tifffile writes through NumPy, which does not say why a write failed.
    tifffile.imwrite(
        buffer,
        values,
        photometric="rgb" if colour else "minisblack",
        planarconfig="contig" if interleaved else None,
        metadata={"axes": letters} | {key: value for key, value in known.items() if value},
    )
    path.write_bytes(buffer.getbuffer())
