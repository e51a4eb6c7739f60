"""NIfTI images. Arrays keep nibabel's order, (x, y, z, contrast), so a result has its source's layout and affine."""

import gzip
import math
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.imageglobals import LoggingOutputSuppressor
from numpy.lib.recfunctions import structured_to_unstructured

from cs_imaging._arrays import Array, floating_type, require_finite
from cs_imaging.data import Geometry, Image, arrange
from cs_imaging.errors import InputError
from cs_imaging.io.limits import parsing, require_expansion, require_memory, require_stored

_MILLIMETRES = {1: 1000.0, 2: 1.0, 3: 0.001}  # By the header's code for metres, millimetres and microns.
_NIFTI1_MAX_SIZE = 2**15 - 1


def read(path: Path) -> Image:
    """A NIfTI-1 or NIfTI-2 file, compressed or not, whatever its name. Axes beyond the third become contrasts."""
    with parsing(path, "NIfTI"), path.open("rb") as file, LoggingOutputSuppressor():
        compressed = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        stream: Any = gzip.GzipFile(fileobj=file) if compressed else file
        kind = nibabel.Nifti2Image if stream.read(8)[4:7] == b"n+2" else nibabel.Nifti1Image
        stream.seek(0)
        stored: Any = kind.from_file_map(kind.make_file_map({"image": stream}), mmap=False)
        _require_plausible(stored, path, compressed)
        values, picture = _values(stored)
        geometry = _geometry(stored)
    require_finite(values, str(path))
    if values.ndim > 4:
        values = values.reshape((*values.shape[:3], -1), order="F")
    # A single plane is a 2-D problem, which an axis called z would hide.
    axes = ("x", "y", "slice" if values.shape[2:3] == (1,) else "z", "contrast")[: values.ndim]
    return Image(image=values, axes=axes, geometry=geometry, picture=picture)


def _require_plausible(stored: Any, path: Path, compressed: bool) -> None:
    if len(stored.shape) < 2 or min(stored.shape) < 1:
        raise InputError(f"{path} holds no image: its shape is {stored.shape}. Choose a file with two axes or more.")
    count, held = math.prod(map(int, stored.shape)), path.stat().st_size
    claimed = count * stored.get_data_dtype().itemsize
    if compressed:
        require_expansion(claimed, held, str(path))
    else:
        require_stored(claimed, held - stored.dataobj.offset, str(path))
    require_memory(claimed + 8 * count, str(path))


def _values(stored: Any) -> tuple[Array, bool]:
    """The scaled values, and whether they are colours from 0 to 1."""
    dtype = stored.get_data_dtype()
    if dtype.names:
        colours = structured_to_unstructured(np.asarray(stored.dataobj))[..., :3] / np.float32(255)
        return colours[:, :, None] if colours.ndim == 3 else colours, True
    return np.asarray(stored.dataobj, floating_type(np.result_type(dtype, np.float32))), False


def _geometry(stored: Any) -> Geometry | None:
    header = stored.header
    affine = stored.affine.copy()
    affine[:3] *= _MILLIMETRES.get(int(header["xyzt_units"]) % 8, 1.0)
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine) < 4:
        return None
    return Geometry(affine, located=int(header["sform_code"] or header["qform_code"]) == 1)


def write(path: Path, image: Image) -> None:
    """The magnitude of a complex image, or a real one as it is, as (x, y, slice or z) and any contrasts."""
    values = arrange(image.image, image.axes, ("contrast", "slice", "z", "y", "x"))
    values = np.abs(values) if np.iscomplexobj(values) else values
    values = values.reshape(len(values), -1, *values.shape[-2:]).T.astype(floating_type(values.dtype), copy=False)
    if image.axes == ("x", "y"):  # As `read` gives a file with two axes.
        values = values[:, :, 0, 0]
    elif "contrast" not in image.axes:
        values = values[..., 0]
    geometry = image.geometry or Geometry.from_spacing()
    kind = nibabel.Nifti1Image if max(values.shape) <= _NIFTI1_MAX_SIZE else nibabel.Nifti2Image
    output = kind(values, geometry.affine)
    code = "scanner" if geometry.located else "aligned"
    output.set_sform(geometry.affine, code)
    directions = geometry.affine[:3, :3] / geometry.spacing
    if np.allclose(directions.T @ directions, np.eye(3), atol=1e-3):  # A qform cannot hold a shear.
        output.set_qform(geometry.affine, code)
    output.header.set_xyzt_units("mm" if image.geometry else "unknown")
    output.header["descrip"] = b"cs-imaging"
    with path.open("wb") as file:
        if path.suffix.lower() != ".gz":
            output.to_stream(file)
            return
        # Floating-point noise hardly compresses further at the slower levels. No date, so that equal images are equal.
        with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as compressed:
            output.to_stream(compressed)
