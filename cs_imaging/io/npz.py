"""NumPy's .npz: a zip archive of .npy arrays, compressed or not."""

import struct
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cs_imaging._arrays import Array
from cs_imaging.data import Image
from cs_imaging.errors import InputError
from cs_imaging.io import npy
from cs_imaging.io.limits import parsing, require_expansion, require_stored
from cs_imaging.io.packed import Checked, Deflated, chunks, inflate
from cs_imaging.io.stored import FileState, Stored, from_columns, in_memory
from cs_imaging.io.streams import created

_LOCAL_HEADER = struct.Struct("<26x2H")  # It ends with the lengths of the two fields that come before the data.


def read(path: Path) -> dict[str, Stored]:
    """The arrays of numbers. Text and pickled objects beside them are left unread."""
    with parsing(path, "a NumPy archive"), zipfile.ZipFile(path) as archive:
        file = FileState.of(path)
        members = {member.filename[:-4]: member for member in archive.infolist() if member.filename.endswith(".npy")}
        require_expansion(sum(member.file_size for member in members.values()), file.size, str(path))
        arrays = {key: _array(file, member, f"{path}:{key}") for key, member in members.items()}
        numeric = {key: array for key, array in arrays.items() if array}
        if {"format", "shape", "data"} <= arrays.keys() and "format" not in numeric:
            return {"": _sparse(numeric, archive.read("format.npy")[-12:].replace(b"\0", b"")[-3:], str(path))}
    return numeric


def _sparse(arrays: dict[str, Stored], layout: bytes, name: str) -> Stored:
    """What `scipy.sparse.save_npz` writes. Its own reader does not check the indices."""
    parts = {key: array.read() for key, array in arrays.items()}
    height, width = map(int, parts["shape"])
    values = parts["data"]
    if layout == b"csc":
        return from_columns(values, parts["indices"], parts["indptr"], (height, width), name)
    if layout == b"csr":
        return in_memory(from_columns(values, parts["indices"], parts["indptr"], (width, height), name).matrix.T, name)
    if layout == b"coo":
        from scipy.sparse import coo_array

        require_expansion(8 * max(height, width), values.nbytes, name)
        positions = parts["coords"] if "coords" in parts else (parts["row"], parts["col"])
        return in_memory(coo_array((values, tuple(positions)), shape=(height, width)), name)
    raise InputError(f"{name} holds a sparse matrix that is not CSR, CSC or COO. Save it again after .tocsr().")


def _array(file: FileState, member: zipfile.ZipInfo, name: str) -> Stored | None:
    if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name} is encrypted, or compressed as NumPy never does. Save it again with numpy.savez.")
    with file.open() as stream:
        stream.seek(member.header_offset)
        start = sum(_LOCAL_HEADER.unpack(stream.read(_LOCAL_HEADER.size))) + stream.tell()
        require_stored(member.compress_size, file.size - start, name)
        stop = start + member.compress_size
        if member.compress_type == zipfile.ZIP_STORED:
            stream.seek(start)
            return npy.parse(stream.read(npy.HEADER_BYTES), Checked(file, start, stop, member.CRC), start, name)
    head = next(inflate(chunks(file, start, stop), bare=True, step=npy.HEADER_BYTES))
    return npy.parse(head, Deflated(file, start, stop, member.file_size, member.CRC), 0, name)


def write(path: Path, image: Image) -> None:
    write_arrays(path, [("image", image.image)])


def write_arrays(path: Path, arrays: Iterable[tuple[str, Array]]) -> None:
    """One at a time, and with no date, so that equal arrays make equal files."""
    with created(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, values in arrays:
            member: Any
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                npy.write_array(member, values)
