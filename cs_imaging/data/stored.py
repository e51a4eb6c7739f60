"""Arrays whose shape and type are known before any of their values are read."""

from __future__ import annotations

import math
import os
import tempfile
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from io import BufferedIOBase
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from cs_imaging._arrays import Array, Shape, is_tensor, to_numpy
from cs_imaging.errors import InputError, shape_text
from cs_imaging.limits import parsing, require_expansion, require_memory, require_stored, size_text

Index = tuple[slice, ...]

# Interleaved parts of a file are read in blocks of this size: larger means fewer calls, smaller stays in the cache.
_BLOCK_BYTES = 2**19
CHUNK_BYTES = 2**20  # Compressed data is expanded this much at a time.
# Up to this size an expanded part stays in memory. A larger one goes to a temporary file that has no name.
_IN_MEMORY_BYTES = 2**24


@dataclass(frozen=True, eq=False, kw_only=True)
class Stored(ABC):
    """An array in a file or in memory. It pickles, and several threads may read it at once.

    Attributes:
        name: What messages call it.
        axes: The names that the file itself gives its axes. One of length one may have none.
        frames: The number of points in time along its contrasts, if the file says. Time runs slowest.
        time_step: The seconds from one frame to the next, if the file says.
        cfl_shape: For a BART file, the sizes in its header.
    """

    name: str
    shape: Shape
    dtype: np.dtype[Any]
    axes: tuple[str | None, ...] | None = None
    frames: int | None = None
    time_step: float | None = None
    cfl_shape: Shape | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    def read(self, at: Mapping[int, int] | None = None) -> Array:
        """The values, or only one position along some axes, which keep length one.

        The result is the caller's to change if, and only if, it is writeable.
        """
        at = at or {}
        return self._read(
            tuple(slice(at[axis], at[axis] + 1) if axis in at else slice(0, n) for axis, n in enumerate(self.shape))
        )

    @abstractmethod
    def _read(self, index: Index) -> Array: ...

    def _allocate(self, index: Index) -> Array:
        shape = [part.stop - part.start for part in index]
        require_memory(math.prod(shape) * self.dtype.itemsize, f"reading {shape_text(shape)} values of {self.name}")
        return np.empty(shape, self.dtype)


@dataclass(frozen=True, eq=False, kw_only=True)
class InMemory(Stored):
    array: Array = field(repr=False)

    def _read(self, index: Index) -> Array:
        view = np.asarray(self.array[index]).view()
        view.flags.writeable = False
        return view


@dataclass(frozen=True, eq=False, kw_only=True)
class Sparse(Stored):
    matrix: Any = field(repr=False)

    def _read(self, index: Index) -> Array:
        require_expansion(self.nbytes, self.matrix.data.nbytes, f"the sparse matrix {self.name}")
        require_memory(self.nbytes, f"{self.name} as a dense array")
        return self.matrix.toarray()[index]


def checked_sparse(matrix: Any, name: str) -> Stored:
    """A sparse matrix from a file. SciPy's compiled loops trust its indices, and its shape is only a claim."""
    require_expansion(8 * max(matrix.shape), matrix.data.nbytes, name)
    if hasattr(matrix, "indptr"):
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("its rows or columns are out of order")
        matrix.check_format(full_check=True)
    return in_memory(matrix, name)


