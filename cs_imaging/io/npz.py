"""NumPy's .npz: a zip archive of .npy arrays, compressed or not."""

import struct
import zipfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from io import BufferedIOBase
from pathlib import Path

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.data import Image
from cs_imaging.data.stored import CHUNK_BYTES, Expanded, FileState, Stored, checked_sparse
from cs_imaging.io import foreign, npy
from cs_imaging.limits import parsing, require_expansion, require_memory

_LOCAL_HEADER = struct.Struct("<26x2H")  # It ends with the lengths of the two fields that come before the data.


def read(path: Path) -> dict[str, Stored]:
    """The arrays of numbers. Text and pickled objects beside them are left unread."""
    with parsing(path, "a NumPy archive"), zipfile.ZipFile(path) as archive:
        file, members = FileState.of(path), archive.infolist()
        if not any(member.filename.endswith(".npy") for member in members):
            foreign.read(path)
        require_expansion(size := sum(member.file_size for member in members), file.size, str(path))
        arrays = {member.filename.removesuffix(".npy"): _array(archive, file, member) for member in members}
        if {"format", "shape", "data"} <= arrays.keys() and not arrays["format"]:
            from scipy.sparse import load_npz

            require_memory(2 * size, str(path))
            return {"": checked_sparse(load_npz(path), str(path))}
    return {key: array for key, array in arrays.items() if array}


def _array(archive: zipfile.ZipFile, file: FileState, member: zipfile.ZipInfo) -> Stored | None:
    # The directory has no checksum. A damaged length makes the entries that follow seem to be this one's comment.
    if b"PK\x01\x02" in member.comment or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("numpy.savez writes no such entry")
    with archive.open(member) as stream:
        head = stream.read(npy.HEADER_BYTES)
    if not member.filename.endswith(".npy"):
        return None
    with file.open() as whole:
        whole.seek(member.header_offset)
        start = sum(_LOCAL_HEADER.unpack(whole.read(_LOCAL_HEADER.size))) + whole.tell()
    name, chunks = f"{archive.filename}:{member.filename.removesuffix('.npy')}", partial(_chunks, file, member, start)
    if member.compress_type == zipfile.ZIP_STORED:
        array = npy.parse(head, _InPlace(file, start + member.file_size, chunks), start, name)
    else:
        array = npy.parse(head, Expanded(file.path, member.file_size, chunks), 0, name)
    if array is None:  # A damaged header may only seem to be that of text.
        deque(chunks(), 0)
    return array


def _chunks(file: FileState, member: zipfile.ZipInfo, start: int) -> Iterator[bytes]:
    """zipfile expands the member, and checks its checksum at the end."""
    with file.open() as whole:
        whole.seek(start)
        with zipfile.ZipExtFile(whole, "r", member) as stream:
            yield from iter(partial(stream.read, CHUNK_BYTES), b"")


@dataclass(eq=False)
class _InPlace:
    """The file up to the end of an uncompressed member. Once that is checked, its slices are read where they lie."""

    file: FileState
    size: int
    chunks: Callable[[], Iterator[bytes]]
    checked: bool = False

    @contextmanager
    def open(self) -> Iterator[BufferedIOBase]:
        if not self.checked:
            deque(self.chunks(), 0)
            self.checked = True
        with self.file.open() as stream:
            yield stream


def write(path: Path, image: Image) -> None:
    write_arrays(path, [("image", image.image), *([("unit", np.array(image.unit))] if image.unit else [])])


def write_arrays(path: Path, arrays: Iterable[tuple[str, Array]]) -> None:
    """One at a time, and with no date, so that equal arrays make equal files."""
    with path.open("wb") as file, zipfile.ZipFile(file, "w") as archive:
        for name, values in arrays:
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                npy.write_array(member, values)
