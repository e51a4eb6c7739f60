"""NIfTI and DICOM files that the format's own library wrote or reads, and the time step in every format."""

import gzip
import subprocess
from dataclasses import replace

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from pydicom.uid import EnhancedMRImageStorage
from pydicom.valuerep import DT

import cs_imaging as cs
from cs_imaging import io
from cs_imaging.data import Image, Protocol, arrange

AFFINE = np.array([[0, 2.0, 0, -9], [1.5, 0, 0, 4], [0, 0, 3, 7], [0, 0, 0, 1]])


@pytest.fixture
def volumes(rng):
    return rng.random((6, 7, 5, 4)).astype(np.float32)


@pytest.fixture
def series(rng):
    return Image(image=rng.random((3, 2, 6, 8)), axes=("time", "contrast", "y", "x"), frames=3, time_step=0.04)


@pytest.mark.parametrize("kind", [nibabel.Nifti1Pair, nibabel.Nifti2Pair, nibabel.AnalyzeImage])
@pytest.mark.parametrize("name", ["x.hdr", "x.img", "x.hdr.gz", "x.img.gz"])
def test_a_pair_of_files(tmp_path, volumes, kind, name):
    kind(volumes, AFFINE).to_filename(tmp_path / name)
    image = io.load_source(tmp_path / name)
    assert_array_equal(image.image, volumes)
    assert_allclose(image.geometry.affine, nibabel.load(tmp_path / name).affine, atol=1e-6)
    assert not image.warnings


def test_half_a_pair(tmp_path, volumes):
    nibabel.Nifti1Pair(volumes, AFFINE).to_filename(tmp_path / "x.hdr")
    (tmp_path / "x.img").unlink()
    with pytest.raises(cs.InputError, match=r"x\.img does not exist"):
        io.load_source(tmp_path / "x.hdr")


@pytest.mark.parametrize(("unit", "step"), [("sec", 2.5), ("msec", 2500), ("unknown", 2.5)])
def test_niftis_space_and_time_step_are_kept(tmp_path, volumes, unit, step):
    source = nibabel.Nifti1Image(volumes, AFFINE)
    source.set_sform(AFFINE, "mni")
    source.header.set_xyzt_units("mm", unit)
    source.header["pixdim"][4] = step
    source.to_filename(tmp_path / "x.nii")
    image = io.load_source(tmp_path / "x.nii")
    assert (image.axes, image.frames, image.time_step) == (("x", "y", "z", "contrast"), 4, 2.5)
    cs.save(tmp_path / "y.nii.gz", image)
    header = nibabel.load(tmp_path / "y.nii.gz").header
    assert (header["sform_code"], header.get_zooms()[3], header.get_xyzt_units()) == (4, 2.5, ("mm", "sec"))


def test_a_fourth_axis_is_not_time_unless_the_header_says_so(tmp_path, volumes):
    nibabel.Nifti1Image(volumes, AFFINE).to_filename(tmp_path / "x.nii")
    image = io.load_source(tmp_path / "x.nii")
    assert (image.frames, image.time_step) == (None, None)


