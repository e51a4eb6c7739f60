"""NumPy's .npz: a zip archive of .npy arrays, compressed or not."""

import struct
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from io import BufferedIOBase
from pathlib import Path

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.data import Image
from cs_imaging.data.stored import FileState, Stored, in_memory
from cs_imaging.errors import InputError
from cs_imaging.io import foreign, npy
from cs_imaging.io.packed import CHUNK_BYTES, Expanded
from cs_imaging.limits import parsing, require_expansion, require_memory, require_stored

_LOCAL_HEADER = struct.Struct("<26x2H")  # It ends with the lengths of the two fields that come before the data.
_END_RECORD = struct.Struct("<4s6xH10x")  # Its mark, and the number of members, which zipfile does not check.


def read(path: Path) -> dict[str, Stored]:
    """The arrays of numbers. Text and pickled objects beside them are left unread."""
    with parsing(path, "a NumPy archive"), zipfile.ZipFile(path) as archive:
        file = FileState.of(path)
        _require_every_member(archive, file)
        members = {member.filename[:-4]: member for member in archive.infolist() if member.filename.endswith(".npy")}
        if not members:
            foreign.read(path)
        require_expansion(size := sum(member.file_size for member in members.values()), file.size, str(path))
        arrays = {key: _array(archive, file, member, f"{path}:{key}") for key, member in members.items()}
        numeric = {key: array for key, array in arrays.items() if array}
        if {"format", "shape", "data"} <= arrays.keys() and "format" not in numeric:
            return {"": _sparse(path, size)}
    return numeric


def _require_every_member(archive: zipfile.ZipFile, file: FileState) -> None:
    """The directory has no checksum, and a member that is lost from it or renamed would go unnoticed."""
    with file.open() as stream:
        stream.seek(file.size - len(archive.comment) - _END_RECORD.size)
        mark, count = _END_RECORD.unpack(stream.read(_END_RECORD.size))
    if mark == b"PK\x05\x06" and count != min(len(archive.infolist()), 0xFFFF):
        raise ValueError("its directory lacks members")
    for member in archive.infolist():
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{file.path} is encrypted, or compressed as NumPy never does. Save it with numpy.savez.")
        if not member.filename.endswith(".npy"):
            archive.open(member).close()


def _sparse(path: Path, size: int) -> Stored:
    """What `scipy.sparse.save_npz` writes. SciPy's compiled loops trust its indices, so they are checked first."""
    from scipy.sparse import load_npz

    require_memory(2 * size, str(path))
    matrix = load_npz(path)
    require_expansion(8 * max(matrix.shape), size, str(path))
    if hasattr(matrix, "indptr"):
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("its rows or columns are out of order")
        matrix.check_format(full_check=True)
    return in_memory(matrix, str(path))


def _array(archive: zipfile.ZipFile, file: FileState, member: zipfile.ZipInfo, name: str) -> Stored | None:
    with archive.open(member) as stream:
        head = stream.read(npy.HEADER_BYTES)
    with file.open() as whole:
        whole.seek(member.header_offset)
        start = sum(_LOCAL_HEADER.unpack(whole.read(_LOCAL_HEADER.size))) + whole.tell()
    require_stored(member.compress_size, file.size - start, name)
    if member.compress_type == zipfile.ZIP_STORED:
        array = npy.parse(head, _InPlace(file, member, start), start, name)
    else:
        array = npy.parse(head, Expanded(file.path, member.file_size, partial(_chunks, file, member, start)), 0, name)
    if array is None:  # A damaged header may only seem to be that of text.
        _require_checksum(file, member, start)
    return array


def _chunks(file: FileState, member: zipfile.ZipInfo, start: int) -> Iterator[bytes]:
    """zipfile expands the member, and checks its checksum at the end."""
    with file.open() as whole:
        whole.seek(start)
        with zipfile.ZipExtFile(whole, "r", member) as stream:
            yield from iter(partial(stream.read, CHUNK_BYTES), b"")


def _require_checksum(file: FileState, member: zipfile.ZipInfo, start: int) -> None:
    if sum(map(len, _chunks(file, member, start))) != member.file_size:
        raise ValueError("a member ends early")


@dataclass(eq=False)
class _InPlace:
    """The file up to the end of an uncompressed member. Once that is checked, its slices are read where they lie."""

    file: FileState
    member: zipfile.ZipInfo
    start: int
    checked: bool = False

    @property
    def size(self) -> int:
        return self.start + self.member.file_size

    @contextmanager
    def open(self) -> Iterator[BufferedIOBase]:
        if not self.checked:
            _require_checksum(self.file, self.member, self.start)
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
