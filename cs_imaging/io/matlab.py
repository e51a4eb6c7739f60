"""MATLAB's v4 format, and its v5 format, which `save -v6` and `-v7` write too.

SciPy's v5 reader crashes the process on some damaged files, loads whole arrays, and allocates what a header claims.
This one only finds where the numbers lie.
"""

from __future__ import annotations

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from cs_imaging._arrays import Array, Shape, complex_type
from cs_imaging.data import Image
from cs_imaging.data.stored import (
    CHUNK_BYTES,
    Bytes,
    Converted,
    Expanded,
    FileState,
    OnDisk,
    Stored,
    checked_sparse,
    in_memory,
)
from cs_imaging.errors import InputError
from cs_imaging.io.foreign import head_of
from cs_imaging.limits import parsing, require_expansion, require_memory, require_stored, size_text

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CELL, _STRUCT, _SPARSE, _LAST_CLASS = 1, 2, 5, 18
_CLASSES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
_LOGICAL, _COMPLEX = 0x200, 0x800
# Cells and arrays of structures with more entries than this are lists of parameters, and are left unread.
MOST_ENTRIES = 256
_LARGEST_VARIABLE = 2**31 - 2**10


@dataclass(frozen=True)
class _Element:
    """A tagged run of bytes, in the byte order `order`."""

    path: Path
    file: Bytes
    order: str
    kind: int
    start: int
    size: int

    def children(self) -> Iterator[_Element]:
        position, end = self.start, self.start + self.size
        while position < end:
            kind, size = struct.unpack(f"{self.order}2I", replace(self, start=position, size=8).content())
            if kind >> 16:  # Up to four bytes share the tag's place.
                yield replace(self, kind=kind & 0xFFFF, start=position + 4, size=min(kind >> 16, 4))
                position += 8
                continue
            require_stored(size, end - position - 8, str(self.path))
            yield replace(self, kind=kind, start=position + 8, size=size)
            position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def content(self) -> bytes:
        with self.file.open() as stream:
            stream.seek(self.start)
            return stream.read(self.size)

    def numbers(self) -> Array:
        return np.frombuffer(self.content(), self.order + _TYPES[self.kind])

    def array(self, name: str, shape: Shape) -> OnDisk:
        dtype = np.dtype(self.order + _TYPES[self.kind])
        if math.prod(shape) * dtype.itemsize != self.size:
            raise ValueError(f"the size of {name} does not match its values")
        return OnDisk(name=name, shape=shape, dtype=dtype, file=self.file, offset=self.start, column_major=True)


def read(path: Path) -> dict[str, Stored]:
    """The numeric arrays, with names such as `raw`, `scan.raw` and `coils{2}`."""
    with parsing(path, "a MATLAB file"):
        file = FileState.of(path)
        header = head_of(path)[:_HEADER_BYTES]
        if 0 in header[:4]:  # The format's own test of its version.
            return _version_4(file)
        require_stored(_HEADER_BYTES, file.size, str(path))
        order = "<" if header.endswith(b"IM") else ">"
        whole = _Element(path, file, order, 0, _HEADER_BYTES, file.size - _HEADER_BYTES)
        variables = [_expanded(each, file) if each.kind == _COMPRESSED else each for each in whole.children()]
        require_expansion(sum(each.size for each in variables), file.size, str(path))
        return {key: array for each in variables for key, array in _arrays(each, "") if key}


def _version_4(file: FileState) -> dict[str, Stored]:
    """SciPy reads it in pure Python, and from memory allocates no more than there is."""
    from scipy.io import loadmat

    require_memory(4 * file.size, str(file.path))
    with warnings.catch_warnings(action="error", category=UserWarning):  # about numbers that it cannot decode
        variables = loadmat(io.BytesIO(file.path.read_bytes()))
    return {
        key: (in_memory if isinstance(values, np.ndarray) else checked_sparse)(values, f"{file.path}:{key}")
        for key, values in variables.items()
        if values.dtype.kind in "iufc"
    }


def _expanded(element: _Element, file: FileState) -> _Element:
    chunks = partial(_inflated, file, element.start, element.start + element.size)
    kind, size = struct.unpack(f"{element.order}2I", next(chunks(8)))
    return replace(element, file=Expanded(file.path, 8 + size, chunks), kind=kind, start=8, size=size)


