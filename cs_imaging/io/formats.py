"""The tables of formats. A new format is a module and a line here. A module is imported only when a file needs it."""

import gzip
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from cs_imaging.data import Image, Measurements, Scan
from cs_imaging.data.raw import Gridded, Readouts
from cs_imaging.data.stored import Stored
from cs_imaging.errors import InputError, unknown_name
from cs_imaging.io import cfl, foreign
from cs_imaging.io.atomic import remove_abandoned_drafts
from cs_imaging.io.foreign import HEAD_BYTES, head_of
from cs_imaging.limits import parsing

# What a reader gives: a scanner's lines, something that needs no assembly, or bare arrays by name.
Content = Readouts | Gridded | Scan | Measurements | Image | dict[str, Stored]


@dataclass(frozen=True)
class Reader:
    """A module with `read(path, **options) -> Content | None`. None passes the file on to the next reader.

    Attributes:
        signature: A regular expression for the start of the file. A folder starts with nothing.
        options: The keywords of `load` that `read` takes, if they are given.
    """

    name: str
    module: str
    signature: bytes
    options: tuple[str, ...] = ()


@dataclass(frozen=True)
class Writer:
    """A module with `write(path, image)`. The path is a draft, which `save` puts in place.

    Attributes:
        folder: The output may be a folder. The module's `require_replaceable(path)` says if one may be replaced.
        for_viewing: The format holds only shades from black to white.
    """

    module: str
    folder: bool = False
    for_viewing: bool = False


