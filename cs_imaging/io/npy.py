"""NumPy's .npy. Nothing in it is ever unpickled."""

import io
import warnings
from pathlib import Path
from typing import IO

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.data import Image
from cs_imaging.data.stored import Bytes, FileState, OnDisk, Stored
from cs_imaging.errors import InputError
from cs_imaging.limits import parsing

HEADER_BYTES = 2**14  # NumPy itself refuses a longer header.
# MATLAB's complex numbers, as h5py gives them.
_PAIRS = {np.dtype([("real", f"<f{size}"), ("imag", f"<f{size}")]): np.dtype(f"<c{2 * size}") for size in (4, 8)}


def read(path: Path) -> dict[str, Stored]:
    with parsing(path, "a NumPy array"), path.open("rb") as stream:
        file = FileState.of(path)
        if not (array := parse(stream.read(HEADER_BYTES), file, 0, str(path))):
            raise InputError(f"{path} holds text, records or pickled objects, which are never loaded. Save numbers.")
    # The format has no checksum, so only its length shows a damaged size, type or length of the header.
    if array.offset + array.nbytes < file.size:
        raise InputError(f"{path} holds more data than its header describes. Save it again, with one array to a file.")
    return {"": array}


def parse(head: bytes, file: Bytes, start: int, name: str) -> OnDisk | None:
    """The array that begins with `head`, at `start` in the file. None if it does not hold numbers."""
    stream = io.BytesIO(head)
    major, _ = np.lib.format.read_magic(stream)
    read_header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    with warnings.catch_warnings(action="ignore"):  # About files from Python 2, which are read well.
        shape, column_major, dtype = read_header(stream)
    if min(shape, default=0) < 0:
        raise ValueError("a size is negative")
    dtype = _PAIRS.get(dtype, dtype)
    if dtype.kind not in "biufc":
        return None
    offset = start + stream.tell()
    return OnDisk(
        name=name, shape=tuple(map(int, shape)), dtype=dtype, file=file, offset=offset, column_major=column_major
    )


def write(path: Path, image: Image) -> None:
    with path.open("wb") as file:
        write_array(file, image.image)


def write_array(file: IO[bytes], values: Array) -> None:
    """Row-major, through Python's `write`: NumPy's own writer does not say why a write failed."""
    values = np.asarray(values, order="C")
    np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(values))
    file.write(values.reshape(-1).view(np.uint8).data)