def _inflated(file: FileState, start: int, stop: int, step: int = CHUNK_BYTES) -> Iterator[bytes]:
    """A zlib stream, at most `step` bytes at a time. zlib checks its checksum at the end."""
    expander = zlib.decompressobj()
    with file.open() as stream:
        stream.seek(start)
        while not expander.eof:
            compressed = expander.unconsumed_tail or stream.read(min(CHUNK_BYTES, stop - stream.tell()))
            chunk = expander.decompress(compressed, step)
            if not (compressed or chunk):
                raise EOFError("the compressed data ends early")
            yield chunk


def _arrays(matrix: _Element, key: str) -> Iterator[tuple[str, Stored]]:
    if matrix.kind != _MATRIX:
        raise ValueError("an element is not an array")
    if not matrix.size:
        return
    parts = matrix.children()
    flags = int(next(parts).numbers()[0])
    kind = flags & 0xFF
    if not _CELL <= kind <= _LAST_CLASS:
        raise ValueError("an array is of no known class")
    if kind not in (_CELL, _STRUCT, _SPARSE, *_CLASSES):
        return
    shape = tuple(map(int, next(parts).numbers()))
    if not 2 <= len(shape) <= 32 or min(shape) < 0:
        raise ValueError("an array's size is wrong")
    key += next(parts).content().decode(errors="replace")
    if kind == _SPARSE:
        yield key, _sparse(parts, flags, shape, f"{matrix.path}:{key}")
    elif kind in _CLASSES:
        yield key, _dense(parts, flags, shape, f"{matrix.path}:{key}")
    elif key and math.prod(shape) <= MOST_ENTRIES:
        for label, part in zip(_labels(parts, kind, math.prod(shape)), parts, strict=True):
            yield from _arrays(part, key + label)


def _labels(parts: Iterator[_Element], kind: int, count: int) -> list[str]:
    """What MATLAB writes after a name to reach each entry."""
    if kind == _CELL:
        return [f"{{{index + 1}}}" for index in range(count)]
    width, names = int(next(parts).numbers()[0]), next(parts).content()
    fields = [
        names[at : at + width].split(b"\0")[0].decode(errors="replace") for at in range(0, len(names), width or 1)
    ]
    return [f"({index + 1}).{field}" if count > 1 else f".{field}" for index in range(count) for field in fields]


def _dense(parts: Iterator[_Element], flags: int, shape: Shape, name: str) -> Stored:
    """MATLAB may store whole numbers in a smaller type than their class."""
    dtype, real = np.dtype(bool if flags & _LOGICAL else _CLASSES[flags & 0xFF]), next(parts).array(name, shape)
    if flags & _COMPLEX:
        dtype = complex_type(np.result_type(dtype, np.float32))
        return Converted(name=name, shape=shape, dtype=dtype, real=real, imaginary=next(parts).array(name, shape))
    if any(part.size for part in parts):
        raise ValueError(f"{name} is marked as real, and has two parts")
    if not (flags & _LOGICAL or np.can_cast(real.dtype, dtype) or dtype.kind == "f"):
        raise ValueError(f"the values of {name} do not fit its class")
    return real if real.dtype == dtype else Converted(name=name, shape=shape, dtype=dtype, real=real)


def _sparse(parts: Iterator[_Element], flags: int, shape: Shape, name: str) -> Stored:
    rows, starts, real = next(parts).numbers(), next(parts).numbers(), next(parts)
    # MATLAB tags the bytes of a logical matrix as doubles.
    values = (
        np.frombuffer(real.content(), np.uint8) != 0 if flags & _LOGICAL and real.size <= len(rows) else real.numbers()
    )
    values = values.astype(bool if flags & _LOGICAL else float)
    return from_columns(values + 1j * next(parts).numbers() if flags & _COMPLEX else values, rows, starts, shape, name)


def from_columns(values: Array, rows: Array, starts: Array, shape: Shape, name: str) -> Stored:
    """A matrix in compressed columns. MATLAB may keep spare room after the last."""
    from scipy.sparse import csc_array

    rows, starts = rows.astype(np.int64), starts.astype(np.int64)
    return checked_sparse(csc_array((values[: starts[-1]], rows[: starts[-1]], starts), shape=shape), name)


def write(path: Path, image: Image) -> None:
    """The variable `image`, which MATLAB indexes as NumPy does, and a map's `unit`."""
    from scipy.io import savemat

    if image.image.nbytes > _LARGEST_VARIABLE:
        raise InputError(
            f"a .mat variable holds 2 GB, and the image is {size_text(image.image.nbytes)}. Write .npy or .cfl."
        )
    with path.open("wb") as file:
        savemat(file, {"image": image.image} | ({"unit": image.unit} if image.unit else {}))