def in_memory(values: Any, name: str, axes: tuple[str, ...] | None = None) -> Stored:
    """A caller's array, tensor, nested list or SciPy sparse matrix."""
    if hasattr(values, "tocsr"):
        return Sparse(name=name, shape=values.shape, dtype=values.dtype, matrix=values.tocsr())
    values = to_numpy(values) if is_tensor(values) else values
    try:
        array = np.asarray(values.filled(0) if hasattr(values, "filled") else values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers. Pass a NumPy array.") from error
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must be numbers, not {array.dtype}. Pass a numeric array.")
    return InMemory(name=name, shape=array.shape, dtype=array.dtype, axes=axes, array=array)


class Bytes(Protocol):
    """A file, or a part of one. An open stream is its caller's alone, and ends at `size`."""

    @property
    def size(self) -> int: ...

    def open(self) -> AbstractContextManager[BufferedIOBase]: ...


@dataclass(frozen=True)
class FileState:
    """A file as it was when it was opened, so that slices read later are known to belong together."""

    path: Path
    size: int
    modified: int

    @classmethod
    def of(cls, path: Path) -> FileState:
        status = path.stat()
        return cls(path.absolute(), status.st_size, status.st_mtime_ns)

    def require_unchanged(self) -> None:
        if not self.path.exists() or FileState.of(self.path) != self:
            raise InputError(f"{self.path} changed while it was being read. Run again when it is complete.")

    @contextmanager
    def open(self) -> Iterator[BufferedIOBase]:
        self.require_unchanged()
        with self.path.open("rb") as file:
            yield file


@dataclass(eq=False)
class Expanded:
    """A compressed part of a file, which `chunks()` yields and checks. Each process expands it once, on first use."""

    path: Path
    size: int
    chunks: Callable[[], Iterator[bytes]]
    _copy: Any = field(default=None, init=False, repr=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, init=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Expanded, (self.path, self.size, self.chunks)

    @contextmanager
    def open(self) -> Iterator[BufferedIOBase]:
        with self._lock:
            if self._copy is None:
                self._copy = self._expand()
            yield self._copy

    def _expand(self) -> Any:
        copy = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115 (it lives as long as this object)
        weakref.finalize(self, copy.close)
        for chunk in self.chunks():
            if copy.tell() + len(chunk) > self.size:
                raise ValueError("it expands to more than its header says")
            try:
                copy.write(chunk)
                copy.flush()
            except OSError as error:
                raise InputError(
                    f"{self.path} expands to {size_text(self.size)}, which {tempfile.gettempdir()} cannot take: "
                    f"{error.strerror}. Point TMPDIR at a folder with more room."
                ) from error
        if copy.tell() < self.size:
            raise ValueError("it expands to less than its header says")
        return copy


@dataclass(frozen=True, eq=False, kw_only=True)
class OnDisk(Stored):
    """Uncompressed values at an offset in a file. A memory map would keep every page that it has read resident."""

    file: Bytes
    offset: int = 0
    column_major: bool = False

    def __post_init__(self) -> None:
        require_stored(self.nbytes, self.file.size - self.offset, self.name)

    def _read(self, index: Index) -> Array:
        step = -1 if self.column_major else 1
        values = self._allocate(index[::step])
        with parsing(self.name, "an array"), self.file.open() as file:
            if values.size:
                _gather(file, self.offset, self.shape[::step], index[::step], values)
        return values.T if self.column_major else values


def _gather(file: BufferedIOBase, offset: int, shape: Shape, index: Index, out: Array) -> None:
    """Fill `out` with the part `index` of the row-major array of this shape that starts at `offset`."""
    if out.shape[1:] == shape[1:]:
        file.seek(offset + (index[0].start * out[0].nbytes if shape else 0), os.SEEK_SET)
        if file.readinto(out.reshape(-1).view(np.uint8).data) != out.nbytes:
            raise EOFError("the data ends early")
        return
    row_bytes = math.prod(shape[1:]) * out.itemsize
    offset += index[0].start * row_bytes
    if row_bytes > _BLOCK_BYTES:
        for row, part in enumerate(out):
            _gather(file, offset + row * row_bytes, shape[1:], index[1:], part)
        return
    block = np.empty((min(_BLOCK_BYTES // row_bytes, len(out)), *shape[1:]), out.dtype)
    for start in range(0, len(out), len(block)):
        rows = block[: len(out) - start]
        _gather(file, offset + start * row_bytes, rows.shape, (slice(0, len(rows)),), rows)
        out[start : start + len(rows)] = rows[(slice(None), *index[1:])]


@dataclass(frozen=True, eq=False, kw_only=True)
class Converted(Stored):
    """Values that are stored in another type than their own, with any imaginary parts in a second array."""

    real: Stored
    imaginary: Stored | None = None

    def _read(self, index: Index) -> Array:
        values = self._allocate(index[::-1]).T  # Column-major, as MATLAB's parts are.
        values[...] = self.real._read(index)
        if self.imaginary:
            values.imag = self.imaginary._read(index)
        return values
