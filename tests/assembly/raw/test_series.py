"""Frames and their spacing, scans that stop early, and streams of images."""

import struct

import h5py
import ismrmrd
import nibabel
import numpy as np
import pytest
from ismrmrd.serialization import ProtocolSerializer
from numpy.testing import assert_allclose

from cs_imaging import io

SIEMENS = "<acquisitionSystemInformation><systemVendor>Siemens</systemVendor></acquisitionSystemInformation>"
TR = "<sequenceParameters><TR>5</TR></sequenceParameters>"


@pytest.fixture
def kspace(mri):
    return mri.transform(mri.coil_images((12, 16), coils=2))


@pytest.mark.parametrize(("top", "ticks"), [(SIEMENS, 2), ("", 2), (TR, 5), (TR, 5000), (TR, 0)])
def test_repetitions_of_two_echoes(mri, write_ismrmrd, kspace, top, ticks):
    lines = [
        line | {"contrast": echo, "repetition": frame, "acquisition_time_stamp": ticks * (99 + 12 * frame + line["y"])}
        for frame in range(3)
        for line in mri.rows(kspace)
        for echo in range(2)
    ]
    scan = io.load(write_ismrmrd(lines, mri.header((16, 12), top=top)))
    assert (scan.axes, scan.contrasts, scan.frames) == (("contrast", "y", "x"), 6, 3)
    assert scan.time_step == pytest.approx(0.06)


@pytest.mark.parametrize("clock", ["TimeStamp", "PMUTimeStamp"])
def test_the_phases_of_a_segmented_cine_reach_the_output(mri, write_twix, command, kspace, clock):
    rows, beat = mri.rows(kspace), 400 * (clock == "TimeStamp")
    lines = [
        rows[4 * segment + view] | {"Phs": phase, "Seg": segment, clock: 1 + beat * segment + 16 * phase + 4 * view}
        for segment, phase, view in np.ndindex(3, 5, 4)
    ]
    command("reconstruct", write_twix(lines, (8, 12)), "-o", "x.nii")
    header = nibabel.load("x.nii").header
    assert (header.get_data_shape(), header.get_xyzt_units()) == ((8, 12, 1, 5), ("mm", "sec"))
    assert header.get_zooms()[3] == pytest.approx(0.04)


ORDERS = {
    "random": np.random.default_rng(0).permutation(64),
    "centre out": np.argsort(abs(np.arange(64) - 32), kind="stable"),
    "even, then odd": np.r_[0:64:2, 1:64:2],
    "echo trains": np.arange(64).reshape(8, 8).T.ravel(),
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("slices", [1, 2])
def test_an_aborted_scan_whose_lines_are_out_of_order(mri, write_stream, order, slices):
    rows = mri.rows(mri.transform(mri.coil_images((64, 8), coils=1)))
    lines = [rows[y] | {"slice": index} for y in ORDERS[order] for index in range(slices)]
    assert not io.load(write_stream(lines, mri.header((8, 64)))).warnings
    with pytest.warns(UserWarning, match="48 lines where the header promises 64.*aborted"):
        io.load(write_stream(lines[: 48 * slices], mri.header((8, 64))))


def test_an_aborted_last_frame_and_missing_frames(mri, write_stream, kspace):
    lines = mri.rows(kspace) + [mri.rows(kspace, repetition=1)[y] for y in (6, 11, 0, 3, 9)]
    with pytest.warns(UserWarning, match="5 lines where the other images have 12"):
        io.load(write_stream(lines, mri.header((16, 12))))
    with pytest.warns(UserWarning, match="1 of the 3 values of `repetition`"):
        io.load(write_stream(lines[:12], mri.header((16, 12), limits={"repetition": (0, 2, 0)})))


def test_lines_that_are_skipped_by_design_give_no_warning(mri, write_stream, rng):
    rows, xml = mri.rows(mri.transform(mri.coil_images((64, 8), coils=1))), mri.header((8, 64))
    random = [rows[y] for y in rng.permutation([0, 32, 63, *rng.choice(64, 20)])]
    factor = "<accelerationFactor><kspace_encoding_step_1>4</kspace_encoding_step_1></accelerationFactor>"
    for lines, header in (
        (sorted(random, key=lambda line: line["y"]), xml),
        ([*random[:-1], random[-1] | {"flags": ["LAST_IN_MEASUREMENT"]}], xml),
        (random, mri.header((8, 64), more=f"<parallelImaging>{factor}</parallelImaging>")),
        ([line | {"repetition": frame} for frame in range(2) for line in random], xml),
        ([rows[y] for y in rng.permutation(sorted({*range(0, 64, 3), *range(26, 38)}))], xml),
        ([rows[y] for y in rng.permutation(48)], xml),
    ):
        assert not io.load(write_stream(lines, header)).warnings


def test_a_real_scan_that_is_aborted(real_data, tmp_path):
    with h5py.File(real_data / "files/lowfield_3d.mrd") as whole, h5py.File(tmp_path / "cut.h5", "w") as cut:
        cut["dataset/data"] = whole["dataset/data"][:700]
        whole.copy("dataset/xml", cut["dataset"])
    with pytest.warns(UserWarning, match="700 lines where the header promises 1000"):
        io.load(tmp_path / "cut.h5")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("lowfield_3d.mrd", {}),
        ("siemens_gre_2coil.dat", {}),
        ("siemens_sphere_32coil.dat", {"matrix": "64x64"}),
        ("ismrmrd_image.h5", {}),
        ("brain_3echo_magnitude.nii", {}),
    ],
)
def test_real_files_give_no_warning_and_no_frames(real_data, name, options):
    loaded = io.load_source(real_data / "files" / name, **options)
    assert (loaded.warnings, loaded.frames, loaded.time_step) == ([], None, None)


@pytest.mark.parametrize("before", [[], ["Reconstruction started"], ["ok"]])
def test_a_stream_of_images_alone(tmp_path, rng, before):
    planes = rng.random((3, 6, 8)).astype(np.float32)
    with (tmp_path / "x.mrd").open("wb") as file, ProtocolSerializer(file) as serializer:
        for text in before:
            serializer.serialize(text)
        for index in (2, 0, 1):
            serializer.serialize(
                ismrmrd.Image.from_array(planes[index], phase=index, acquisition_time_stamp=20 * index)
            )
    image = io.load_source(tmp_path / "x.mrd")
    assert_allclose(image.image, planes)
    assert (image.frames, image.time_step) == (3, 0.05)


def test_a_stream_that_starts_with_a_text(mri, write_stream, kspace):
    path = write_stream(mri.rows(kspace), mri.header((16, 12)))
    path.write_bytes(struct.pack("<HI5s", 5, 5, b"hello") + path.read_bytes())
    assert_allclose(io.load(path).slabs[0].samples[0], kspace, atol=1e-5)
