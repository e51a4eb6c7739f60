"""NIfTI images. Arrays keep nibabel's order, (x, y, z, contrast), so a result has its source's layout and affine."""

import gzip
import io
import math
import re
from pathlib import Path
from typing import Any, cast

import nibabel
import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.imageglobals import LoggingOutputSuppressor
from numpy.lib.recfunctions import structured_to_unstructured

from cs_imaging import remarks
from cs_imaging._arrays import Array, floating_type, require_finite
from cs_imaging.data import Geometry, Image, arrange
from cs_imaging.errors import InputError
from cs_imaging.io.formats import files_read
from cs_imaging.limits import parsing, require_expansion, require_memory, require_stored, size_text

# By the header's codes for metres, millimetres and microns, and for seconds, milliseconds and microseconds.
_MILLIMETRES = {1: 1000.0, 2: 1.0, 3: 0.001}
_SECONDS = {8: 1.0, 16: 1e-3, 24: 1e-6}
_SCANNER, _ALIGNED = 1, 2  # Codes of spaces.
_NIFTI1_MAX_SIZE = 2**15 - 1
_CHUNK_BYTES = 2**24


def read(path: Path) -> Image:
    """A NIfTI-1 or NIfTI-2 file or pair, or an Analyze pair, compressed or not. Axes beyond the third are contrasts."""
    with parsing(path, "NIfTI"), LoggingOutputSuppressor():
        files = sorted(files_read(path), key=lambda file: file.name.lower().endswith((".img", ".img.gz")))
        header = _header(content := _content(files[0]))
        if header.get("magic") in (b"n+1", b"n+2"):  # A single file, whatever its name.
            header.set_data_offset(max(header.get_data_offset(), header.single_vox_offset))
        elif len(files) > 1:
            content = _content(files[1])
        else:
            missing = Path(path.name.removesuffix(".gz")).with_suffix(".img")
            raise InputError(f"{path} is the header of a NIfTI pair, whose {missing} does not exist. Copy that too.")
        values, picture = _values(content, header, files[-1])
        geometry, (frames, time_step) = _geometry(header), _timing(header)
    require_finite(values, str(path))
    if values.ndim > 4:
        remarks.note(
            f"The axes beyond the third were joined, with the fourth running {'slow' if frames else 'fast'}est."
        )
        values = values.reshape((*values.shape[:3], -1), order="C" if frames else "F")
    # A single plane is a 2-D problem, which an axis called z would hide.
    axes = ("x", "y", "slice" if values.shape[2:3] == (1,) else "z", "contrast")[: values.ndim]
    return Image(image=values, axes=axes, geometry=geometry, picture=picture, frames=frames, time_step=time_step)


def _content(path: Path) -> bytes:
    """The whole file, expanded. gzip checks its CRC and its length only once it is read to the end."""
    require_memory(size := path.stat().st_size, str(path))
    content = path.read_bytes()
    if not content.startswith(b"\x1f\x8b") or path.suffix.lower() == ".img":  # Bare values may start with any bytes.
        return content
    expanded = io.BytesIO()
    with gzip.open(io.BytesIO(content)) as stream:
        while expanded.write(stream.read(_CHUNK_BYTES)):
            require_expansion(expanded.tell(), size, str(path))
            require_memory(expanded.tell(), str(path))
    return expanded.getvalue()


def _header(content: bytes) -> Any:
    """Without its extensions, whose lengths nibabel would trust."""
    start = content[: nibabel.Nifti2Header.sizeof_hdr]
    if start[4:7] in (b"n+2", b"ni2"):
        return nibabel.Nifti2Header(start)
    kind = nibabel.Nifti1Header if start[344:347] in (b"n+1", b"ni1") else nibabel.Spm2AnalyzeHeader
    if kind is nibabel.Spm2AnalyzeHeader and not nibabel.AnalyzeHeader.may_contain_header(start):
        raise ValueError("it does not start with a header")
    return kind(start[: kind.sizeof_hdr])


