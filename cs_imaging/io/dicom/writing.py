"""A derived MR series, with no patient in it."""

import io
import math
import re
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from pydicom import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid

from cs_imaging import __version__
from cs_imaging._arrays import Array, require_finite
from cs_imaging.data import Geometry, Image, Protocol, arrange
from cs_imaging.data.geometry import LPS_TO_RAS
from cs_imaging.errors import InputError, shape_text

_LARGEST = 2**16 - 1
# The steps between stored values for which the scale below stays within double precision.
_STEPS = (1e-290, 1e290)
# Viewers round rescaled values to integers, and a window is at least 1 wide. An image whose range of values lies
# outside this one is brought into it by a power of ten, unless its values have a unit.
_VIEWABLE_RANGE = (250.0, 1e6)
# The window ends at this percentile, so that a few bright pixels do not darken the rest.
_WINDOW_PERCENTILE = 99.9
_LONGEST_SECONDS = 1e10  # A later frame would have no date.
_FILE_NAME = re.compile(r"MR\d{5,}\.dcm")
# Attributes that must be there but may be empty.
_UNKNOWN = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "PatientPosition", "Laterality"),
    *("ReferringPhysicianName", "AccessionNumber", "PositionReferenceIndicator", "Manufacturer"),
    *("ScanOptions", "RepetitionTime", "EchoTime", "EchoTrainLength"),
)


