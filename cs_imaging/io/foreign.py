"""Formats that users bring and we do not read, so that none is called damaged, or passes for a table of numbers."""

import re
from dataclasses import dataclass
from pathlib import Path

from cs_imaging.errors import InputError

HEAD_BYTES = 4096  # Every format is known by this much of its start.


@dataclass(frozen=True)
class Foreign:
    """A format, and how it is known.

    Attributes:
        signature: A regular expression for the start of the file.
        name: One for the file's name. It counts if no reader knows the file, or if the `parameters` lie beside it.
        parameters: The name of a scanner's parameter file, by which its folder is known too.
    """

    what: str
    way_out: str
    signature: bytes
    name: str = ""
    parameters: str = ""

    def refusal(self, path: Path) -> InputError:
        return InputError(f"{path} is {self.what}: a format that cs-imaging does not read. {self.way_out}")


_AS_PICTURE = "Save it as PNG or TIFF."
_AS_FRAMES = "Save its frames as a TIFF stack or as .npy."
_AS_VOLUME = "Convert it to NIfTI."
_AS_ARRAY = "Save the array with numpy.save."
_AS_TEXT = "Save the table as CSV."
_UNPACK = "Unpack it first."
_AS_RAW = "Convert it with the ISMRMRD project's {}_to_ismrmrd, or export its k-space as .npy, .mat or .cfl."
# The first lines of a .list or a .sin file.
_PHILIPS = rb"#.*(DATA DESCRIPTION FILE|Gyroscan|typ +mix +dyn)|( \d\d){3}: \w+"
# A P-file starts with its revision, 20 to 30, as a little-endian float, and then a whole number.
_GE = rb"..[\xa0\xc0\xc8\xd0\xd8\xe0\xf0]\x41...\x00|.*GE_MED_NMR"
# A Varian fid starts with its numbers of blocks, traces and points, and the bytes of one, as big-endian integers.
_VARIAN = rb"(\x00...){3}\x00{3}[\x02\x04]"