_HDF5 = rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n"
_DICOM = rb".{128}DICM"
_PICTURES = (".png", ".bmp", ".tif", ".tiff", ".jpg", ".jpeg", ".webp")
_BART = Reader("BART", "cfl", b"", ("axes",))  # Its values have no signature: it is known by its pair of names.
_FOREIGN = Reader("", "foreign", rb".")
_NIFTI = Reader("NIfTI", "nifti", rb".{344}n\+1\x00|.{4}n[+i]2\x00|\x5c\x01\x00\x00|\x00\x00\x01\x5c")
_PAIRED_HEADERS, _PAIRED_VALUES = (".hdr", ".hdr.gz"), (".img", ".img.gz")  # The values have no signature.
# A matrix's type, its rows and columns, whether it is complex, and its name: little-endian, or big-endian.
_MATLAB_V4 = (
    rb"[\x00-\x34]\x00{3}.{8}[\x00\x01]\x00{3}[\x02-\x40]\x00{3}[A-Za-z]"
    rb"|\x00\x00[\x03\x04].{9}\x00{3}[\x00\x01]\x00{3}[\x02-\x40][A-Za-z]"
)
# A stream may start with a configuration, its header, a text, an image, an acquisition, a waveform or an array.
_ISMRMRD_STREAM = (
    rb"\x01\x00.{1024}([\x02-\x05]\x00|[\xf0\xfe]\x03)|[\x02\x03]\x00.{4}\s*[<{]"
    rb"|[\x02\x03\x05]\x00..\x00\x00([^\x00]{4}|.{0,3}([\x01-\x05]\x00|\xfe\x03))"
    rb"|\xfe\x03[\x00-\x02]\x00[\x01-\x08]\x00|(\xf0\x03|\x02\x04)[\x00-\x02]\x00|\x06\x04[\x01-\x08]\x00|yardl"
)
READERS = (
    Reader("NumPy .npy", "npy", rb"\x93NUMPY"),
    Reader("simulated measurements", "simulated", rb"PK\x03\x04"),
    Reader("NumPy .npz", "npz", rb"PK(\x03\x04|\x05\x06)"),
    Reader("MATLAB v7.3", "matlab_hdf5", rb"MATLAB 7\.3"),
    Reader("MATLAB v5", "matlab", rb"MATLAB 5\.0 MAT|.{124}(\x00\x01IM|\x01\x00MI)"),
    Reader("ISMRMRD", "ismrmrd.in_hdf5", _HDF5, ("variable",)),
    Reader("fastMRI", "fastmri", _HDF5, ("variable", "axes")),
    Reader("HDF5", "hdf5", _HDF5),
    Reader("PNG", "pictures", rb"\x89PNG"),
    Reader("JPEG", "pictures", rb"\xff\xd8\xff"),
    Reader("BMP", "pictures", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\x00{3}"),
    Reader("WebP", "pictures", rb"RIFF.{4}WEBP"),
    Reader("DICOM", "dicom", _DICOM + rb"|\Z"),
    Reader("TIFF", "tiff", rb"II[*+]\x00|MM\x00[*+]"),
    _NIFTI,
    Reader("MATLAB v4", "matlab", _MATLAB_V4),
    Reader("Siemens twix", "siemens", rb"\x00{4}[\x01-\x40]\x00{3}|.{5}\x00{3}(Config|Dicom|Meas)"),
    Reader("ISMRMRD stream", "ismrmrd.stream", _ISMRMRD_STREAM),
    _FOREIGN,  # Some of these hold rows of numbers, and must not pass for text.
    Reader("text", "text", rb"."),
)

WRITERS = {
    ".npy": Writer("npy"),
    ".npz": Writer("npz"),
    ".cfl": Writer("cfl"),
    ".mat": Writer("matlab"),
    ".h5": Writer("hdf5"),
    ".png": Writer("viewing", for_viewing=True),
    ".jpg": Writer("viewing", for_viewing=True),
    ".jpeg": Writer("viewing", for_viewing=True),
    ".gif": Writer("viewing", for_viewing=True),
    ".html": Writer("viewer"),
    ".tif": Writer("tiff"),
    ".tiff": Writer("tiff"),
    ".nii": Writer("nifti"),
    ".nii.gz": Writer("nifti"),
    ".dcm": Writer("dicom", folder=True),
}


def module_of(entry: Reader | Writer) -> ModuleType:
    return import_module(f"cs_imaging.io.{entry.module}")


def read(path: Path, options: Mapping[str, Any]) -> tuple[Reader, Content]:
    """What the file holds, and the reader that understood it."""
    for reader in _readers_for(path):
        content = module_of(reader).read(path, **{key: options[key] for key in reader.options if key in options})
        if content is not None:
            return reader, content
    foreign.refuse_by_name(path, is_unknown=True)
    known = ", ".join(reader.name for reader in (_BART, *READERS) if reader.name)
    raise InputError(f"{path} is damaged, has no numbers, or is in no known format. Save it as one of: {known}.")


def _readers_for(path: Path) -> list[Reader]:
    with parsing(path, "a file"):
        if not all(file.exists() for file in files_read(path)):
            remove_abandoned_drafts(path.parent)  # A run that was killed may have set it aside.
        if cfl.is_named(path):
            return [_BART]
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the name and the folder.")
        if path.name.lower().endswith(_PAIRED_VALUES) and len(files_read(path)) > 1:
            return [_NIFTI]
        if not (path.is_file() or path.is_dir()):
            raise InputError(f"{path} is a device or a pipe, not a file. Save the data to a file first.")
        if not (head := head_of(path)) and path.is_file():
            raise InputError(f"{path} is empty. Copy or export it again.")
        foreign.refuse_by_name(path, is_unknown=False)
    if head.startswith(b"\x1f\x8b"):  # Only NIfTI comes in gzip.
        with parsing(path, "a gzip archive"), gzip.open(path) as unpacked:
            return [_NIFTI] if re.match(_NIFTI.signature, unpacked.read(HEAD_BYTES), re.DOTALL) else [_FOREIGN]
    return [reader for reader in READERS if re.match(reader.signature, head, re.DOTALL)]


def files_read(path: Path) -> tuple[Path, ...]:
    """The file, or its pair (BART's, or NIfTI's header and values), or a folder's pictures and DICOM files."""
    if os.path.isdir(path) and not cfl.is_named(path):  # noqa: PTH112 (Path's own raises for a long name)
        with parsing(path, "a folder"):
            return (*pictures_in(path), *dicom_files_in(path)) or (path,)
    if cfl.is_named(path):
        return cfl.pair(path)
    for own, others in (_PAIRED_HEADERS, _PAIRED_VALUES), (_PAIRED_VALUES, _PAIRED_HEADERS):
        if suffix := next((suffix for suffix in own if path.name.lower().endswith(suffix)), None):
            partners = (path.with_name(path.name[: -len(suffix)] + end) for end in (*others, *map(str.upper, others)))
            return (path, *[partner for partner in partners if partner.is_file()][:1])
    return (path,)


def pictures_in(folder: Path) -> list[Path]:
    return sorted(file for file in folder.iterdir() if file.suffix.lower() in _PICTURES and file.name[0] != ".")


def dicom_files_in(folder: Path) -> list[Path]:
    return sorted(file for file in folder.iterdir() if file.is_file() and re.match(_DICOM, head_of(file), re.DOTALL))


def writer_for(path: Path) -> Writer:
    for suffix, writer in WRITERS.items():
        if path.name.lower().endswith(suffix):
            return writer
    raise unknown_name("output suffix", path.suffix, WRITERS)