def write(path: Path, image: Image) -> None:
    """The magnitude of a complex image, or a real one as it is.

    One plane makes a file, if the name ends in `.dcm`. Otherwise `path` becomes a folder with a file for each plane.
    """
    values = arrange(image.image, image.axes, ("contrast", "slice", "z", "y", "x"))
    values = (np.abs(values) if np.iscomplexobj(values) else values).reshape(len(values), -1, *values.shape[-2:])
    require_finite(values, "the image")
    if max(values.shape[-2:]) > _LARGEST:
        raise InputError(f"DICOM cannot hold planes of {shape_text(values.shape[-2:])}. Write .nii or .npy.")
    geometry = image.geometry or Geometry.from_spacing()
    lowest = min(float(values.min()), 0.0)
    step = (float(values.max()) - lowest) / _LARGEST or 1.0
    if not _STEPS[0] < step < _STEPS[1]:
        raise InputError("the image's values are too large or too small for DICOM's scale. Write .npy instead.")
    lengths = dict(zip(image.axes, image.image.shape, strict=True))
    frames = lengths.get("time") or image.frames or 1
    frames = 1 if len(values) % frames else frames

    dataset = _series(volume=lengths.get("z", 1) > 1)
    _describe_pixels(dataset, values, lowest, step, image.unit)
    dataset.SeriesDescription = f"cs-imaging {image.label or 'reconstruction'}"
    _describe_planes(dataset, geometry)
    single = values.shape[:2] == (1, 1) and path.suffix.lower() == ".dcm"
    if not single:
        path.mkdir()
    for number, (contrast, plane) in enumerate(np.ndindex(values.shape[:2]), start=1):
        dataset.SOPInstanceUID = generate_uid(None)
        dataset.InstanceNumber = number
        frame, echo = divmod(contrast, len(values) // frames)
        dataset.EchoNumbers, dataset.AcquisitionNumber = echo + 1, contrast + 1
        _describe_protocol(dataset, image.protocol, echo, len(values) // frames)
        if frames > 1:
            _describe_time(dataset, frame, frames, image.time_step)
        dataset.ImagePositionPatient = _decimals((LPS_TO_RAS @ geometry.affine @ [0, 0, plane, 1])[:3])
        dataset.PixelData = np.rint((values[contrast, plane].astype(float) - lowest) / step).astype("<u2").tobytes()
        dataset.save_as(buffer := io.BytesIO(), enforce_file_format=True)  # pydicom would hide why a write failed.
        (path if single else path / f"MR{number:05}.dcm").write_bytes(buffer.getbuffer())


def require_replaceable(path: Path) -> None:
    """A series replaces a whole folder, so that folder may hold nothing but an earlier series."""
    if path.is_dir() and not all(_FILE_NAME.fullmatch(item.name) and item.is_file() for item in path.iterdir()):
        raise InputError(f"{path} holds other files, which a DICOM series would replace. Choose a new or empty folder.")


def _series(volume: bool) -> Dataset:
    dataset = Dataset()
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    for keyword in _UNKNOWN:
        setattr(dataset, keyword, None)
    dataset.SOPClassUID = MRImageStorage
    for keyword in ("StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID"):
        setattr(dataset, keyword, generate_uid(None))
    now = datetime.now()
    dataset.StudyDate = dataset.SeriesDate = dataset.ContentDate = now.strftime("%Y%m%d")
    dataset.StudyTime = dataset.SeriesTime = dataset.ContentTime = now.strftime("%H%M%S")
    dataset.StudyID, dataset.SeriesNumber = "1", 1
    dataset.Modality = "MR"
    dataset.ImageType = ["DERIVED", "SECONDARY", "OTHER"]
    dataset.DerivationDescription = "Reconstructed for research, not for diagnosis"
    dataset.SoftwareVersions = f"cs-imaging {__version__}"
    dataset.ScanningSequence, dataset.SequenceVariant = "RM", "NONE"  # Research mode.
    dataset.MRAcquisitionType = "3D" if volume else "2D"
    return dataset


def _describe_pixels(dataset: Dataset, values: Array, lowest: float, step: float, unit: str | None) -> None:
    dataset.Rows, dataset.Columns = values.shape[-2:]
    dataset.SamplesPerPixel, dataset.PhotometricInterpretation = 1, "MONOCHROME2"
    dataset.BitsAllocated, dataset.BitsStored, dataset.HighBit, dataset.PixelRepresentation = 16, 16, 15, 0

    fewest, most = (math.log10(limit / (step * _LARGEST)) for limit in _VIEWABLE_RANGE)
    gain = 1.0 if unit else 10.0 ** min(max(0, math.ceil(fewest)), math.floor(most))
    dataset.RescaleSlope, dataset.RescaleIntercept = _decimals([gain * step, gain * lowest])
    dataset.RescaleType = unit or "US"  # Unspecified.
    brightest = float(np.percentile(values, _WINDOW_PERCENTILE))
    width = max(gain * (brightest - lowest if brightest - lowest > step * _LARGEST / 100 else step * _LARGEST), 1)
    dataset.WindowCenter, dataset.WindowWidth = _decimals([gain * lowest + width / 2, width])

    code, exact = Dataset(), Dataset()
    code.CodeValue, code.CodingSchemeDesignator, code.CodeMeaning = unit or "1", "UCUM", unit or "no units"
    exact.MeasurementUnitsCodeSequence = [code]
    exact.LUTLabel, exact.LUTExplanation = "VALUE", "The reconstruction's own scale"
    exact.add_new("RealWorldValueFirstValueMapped", "US", 0)
    exact.add_new("RealWorldValueLastValueMapped", "US", _LARGEST)
    exact.RealWorldValueSlope, exact.RealWorldValueIntercept = step, lowest
    dataset.RealWorldValueMappingSequence = [exact]


def _describe_planes(dataset: Dataset, geometry: Geometry) -> None:
    steps = (LPS_TO_RAS @ geometry.affine)[:3, :3].T
    along_row, along_column = steps[:2] / geometry.spacing[:2, None]
    if abs(along_row @ along_column) > 1e-2:
        raise InputError("this image's rows and columns are not at right angles, as DICOM needs. Write .nii instead.")
    distance = abs(steps[2] @ np.cross(along_row, along_column))
    dataset.ImageOrientationPatient = _decimals([*along_row, *along_column])
    dataset.PixelSpacing = _decimals(geometry.spacing[1::-1])  # Between rows first.
    dataset.SliceThickness, dataset.SpacingBetweenSlices = _decimals([geometry.thickness or distance, distance])
    if not geometry.located:
        dataset.ImageComments = "Orientation and position are not the scanner's"


def _describe_protocol(dataset: Dataset, protocol: Protocol, contrast: int, contrasts: int) -> None:
    """TR, TE and the like. TE and TI are given if there is one for all contrasts, or one for each."""
    if protocol.repetition_time:
        dataset.RepetitionTime = _decimals([1000 * protocol.repetition_time])
    if len(times := protocol.echo_times) in (1, contrasts):
        dataset.EchoTime = _decimals([1000 * times[contrast % len(times)]])
    if len(times := protocol.inversion_times) in (1, contrasts):
        dataset.ScanningSequence = ["RM", "IR"]  # The standard allows TI only with IR.
        dataset.InversionTime = _decimals([1000 * times[contrast % len(times)]])
    for keyword, value in ("FlipAngle", protocol.flip_angle), ("MagneticFieldStrength", protocol.field_strength):
        if value:
            setattr(dataset, keyword, _decimals([value]))


def _describe_time(dataset: Dataset, frame: int, frames: int, step: float | None) -> None:
    """With no trigger time, which the standard allows only in a gated scan."""
    dataset.TemporalPositionIdentifier, dataset.NumberOfTemporalPositions = frame + 1, frames
    if step:
        start = datetime.strptime(dataset.SeriesDate + dataset.SeriesTime, "%Y%m%d%H%M%S")
        acquired = start + timedelta(seconds=min(frame * step, _LONGEST_SECONDS))
        dataset.AcquisitionDate, dataset.AcquisitionTime = f"{acquired:%Y%m%d}", f"{acquired:%H%M%S.%f}"
        dataset.TemporalResolution = _decimals([1000 * step])
        dataset.RepetitionTime = dataset.RepetitionTime or dataset.TemporalResolution  # Converters look there.


def _decimals(numbers: Array | list[float]) -> list[str]:
    """Within the 16 characters of a decimal string."""
    return [f"{number + 0.0:.9g}" for number in numbers]
