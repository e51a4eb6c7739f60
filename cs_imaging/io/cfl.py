"""BART's pair of files: sizes as text in .hdr, and column-major complex64 in .cfl."""

import json
import math
import os
import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape
from cs_imaging.data import Image, arrange
from cs_imaging.data.axes import SPACE, bart_space
from cs_imaging.data.stored import FileState, Index, OnDisk, Stored
from cs_imaging.errors import InputError
from cs_imaging.io.foreign import head_of
from cs_imaging.limits import parsing, size_text

_TYPE = np.dtype("<c8")
_DIMENSIONS = 16
_COIL, _MAP_SET, _TIME, _AVERAGE = 3, 4, 10, 14
# Echoes, coefficients and times lie from the first of these on; slices, averages and batches from the second.
_FIRST_CONTRAST, _FIRST_SLICE = 5, 13
# Where BART's twixread puts each counter of a raw file. It has no place for a sequence's own.
_DIMENSION_OF_COUNTER = {"echo": 5, "phase": 6, "other": 7, "repetition": _TIME, "set": 11}
# The .hdr of a NIfTI or Analyze pair starts with its own length.
_NIFTI_STARTS = {struct.pack(layout, length) for length in (348, 540) for layout in ("<i", ">i")}


def is_named(path: Path) -> bool:
    """Whether this is `x.cfl`, `x.hdr`, or the `x` of a pair."""
    if path.suffix.lower() == ".hdr" and path.is_file():
        return head_of(path)[:4] not in _NIFTI_STARTS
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
    if axes:
        return {"": _on_disk(values, file, sizes, cfl_shape=sizes)}
    inner = (*sizes[:_FIRST_CONTRAST], math.prod(sizes[_FIRST_CONTRAST:_FIRST_SLICE]))
    shape = (*inner, sizes[_FIRST_SLICE] * sizes[-1])
    # Frames are known only if time runs slowest along the merged contrasts.
    frames = sizes[_TIME] if 1 < sizes[_TIME] == math.prod(sizes[_TIME:_FIRST_SLICE]) else None
    facts: dict[str, Any] = {"axes": _names(shape), "frames": frames, "cfl_shape": (*sizes[:_AVERAGE], 1, sizes[-1])}
    if sizes[_AVERAGE] == 1:
        return {"": _on_disk(values, file, shape, **facts)}
    remarks.note(f"The {sizes[_AVERAGE]} averages in dimension {_AVERAGE} of {values.name} were averaged.")
    averages = _on_disk(values, file, (*inner, *sizes[_FIRST_SLICE:]))
    return {"": _Averaged(name=str(values), shape=shape, dtype=_TYPE, original=averages, **facts)}


def _on_disk(path: Path, file: FileState, shape: Shape, **facts: Any) -> OnDisk:
    return OnDisk(name=str(path), shape=shape, dtype=_TYPE, file=file, column_major=True, **facts)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Averaged(Stored):
    """Each value is the mean of the averages that sampled it. The last axis joins slices and batches."""

    original: Stored  # (..., slice, average, batch)

    def _read(self, index: Index) -> Array:
        means = self._allocate(index[::-1]).T
        slices, averages = self.original.shape[-3:-1]
        for at, position in enumerate(range(index[-1].start, index[-1].stop)):
            batch, number = divmod(position, slices)
            parts = self.original._read(
                (*index[:-1], slice(number, number + 1), slice(0, averages), slice(batch, batch + 1))
            )[..., 0, :, 0]
            if self.shape[0] == 3 and not parts.imag.any() and (parts != parts[..., :1]).any():
                raise InputError(
                    f"{self.name} is a trajectory whose averages differ, so their samples cannot be averaged. "
                    "Join the averages' spokes with 'bart reshape', there and in the samples."
                )
            with np.errstate(invalid="ignore", over="ignore"):  # Counted later, with the values that were stored so.
                means[..., at] = parts.sum(-1) / np.maximum(np.count_nonzero(parts, axis=-1), 1)
        return means


def _sizes(header: Path) -> Shape:
    head = head_of(header)
    text = head.decode(json.detect_encoding(head), "replace")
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
    """An image that came from BART goes back to the dimensions that it came from, and any other to BART's own."""
    array, sizes = image.image, image.cfl_shape
    if not (sizes and math.prod(sizes) == array.size):
        array, sizes = _in_dimensions(image)
    with np.errstate(over="raise"):
        try:
            stored = np.ascontiguousarray(array.T, _TYPE)
        except FloatingPointError as error:
            raise InputError("the image is too large for BART's single precision. Write .npy instead.") from error
    values.write_bytes(stored.reshape(-1).view(np.uint8).data)
    header.write_bytes(f"# Dimensions\n{' '.join(map(str, sizes))}\n".encode())


def _in_dimensions(image: Image) -> tuple[Array, Shape]:
    """The values with their axes in the order of BART's dimensions, and the sizes of all of those."""
    lengths, counters = dict(zip(image.axes, image.image.shape, strict=True)), image.protocol.counters
    space = bart_space(
        [name for name in lengths if name in SPACE and (name != "z" or lengths["z"] > 1)], counters is not None
    )
    array = arrange(image.image, image.axes, (*space, "coil", "set", "slice", "contrast"))
    contrasts = array.shape[-1]
    if counters is None or math.prod(length for _, length in counters) != contrasts:
        frames = lengths.get("time") or (image.frames if image.frames and not contrasts % image.frames else 1)
        counters = (("repetition", frames), ("echo", contrasts // frames))
    array = array.reshape(*array.shape[:-1], *(length for _, length in counters))
    in_plane = [dimension for dimension, size in enumerate((image.cfl_shape or ())[:3]) if size > 1]
    dimensions = [*(in_plane if len(in_plane) == len(space) else range(len(space))), _COIL, _MAP_SET, _FIRST_SLICE]
    dimensions += [_DIMENSION_OF_COUNTER[name] for name, _ in counters]
    sizes = dict(zip(dimensions, array.shape, strict=True))
    return array.transpose(np.argsort(dimensions)), tuple(sizes.get(dimension, 1) for dimension in range(_DIMENSIONS))