def test_no_flipped_bit_of_a_compressed_nifti_changes_the_image_silently(tmp_path, volumes, rng):
    path = tmp_path / "x.nii.gz"
    whole = gzip.compress(nibabel.Nifti1Image(volumes, AFFINE).to_bytes())
    for bit in (*rng.integers(80, 8 * len(whole) - 72, 40), 8 * len(whole) - 1, 8 * len(whole) - 40):
        damaged = bytearray(whole)
        damaged[bit // 8] ^= 1 << bit % 8
        path.write_bytes(damaged)
        with pytest.raises(cs.InputError):
            io.load_source(path)


def test_a_nifti_of_another_length_than_its_header_says(tmp_path, volumes):
    whole = bytearray(nibabel.Nifti1Image(volumes, AFFINE).to_bytes())
    whole[42] ^= 1  # Seven columns for six.
    (tmp_path / "x.nii").write_bytes(whole)
    with pytest.raises(cs.InputError, match="header promises"):
        io.load_source(tmp_path / "x.nii")
    whole[42] ^= 3
    (tmp_path / "x.nii").write_bytes(whole)
    with pytest.warns(UserWarning, match="more than its header"):
        io.load_source(tmp_path / "x.nii")


def test_time_beside_contrast_in_nifti(tmp_path, series):
    cs.save(tmp_path / "x.nii", series)
    written = nibabel.load(tmp_path / "x.nii")
    assert_allclose(written.get_fdata(), series.image.transpose(3, 2, 0, 1)[:, :, None])
    assert written.header.get_zooms()[3] == pytest.approx(0.04)
    cs.save(tmp_path / "x.nii", replace(series, image=series.image.reshape(6, 6, 8), axes=("contrast", "y", "x")))
    written = nibabel.load(tmp_path / "x.nii")
    assert (written.shape, written.header.get_xyzt_units()[1]) == ((8, 6, 1, 6), "unknown")
    assert b"3 frames, 0.04 s apart" in written.header["descrip"].item()


def test_time_beside_contrast_in_dicom(tmp_path, series):
    cs.save(tmp_path / "x.dcm", series)
    files = [pydicom.dcmread(file) for file in sorted((tmp_path / "x.dcm").iterdir())]
    assert [(file.TemporalPositionIdentifier, file.EchoNumbers) for file in files[2:4]] == [(2, 1), (2, 2)]
    first, third = (DT(file.AcquisitionDate + file.AcquisitionTime) for file in (files[0], files[4]))
    assert ((third - first).total_seconds(), files[4].TemporalResolution) == (0.08, 40)
    again = io.load_source(tmp_path / "x.dcm")
    assert (again.axes, again.frames, again.time_step) == (("contrast", "y", "x"), 3, 0.04)
    assert_allclose(again.image, series.image.reshape(6, 6, 8), atol=1e-4)


@pytest.mark.parametrize("inversion_times", [(), (0.3,)])
def test_a_dicom_series_validates_and_has_its_protocol(tmp_path, series, program, inversion_times):
    protocol = Protocol(echo_times=(0.002, 0.004), repetition_time=0.005, inversion_times=inversion_times, flip_angle=9)
    cs.save(tmp_path / "x.dcm", replace(series, protocol=protocol))
    file = pydicom.dcmread(path := tmp_path / "x.dcm/MR00004.dcm")
    assert (file.RepetitionTime, file.EchoTime) == (5, 4)
    assert io.load_source(tmp_path / "x.dcm").protocol == protocol
    said = subprocess.run([program("dciodvfy"), path], capture_output=True, text=True).stderr
    assert "MRImage" in said and "Error" not in said, said


@pytest.mark.parametrize("suffix", [".dcm", ".nii", ".tif", ".h5"])
@pytest.mark.parametrize("axes", [("time", "contrast", "y", "x"), ("time", "y", "x"), ("contrast", "y", "x")])
def test_a_time_step_that_is_written_is_read(tmp_path, series, suffix, axes):
    values = series.image if len(axes) == 4 else series.image[:, 0]
    cs.save(tmp_path / f"x{suffix}", replace(series, image=values, axes=axes))
    again = io.load_source(tmp_path / f"x{suffix}")
    assert (again.frames, again.time_step) == (3, pytest.approx(0.04))
    assert_allclose(arrange(again.image, again.axes, ("contrast", "y", "x")), values.reshape(-1, 6, 8), atol=1e-4)


@pytest.mark.parametrize(
    ("kind", "metadata"), [("imagej", {"finterval": 0.25}), ("ome", {"TimeIncrement": 250, "TimeIncrementUnit": "ms"})]
)
def test_a_microscopes_time_step_reaches_the_output(tmp_path, rng, command, kind, metadata):
    movie = rng.random((5, 16, 16), np.float32)
    tifffile.imwrite(tmp_path / "movie.tif", movie, **{kind: True}, metadata={"axes": "TYX", **metadata})
    command("simulate", "movie.tif", "--sampling", "fourier", "--ratio", "0.5", "-o", "y.npz")
    command("reconstruct", "y.npz", "--method", "zero-filled", "-o", "x.nii")
    assert nibabel.load(tmp_path / "x.nii").header.get_zooms()[3] == 0.25


def item(**attributes):
    dataset = pydicom.Dataset()
    for keyword, value in attributes.items():
        setattr(dataset, keyword, value)
    return dataset


def write_dicom(path, pixels, **attributes):
    dataset = item(SOPClassUID=EnhancedMRImageStorage, SeriesInstanceUID="1.2.3")
    dataset.set_pixel_data(np.asarray(pixels, np.uint16), "MONOCHROME2", 12)
    dataset.update(item(**attributes))
    dataset.save_as(path, enforce_file_format=True)
    return path


def test_enhanced_dicom_with_another_order_in_each_slice(tmp_path, rng):
    places = rng.permutation(list(np.ndindex(2, 3, 4)))
    groups = [
        item(
            FrameContentSequence=[
                item(TemporalPositionIndex=frame + 1, FrameAcquisitionDateTime=f"2020010112000{2 * frame}.5+0100")
            ],
            MREchoSequence=[item(EffectiveEchoTime=10.0 * (echo + 1))],
            PlanePositionSequence=[item(ImagePositionPatient=[0, 0, 3 * z])],
            PlaneOrientationSequence=[item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
        )
        for frame, echo, z in places.tolist()
    ]
    pixels = (places @ [3, 1, 0])[:, None, None] * np.ones((4, 6))
    image = io.load_source(write_dicom(tmp_path / "x.dcm", pixels, PerFrameFunctionalGroupsSequence=groups))
    assert_array_equal(image.image[:, :, 0, 0], np.arange(6)[:, None].repeat(4, 1))
    assert (image.frames, image.time_step) == (2, 2.0)


@pytest.mark.parametrize(
    ("triggers", "order", "step"), [((60, 0, 30), [1, 2, 0], 0.03), ((402, 400, 401), [0, 1, 2], None)]
)
def test_trigger_times_order_a_cine_and_not_a_perfusion_series(tmp_path, triggers, order, step):
    place = {"ImagePositionPatient": [0, 0, 0], "ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}
    for index, time in enumerate(triggers):
        write_dicom(tmp_path / f"{index}.dcm", np.full((4, 6), index), InstanceNumber=index, TriggerTime=time, **place)
    image = io.load_source(tmp_path)
    assert (image.image[:, 0, 0].tolist(), image.time_step) == (order, step)


@pytest.mark.parametrize(("varied", "frames", "step"), [(None, 3, 2.0), ("InversionTime", None, None)])
def test_without_a_temporal_index_the_clock_tells_the_frames(tmp_path, varied, frames, step):
    place = {"ImagePositionPatient": [0, 0, 0], "ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}
    moments = [("20240101", "235958.5"), ("20240102", "000000.5"), ("20240102", "000002.5")]
    for number, (echo, frame) in enumerate(np.ndindex(2, 3)):
        date, time = moments[frame]
        tags = {
            "EchoTime": 5 + echo,
            "AcquisitionDate": date,
            "AcquisitionTime": time,
            varied or "StudyID": "1" * (frame + 1),
        }
        write_dicom(
            tmp_path / f"{number}.dcm", np.full((4, 6), 2 * frame + echo), InstanceNumber=number, **tags, **place
        )
    image = io.load_source(tmp_path)
    assert (image.frames, image.time_step) == (frames, step)
    assert image.image[:, 0, 0].tolist() == ([0, 1, 2, 3, 4, 5] if frames else [0, 2, 4, 1, 3, 5])


def test_monochrome1_is_inverted(tmp_path):
    pixels = np.arange(24).reshape(4, 6)
    path = write_dicom(tmp_path / "x.dcm", pixels, PhotometricInterpretation="MONOCHROME1")
    assert_array_equal(io.load_source(path).image, 4095 - pixels)


@pytest.mark.parametrize("sizes", [{"Columns": 4}, {"Rows": 3}, {"Rows": 5}])
def test_dicom_pixels_of_another_length_than_the_header_says(tmp_path, sizes):
    with pytest.raises(cs.InputError, match="damaged"):
        io.load_source(write_dicom(tmp_path / "x.dcm", np.ones((4, 6)), **sizes))


@pytest.mark.parametrize("length", [0, 100, 200, 500, -10])
def test_a_series_with_one_file_cut_off(tmp_path, series, length):
    cs.save(tmp_path / "x.dcm", series)
    file = tmp_path / "x.dcm/MR00006.dcm"
    file.write_bytes(file.read_bytes()[:length])
    with pytest.raises(cs.InputError, match="MR00006"):
        io.load_source(tmp_path / "x.dcm")


@pytest.mark.parametrize("suffix", [".dcm", ".nii", ".cfl"])
@pytest.mark.parametrize("scale", [1e200, 1e-310, 1.7e308])
def test_extreme_values_are_written_or_refused(tmp_path, series, suffix, scale):
    try:
        cs.save(tmp_path / f"x{suffix}", replace(series, image=scale * series.image))
    except cs.InputError as error:
        assert ".npy" in str(error)
    else:
        assert (tmp_path / f"x{suffix}").exists()
