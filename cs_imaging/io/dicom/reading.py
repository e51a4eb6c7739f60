"""One series of DICOM images, from a file or a folder. No patient field is parsed."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.pixels import apply_color_lut, pixel_array
from pydicom.uid import DeflatedExplicitVRLittleEndian

from cs_imaging import remarks
from cs_imaging._arrays import Array, require_finite
from cs_imaging.data import Geometry, Image
from cs_imaging.errors import InputError
from cs_imaging.io.dicom.timing import Timing, frames_and_step, in_order, protocol_of
from cs_imaging.io.formats import dicom_files_in
from cs_imaging.limits import parsing, require_expansion, require_memory, require_stored

# Planes nearer than this, in millimetres, are contrasts of one slice.
_SAME_PLACE = 0.01


@dataclass(frozen=True, eq=False)
class _Plane:
    pixels: Array  # (colour, y, x)
    series: str
    number: tuple[int, int]  # Of the instance, and of the frame in it.
    timing: Timing
    spacing: Array | None  # Along x, along y, and the thickness.
    corner: Array | None
    directions: Array | None


def read(path: Path) -> Image:
    """The series as (contrast, z, y, x), less the axes of length one; colours come last, as in any picture."""
    with parsing(path, "DICOM"):
        files = _files_in(path) if path.is_dir() else [path]
    require_memory(4 * sum(file.stat().st_size for file in files), str(path))
    planes = sorted((plane for file in files for plane in _planes(file)), key=lambda plane: plane.number)
    if not planes:
        raise InputError(f"{path} holds no DICOM image. Name an image, or the folder that has one series in it.")
    series, sizes = {plane.series for plane in planes}, {plane.pixels.shape for plane in planes}
    if len(series) > 1 or len(sizes) > 1:
        what = f"{len(series)} DICOM series" if len(series) > 1 else f"images of {len(sizes)} sizes"
        raise InputError(f"{path} holds {what}. Name one file, or a folder with one series of one size.")

    stack = [[place[index] for index in in_order([plane.timing for plane in place])] for place in _places(planes)]
    if len({len(place) for place in stack}) > 1:
        raise InputError(f"{path} has more images of some slices than of others. Copy the whole series again.")
    values = np.array([[plane.pixels for plane in place] for place in stack]).transpose(1, 2, 0, 3, 4)
    require_finite(values, str(path))
    picture = values.shape[1] > 1
    values, axes = values.reshape(-1, *values.shape[2:]), ("contrast", "z", "y", "x")
    if picture:
        values, axes = np.moveaxis(values, 0, -1), ("z", "y", "x", "contrast")
    kept = {name: size for name, size in zip(axes, values.shape, strict=True) if size > 1 or name in ("y", "x")}
    geometry, notes = _geometry([place[0] for place in stack])
    frames, time_step = frames_and_step(timings := [plane.timing for plane in stack[0]])
    return Image(
        image=values.reshape(list(kept.values())),
        axes=tuple(kept),
        geometry=geometry,
        picture=picture,
        frames=frames,
        time_step=time_step,
        protocol=protocol_of(timings),
        notes=notes,
    )


def _files_in(folder: Path) -> list[Path]:
    files = dicom_files_in(folder)
    for file in sorted({*folder.iterdir()} - {*files}):
        if file.is_file() and file.suffix.lower() in (".dcm", ".ima") and not file.name.startswith("."):
            raise InputError(f"{file} is cut off, or has no DICOM preamble. Copy it again, or move it elsewhere.")
    return files


def _places(planes: list[_Plane]) -> list[list[_Plane]]:
    """The planes of each slice. The slices are in spatial order, from the end where their numbers start."""
    first = planes[0].directions
    if first is None or any(
        plane.directions is None or not np.allclose(plane.directions, first, atol=1e-3) for plane in planes
    ):
        return [[plane] for plane in planes]
    heights = np.array([plane.corner @ first[2] for plane in planes])
    order = np.argsort(heights, kind="stable")
    places = np.split(order, np.flatnonzero(np.diff(heights[order]) > _SAME_PLACE) + 1)
    if places[-1].min() < places[0].min():
        places.reverse()
    return [[planes[index] for index in sorted(place)] for place in places]


def _geometry(planes: list[_Plane]) -> tuple[Geometry | None, tuple[str, ...]]:
    spacing = planes[0].spacing
    if spacing is None:
        return None, ()
    if any(plane.directions is None for plane in planes):
        return Geometry.from_spacing(spacing), ()
    steps = np.array([plane.directions for plane in planes]) * spacing[:, None]
    if geometry := Geometry.from_planes(np.array([plane.corner for plane in planes]), steps):
        return geometry, ()
    return Geometry.from_spacing(spacing), ("The slices are not one even stack, so only the voxel size is kept.",)


def _planes(file: Path) -> list[_Plane]:
    # pydicom converts, and warns about, only the values that are asked for. No patient field is.
    with parsing(file, "DICOM"):
        if pydicom.filereader.read_file_meta_info(file).get("TransferSyntaxUID") == DeflatedExplicitVRLittleEndian:
            raise InputError(f"{file} is deflated DICOM, which may expand without bound. Convert it with dcmconv +te.")
        dataset = pydicom.dcmread(file)
        if "Rows" not in dataset:  # A directory record or a report.
            kind = dataset.file_meta.get("MediaStorageSOPClassUID")
            if not dataset or (kind and "Image Storage" in kind.name):
                raise EOFError("it ends before its image")
            return []
        if "MOSAIC" in dataset.get("ImageType", ()):
            raise InputError(f"{file} is a mosaic of slices. Convert the series to NIfTI with dcm2niix.")
        return [_plane(dataset, index, pixels) for index, pixels in enumerate(_frames(dataset, file))]


def _frames(dataset: pydicom.Dataset, file: Path) -> Array:
    """(frame, colour, y, x): stored values, or colours from 0 to 1."""
    shape = (int(dataset.get("NumberOfFrames") or 1), dataset.Rows, dataset.Columns)
    claimed = math.prod(shape) * dataset.BitsAllocated // 8
    syntax = dataset.file_meta.TransferSyntaxUID
    (require_expansion if syntax.is_compressed else require_stored)(claimed, file.stat().st_size, str(file))
    require_memory(8 * dataset.SamplesPerPixel * claimed, str(file))
    # Writers pad a little. A whole row more means that the sizes are not those of the pixels.
    surplus = len(dataset.get("PixelData", b"")) - dataset.SamplesPerPixel * claimed
    if not syntax.is_compressed and surplus >= max(2, min(shape[1:]) * dataset.BitsAllocated // 8):
        raise ValueError("it holds more pixels than its header describes")
    if not pydicom.pixels.get_decoder(syntax).is_available:
        raise InputError(f"{file} is compressed as {syntax.name}, which needs a decoder. Install python-gdcm.")
    pixels, bits = pixel_array(dataset), dataset.get("BitsStored", 8)
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        pixels = apply_color_lut(pixels, dataset)[..., :3]
        bits = 8 * pixels.itemsize
    elif dataset.PhotometricInterpretation == "MONOCHROME1":
        remarks.note("The images are MONOCHROME1, whose lowest value is white, and were inverted.")
        pixels = (-1.0 if dataset.get("PixelRepresentation") else 2.0**bits - 1) - pixels
    frames = np.moveaxis(pixels.reshape(*shape, -1), -1, 1).astype(np.float32)
    return frames / (2**bits - 1) if frames.shape[1] > 1 else frames


def _plane(dataset: pydicom.Dataset, frame: int, pixels: Array) -> _Plane:
    def find(keyword: str, group: str, default: Any = None) -> Any:
        """An attribute of this frame, which an enhanced file keeps in a functional group."""
        holders = [
            *dataset.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1],
            *dataset.get("SharedFunctionalGroupsSequence", []),
            dataset,
        ]
        items = [item for holder in holders for item in holder.get(group, [])] + [dataset]
        return next((value for item in items if (value := item.get(keyword)) not in (None, "")), default)

    if len(pixels) == 1:
        scale, exact = "PixelValueTransformationSequence", "RealWorldValueMappingSequence"
        slope = find("RealWorldValueSlope", exact, find("RescaleSlope", scale, 1))
        intercept = find("RealWorldValueIntercept", exact, find("RescaleIntercept", scale, 0))
        pixels = pixels * float(slope) + float(intercept)

    spacing = corner = directions = None
    if (between := find("PixelSpacing", "PixelMeasuresSequence")) and min(between) > 0:
        spacing = np.array([between[1], between[0], find("SliceThickness", "PixelMeasuresSequence") or 1], float)
    position = find("ImagePositionPatient", "PlanePositionSequence")
    orientation = find("ImageOrientationPatient", "PlaneOrientationSequence")
    if position and orientation:
        in_plane = np.array(orientation, float).reshape(2, 3)
        corner, directions = np.array(position, float).reshape(3), np.array([*in_plane, np.cross(*in_plane)])
    return _Plane(
        pixels=pixels,
        series=str(dataset.get("SeriesInstanceUID")),
        number=(int(dataset.get("InstanceNumber") or 0), frame),
        timing=Timing.of(find),
        spacing=spacing,
        corner=corner,
        directions=directions,
    )