# Zip archives that are no .npz come first, the more specific before the plain one.
FOREIGN = (
    Foreign("an Excel workbook", _AS_TEXT, rb"PK\x03\x04.*xl/(workbook|worksheets|_rels|theme)"),
    Foreign("an OpenDocument file", _AS_TEXT, rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis"),
    Foreign("a PyTorch file", _AS_ARRAY, rb"PK\x03\x04.{26}[^\x00]*/data\.pkl"),
    Foreign("a zip archive of other files than NumPy arrays", _UNPACK, rb"PK\x03\x04"),
    Foreign("a Microsoft Office file, such as an Excel workbook", _AS_TEXT, rb"\xd0\xcf\x11\xe0"),
    Foreign("a Python pickle", _AS_ARRAY, rb"\x80[\x02-\x05]"),
    Foreign("a safetensors file", _AS_ARRAY, rb'..\x00{6}\{"'),
    Foreign("a Parquet table", _AS_TEXT, rb"PAR1"),
    Foreign("a classic netCDF file", _AS_ARRAY, rb"CDF[\x01\x02\x05]"),
    Foreign("an HDF4 file", "Convert it to HDF5.", rb"\x0e\x03\x13\x01"),
    Foreign("in Octave's own format", "Save it again with 'save -v7'.", rb"Octave-1-[LB]|# Created by Octave"),
    Foreign("a gzip archive of something other than NIfTI", _UNPACK, rb"\x1f\x8b"),
    Foreign("a bzip2 archive", _UNPACK, rb"BZh[1-9]"),
    Foreign("an xz archive", _UNPACK, rb"\xfd7zXZ"),
    Foreign("a Zstandard archive", _UNPACK, rb"\x28\xb5\x2f\xfd"),
    Foreign("a 7-Zip archive", _UNPACK, rb"7z\xbc\xaf"),
    Foreign("a RAR archive", _UNPACK, rb"Rar!\x1a"),
    Foreign("a tar archive", _UNPACK, rb".{257}ustar"),
    Foreign("a GIF", "Save it as PNG, or its frames as a TIFF stack.", rb"GIF8[79]a"),
    Foreign("a HEIF (HEIC) picture", _AS_PICTURE, rb".{4}ftyp(hei[cx]|mif1)"),
    Foreign("an AVIF picture", _AS_PICTURE, rb".{4}ftypavi[fs]"),
    Foreign("a JPEG 2000 picture", _AS_PICTURE, rb"\x00{3}\x0cjP  |\xff\x4f\xff\x51"),
    Foreign("a JPEG XL picture", _AS_PICTURE, rb"\x00{3}\x0cJXL |\xff\x0a"),
    Foreign("an OpenEXR picture", _AS_PICTURE, rb"v/1\x01"),
    Foreign("a Photoshop picture", _AS_PICTURE, rb"8BPS"),
    Foreign("a Netpbm (PBM, PGM or PPM) picture", _AS_PICTURE, rb"P[1-6]\s+(#|\d)"),
    Foreign("an SVG drawing", _AS_PICTURE, rb"(<\?xml.*)?<svg"),
    Foreign("a PDF document", "Export the picture as PNG.", rb"%PDF-"),
    Foreign("an MP4 or QuickTime video", _AS_FRAMES, rb".{4}(ftyp|moov)"),
    Foreign("an AVI video", _AS_FRAMES, rb"RIFF.{4}AVI "),
    Foreign("a Matroska or WebM video", _AS_FRAMES, rb"\x1a\x45\xdf\xa3"),
    Foreign("a WAV recording", _AS_ARRAY, rb"RIFF.{4}WAVE"),
    Foreign("a FITS file", _AS_ARRAY, rb"SIMPLE  ="),
    Foreign("an NRRD volume", _AS_VOLUME, rb"NRRD000"),
    Foreign("a MetaImage volume", _AS_VOLUME, rb"(ObjectType|NDims) *="),
    Foreign("an MRC volume", _AS_VOLUME, rb".{208}MAP "),
    Foreign("an HTML web page", "If it was meant to be the data, download that again.", rb"(?i)\s*<(!doctype )?html"),
    Foreign("a Git LFS pointer", "Fetch the data with 'git lfs pull'.", rb"version https://git-lfs"),
    Foreign("a Pulseq sequence", "Give the scan's raw file, with this --sequence.", rb"# Pulseq|.*\[VERSION\]\s+major"),
    Foreign("a GE P-file", _AS_RAW.format("ge"), _GE, r"P\d{5}.*\.7"),
    Foreign("a Philips PAR/REC image", _AS_VOLUME, rb"#.*image export tool", r".*\.(par|rec)"),
    Foreign("a Philips raw file", _AS_RAW.format("philips"), _PHILIPS, r".*\.(lab|sin|list|data|cpx)"),
    Foreign("a Bruker image", _AS_VOLUME, b"", "2dseq", "reco"),
    Foreign("a Bruker scan", _AS_RAW.format("bruker"), rb"##TITLE=.*##\$", r"fid|ser|rawdata\.job\d+", "acqp"),
    Foreign("a Varian (Agilent) scan", "Export its k-space as an array.", _VARIAN, "procpar|fid", "procpar"),
    Foreign("a FreeSurfer MGH volume", _AS_VOLUME, b"", r".*\.mgh"),
)


def head_of(path: Path) -> bytes:
    """The start of a file. A folder starts with nothing."""
    if path.is_dir():
        return b""
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def read(path: Path) -> None:
    """Refuse a file that has the signature of one of these formats."""
    head = head_of(path)
    for entry in FOREIGN:
        if entry.signature and re.match(entry.signature, head, re.DOTALL):
            raise entry.refusal(path)


def refuse_by_name(path: Path, *, is_unknown: bool) -> None:
    """Refuse a scanner's folder, or its file of bare values, which may start with any bytes."""
    folder = path if path.is_dir() else path.parent
    for entry in FOREIGN:
        has_name = entry.name and re.fullmatch(entry.name, path.name, re.IGNORECASE)
        if (has_name and is_unknown) or ((has_name or path == folder) and (folder / entry.parameters).is_file()):
            raise entry.refusal(path)
