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


_AS_RAW = "Convert it with the ISMRMRD project's {}_to_ismrmrd, or export its k-space as .npy, .mat or .cfl."
_ARCHIVE = rb"PK\x03\x04|\x1f\x8b|BZh[1-9]|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar"
_OTHER_IMAGE = rb"GIF8[79]a|P[1-6]\s+[#\d]|SIMPLE  =|NRRD000|(ObjectType|NDims) *=|#.*image export tool"
# The first lines of a .list or a .sin file.
_PHILIPS = rb"#.*(DATA DESCRIPTION FILE|Gyroscan|typ +mix +dyn)|( \d\d){3}: \w+"
# A P-file starts with its revision, 20 to 30, as a little-endian float, and then a whole number.
_GE = rb"..[\xa0\xc0\xc8\xd0\xd8\xe0\xf0]\x41...\x00|.*GE_MED_NMR"
# A Varian fid starts with its numbers of blocks, traces and points, and the bytes of one, as big-endian integers.
_VARIAN = rb"(\x00...){3}\x00{3}[\x02\x04]"

# Workbooks and PyTorch's files are zip archives, so they come before those.
FOREIGN = (
    Foreign("an Excel or OpenDocument file", "Save the table as CSV.", rb"PK.*(xl/|vnd\.oasis)|\xd0\xcf\x11\xe0"),
    Foreign("a pickle or a PyTorch file", "Save the array with numpy.save.", rb"PK.*/data\.pkl|\x80[\x02-\x05]"),
    Foreign("an archive of other files than NumPy's or NIfTI", "Unpack it first.", _ARCHIVE),
    Foreign("in Octave's own format", "Save it again with 'save -v7'.", rb"Octave-1-[LB]|# Created by Octave"),
    Foreign("a GIF, Netpbm, FITS, NRRD, MetaImage or PAR image", "Convert it to TIFF or NIfTI.", _OTHER_IMAGE),
    Foreign("a web page, XML or PDF", "Download or export the data itself.", rb"(?i)\s*<(!doc|html|svg|\?xml)|%PDF-"),
    Foreign("a Git LFS pointer", "Fetch the data with 'git lfs pull'.", rb"version https://git-lfs"),
    Foreign("a Pulseq sequence", "Give the scan's raw file, with this --sequence.", rb"# Pulseq|.*\[VERSION\]\s+major"),
    Foreign("a GE P-file", _AS_RAW.format("ge"), _GE, r"P\d{5}.*\.7"),
    Foreign("a Philips raw file", _AS_RAW.format("philips"), _PHILIPS, r".*\.(lab|sin|list|data|cpx)"),
    Foreign("a Bruker scan", _AS_RAW.format("bruker"), rb"##TITLE=.*##\$", r"fid|ser|rawdata\.job\d+", "acqp"),
    Foreign("a Varian (Agilent) scan", "Export its k-space as an array.", _VARIAN, "procpar|fid", "procpar"),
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
        if re.match(entry.signature, head, re.DOTALL):
            raise entry.refusal(path)


def refuse_by_name(path: Path, *, is_unknown: bool) -> None:
    """Refuse a scanner's folder, or its file of bare values, which may start with any bytes."""
    folder = path if path.is_dir() else path.parent
    for entry in FOREIGN:
        has_name = entry.name and re.fullmatch(entry.name, path.name, re.IGNORECASE)
        if (has_name and is_unknown) or ((has_name or path == folder) and (folder / entry.parameters).is_file()):
            raise entry.refusal(path)