def _values(content: bytes, header: Any, path: Path) -> tuple[Array, bool]:
    """The scaled values, and whether they are colours from 0 to 1."""
    shape, dtype, offset = header.get_data_shape(), header.get_data_dtype(), header.get_data_offset()
    if len(shape) < 2 or min(shape) < 1:
        raise InputError(f"{path} holds no image: its shape is {shape}. Choose a file with two axes or more.")
    count = math.prod(map(int, shape))
    require_stored(claimed := count * dtype.itemsize, len(content) - offset, str(path))
    require_memory(claimed + 8 * count, str(path))
    stored = ArrayProxy(io.BytesIO(content), header, mmap=False)
    if dtype.names:
        values = structured_to_unstructured(np.asarray(stored))[..., :3] / np.float32(255)
        values = values[:, :, None] if values.ndim == 3 else values
    else:
        with np.errstate(over="ignore", invalid="ignore"):  # The caller counts what is not finite.
            values = np.asarray(stored, floating_type(np.result_type(dtype, np.float32)))
    if (surplus := len(content) - offset - claimed) >= claimed // max(shape):
        remarks.warn(
            f"{path} holds {size_text(surplus)} more than its header describes, so the image may be scrambled. "
            "Copy or export it again."
        )
    return values, bool(dtype.names)


def _geometry(header: Any) -> Geometry | None:
    affine = header.get_best_affine()
    affine[:3] *= _MILLIMETRES.get(int(header.get("xyzt_units", 0)) % 8, 1.0)
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine) < 4:
        return None
    space = int(header.get("sform_code", 0) or header.get("qform_code", 0))
    return Geometry(affine, located=space == _SCANNER, space=space or None)


def _timing(header: Any) -> tuple[int | None, float | None]:
    """The frames and the seconds between them, if the fourth axis has a step in time, or `write` has described them."""
    shape, step = header.get_data_shape(), float(header["pixdim"][4])
    unit = int(header.get("xyzt_units", 0)) & 0b111000
    if len(shape) < 4 or shape[3] == 1 or header.get_data_dtype().names:
        return None, None
    described = re.fullmatch(rb"cs-imaging; ([1-9]\d*) frames, ([-+.e\d]+) s apart", header["descrip"].item())
    if described and not shape[3] % int(described[1]):
        return int(described[1]), float(described[2])
    known = 0 < step < math.inf
    if unit in _SECONDS:
        return int(shape[3]), step * _SECONDS[unit] if known else None
    if not unit and known and step != 1:
        remarks.note(f"The fourth axis has a step of {step:.4g} and no unit, and was taken to be time in seconds.")
        return int(shape[3]), step
    return None, None


def write(path: Path, image: Image) -> None:
    """The magnitude of a complex image, or a real one as it is, as (x, y, slice or z), then any time and contrasts."""
    series = [name for name in ("time", "contrast") if name in image.axes]
    values = arrange(image.image, image.axes, (*series[::-1], "slice", "z", "y", "x"))
    values = np.abs(values) if np.iscomplexobj(values) else values
    values = values.reshape(*values.shape[: len(series)], -1, *values.shape[-2:]).T
    values = values.astype(floating_type(values.dtype), copy=False)
    if image.axes == ("x", "y"):  # As `read` gives a file with two axes.
        values = values[:, :, 0]
    geometry = image.geometry or Geometry.from_spacing()
    kind = nibabel.Nifti1Image if max(values.shape) <= _NIFTI1_MAX_SIZE else nibabel.Nifti2Image
    output = kind(values, geometry.affine)
    space = geometry.space or (_SCANNER if geometry.located else _ALIGNED)
    output.set_sform(geometry.affine, space)
    directions = geometry.affine[:3, :3] / geometry.spacing
    if np.allclose(directions.T @ directions, np.eye(3), atol=1e-3):  # A qform cannot hold a shear.
        output.set_qform(geometry.affine, space)
    _describe(output.header, image, has_time="time" in series or (image.frames,) == values.shape[3:])
    with path.open("wb") as file:
        if path.suffix.lower() != ".gz":
            output.to_stream(cast(io.IOBase, file))
            return
        # Floating-point noise hardly compresses further at the slower levels. No date, so that equal images are equal.
        with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as compressed:
            output.to_stream(compressed)


def _describe(header: Any, image: Image, has_time: bool) -> None:
    """`has_time`: the fourth axis holds frames and nothing else."""
    timed = has_time and bool(image.time_step)
    header.set_xyzt_units("mm" if image.geometry else "unknown", "sec" if timed else "unknown")
    header["descrip"] = f"cs-imaging; {image.label}".encode() if image.unit else b"cs-imaging"
    header["intent_name"] = (image.label or "").encode()
    if timed:
        header["pixdim"][4] = image.time_step
    elif image.frames and image.time_step:  # Echoes lie between the frames, so that axis has no step.
        header["descrip"] = f"cs-imaging; {image.frames} frames, {image.time_step:.6g} s apart".encode()
