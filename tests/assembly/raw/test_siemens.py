import re
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cs_imaging import io
from cs_imaging.errors import InputError

PULSEQ = {"tSequenceFileName": r'"%CustomerSeq%\pulseq"'}


@pytest.fixture
def truth(mri):
    return mri.coil_images()


@pytest.fixture
def lines(mri, truth):
    return mri.rows(mri.transform(mri.resized(truth, (24, 64))), centres=(12, 0))


@pytest.mark.parametrize(
    ("name", "options", "size"), [("gre_2coil", {}, (160, 160)), ("sphere_32coil", {"matrix": "64x64"}, (64, 64))]
)
def test_real_files_agree_with_twixtools(mri, real_data, capfd, name, options, size):
    import twixtools

    path = real_data / f"files/siemens_{name}.dat"
    scan = io.load(path, **options)
    assert capfd.readouterr() == ("", "")
    blocks = twixtools.read_twix(str(path), verbose=False, parse_pmu=False, parse_geometry=False)[-1]["mdb"]
    kspace = np.stack([block.data for block in blocks if block.is_image_scan()], 1)
    if blocks[0].is_flag_set("RAWDATACORRECTION"):  # The scanner repeats the factors for each of its own steps.
        listed = path.read_bytes().partition(b'"CoilSelectInfo"')[2].partition(b"<Method")[0]
        numbers = np.array(re.findall(rb"-?\d+\.\d+", listed), float).reshape(-1, 3)
        kspace = kspace * (numbers[:, 1:] @ [1, 1j])[:, None, None]
    expected = mri.resized(mri.transform(kspace, inverse=True), size)
    assert_allclose(mri.images_of(scan)[0, 0], expected, atol=1e-5 * abs(expected).max())


def test_the_air_in_a_real_phantom_is_at_the_front(mri, real_data):
    # The phantom lay on the table, so its bubble flattens the side that is up. This settles the phase axis's sign.
    scan = io.load(real_data / "files/siemens_gre_2coil.dat")
    image = np.linalg.norm(mri.images_of(scan)[0, 0], axis=0)
    widths = (image > 0.4 * np.percentile(image, 99)).sum(1)
    first, last = np.flatnonzero(widths > 10)[[0, -1]]
    flat, rounded = (first, last) if widths[first + 3] > widths[last - 3] else (last, first)
    assert (scan.geometry.affine @ [0, flat - rounded, 0, 0])[1] > 150
    assert_allclose(scan.geometry.affine @ [80, 80, 0, 1], [2.59, -53.92, -54.0, 1], atol=0.01)


@pytest.mark.parametrize("old", [False, True], ids=["VD", "VB"])
def test_bipolar_echoes_among_other_records(mri, write_twix, truth, lines, old):
    second = [line | {"data": 2 * line["data"][:, ::-1], "contrast": 1, "flags": ["REFLECT"]} for line in lines]
    others = [{"data": np.ones((1, 8)), "flags": [flag]} for flag in ("RTFEEDBACK", "PHASCOR", "PHASESTABSCAN")]
    physiology = struct.pack("<I16xQ" if old else "<I36xQ", 300, 1 << 5).ljust(300, b"\x07")
    scan = io.load(write_twix([*others, *lines, physiology, *second], old=old))
    assert_allclose(mri.images_of(scan)[0], [truth, 2 * truth], atol=1e-5)


def test_phase_oversampling_reduced_resolution_and_partial_fourier(mri, write_twix, truth):
    # 24 rows, oversampled to 36, at two thirds of the resolution, make 24 lines. The first 6 are skipped.
    kspace = mri.resized(mri.transform(mri.resized(truth, (36, 64))), (24, 64))
    settings = {"sKSpace.lPhaseEncodingLines": 24, "sKSpace.dPhaseResolution": 2 / 3}
    scan = io.load(write_twix(mri.rows(kspace[:, 6:], centres=(6, 0)), settings=settings))
    assert (scan.grid, scan.interpolated, scan.matrix) == ((24, 32), (36, 32), (24, 32))
    kspace[:, :6] = 0
    expected = mri.resized(mri.transform(mri.resized(kspace, (36, 64)), inverse=True), (24, 32))
    assert_allclose(mri.images_of(scan)[0, 0], expected, atol=1e-5)


def test_a_volume(mri, write_twix):
    volume = mri.coil_images((10, 12, 32))
    settings = {
        "sKSpace.ucDimension": 4,
        "sKSpace.lPartitions": 10,
        "sKSpace.lImagesPerSlab": 8,
        "sKSpace.dSliceOversamplingForDialog": 0.25,
    }
    scan = io.load(write_twix(mri.rows(mri.transform(volume, 3), centres=(6, 5)), (16, 12), settings))
    assert_allclose(mri.images_of(scan)[0, 0], mri.resized(volume, (8, 12, 16)), atol=1e-5)


def test_noise_comes_from_an_adjustment_with_the_same_channels(write_twix, lines, rng):
    white = rng.standard_normal((30, 3, 256, 2)).view(complex)[..., 0]
    noise = [{"data": line, "flags": ["NOISEADJSCAN"]} for line in white]
    # A variance of 2 at half the scan's dwell time; within the scan, 256 samples are taken at three times it.
    assert_allclose(io.load(write_twix(lines, before=noise)).noise_covariance, np.eye(3), atol=0.06)
    assert_allclose(io.load(write_twix(noise + lines)).noise_covariance, 6 * np.eye(3), atol=0.36)
    others = [line | {"channels": (0, 1, 5)} for line in noise]
    assert io.load(write_twix(lines, before=others)).noise_covariance is None


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sSliceAcceleration.lMultiBandFactor": 2}, "simultaneous multi-slice"),
        ({"sSpecPara.lVectorSize": 1024}, "spectroscopy"),
        (PULSEQ, "line numbers.*--matrix, such as 24x24"),
    ],
)
def test_protocols_that_get_a_message(write_twix, lines, settings, words):
    with pytest.raises(InputError, match=words):
        io.load(write_twix(lines, settings=settings))


def test_a_cut_file_and_an_aborted_scan_say_how_much_was_read(write_twix, lines):
    path = write_twix(lines)
    path.write_bytes(path.read_bytes()[: -10 * (192 + 3 * (32 + 512))])
    with pytest.raises(InputError, match="cut off mid-scan: 14 whole lines"):
        io.load(path)
    path.write_bytes(path.read_bytes()[:10300])
    with pytest.raises(InputError, match="cut off mid-scan: 0 lines"):
        io.load(path)
    with pytest.raises(InputError, match="cut off mid-scan: 13 lines"):
        io.load(write_twix(lines[:13], marked=False))


def test_pulseq_takes_the_users_matrix(mri, write_twix, truth, lines):
    for numbered in (lines, [line | {"y": 0} for line in lines], lines[::-1]):
        scan = io.load(write_twix(numbered, (64, 64), PULSEQ), matrix="24x32")
        assert_allclose(mri.images_of(scan)[0, 0], truth, atol=1e-5)
        assert not scan.geometry.located


@pytest.mark.parametrize("kind", ["echoes", "centre out", "spokes"])
def test_pulseq_lines_that_are_not_rows_in_order_get_a_message(write_twix, lines, kind):
    data = [line["data"] for line in lines]
    data = {
        "echoes": [row for row in data for _ in range(3)],
        "centre out": [data[y] for y in np.argsort(abs(np.arange(24) - 12))],
        "spokes": [data[12]] * 24,
    }[kind]
    with pytest.raises(InputError, match="no line numbers"):
        io.load(write_twix([{"data": row, "y": y} for y, row in enumerate(data)], settings=PULSEQ), matrix="24x32")


def coil_selects(*selections):
    coils = (
        " ".join(
            f'{{ {{ "H{n}" }} {{ 9.5 }} {{ {gain.real} }} {{ {gain.imag or ""} }} }}' for n, gain in enumerate(gains)
        )
        for gains in selections
    )
    return '<ParamArray."CoilSelects"> { <Default> <ParamArray.""> { } ' + "".join(f"{{ {each} }}" for each in coils)


@pytest.mark.parametrize("old", [False, True], ids=["VD", "VB"])
def test_lines_with_another_gain_are_corrected(mri, write_twix, truth, lines, old):
    gains = np.array([2 - 0.2j, -7 + 4j, 3])
    lines = [line | {"CoilSelect": 1} for line in lines]
    for line in lines[9:15]:
        line |= {"data": line["data"] / gains[:, None], "flags": ["RAWDATACORRECTION"]}
    scan = io.load(write_twix(lines, old=old, derived=coil_selects(gains[::-1], gains)))
    assert_allclose(mri.images_of(scan)[0, 0], truth, atol=1e-5)
    assert not scan.warnings
    with pytest.warns(UserWarning, match="6 lines .* another gain"):
        io.load(write_twix(lines, old=old))


@pytest.mark.parametrize(
    "header", [{"settings": {"lScanRegionPosTra": -120.0}}, {"derived": '<ParamLong."lGlobalTablePosTra"> { -120 }'}]
)
def test_the_tables_offset_moves_the_image(write_twix, lines, header):
    lines = [line | {"directions": np.eye(3)[[1, 0, 2]], "position": (1, 2, 3)} for line in lines]
    assert_allclose(io.load(write_twix(lines, **header)).geometry.affine @ [16, 12, 0, 1], [-1, -2, -117, 1], atol=1e-4)


def test_the_headers_phase_oversampling_counts_before_the_number_of_lines(mri, write_twix, truth):
    def load(rows, stated):
        lines = mri.rows(mri.transform(mri.resized(truth, (rows, 64))), centres=(rows // 2, 0))
        derived = f'<ParamDouble."phaseOversampling"> {{ {stated} }}'
        return io.load(write_twix(lines, settings={"sKSpace.lPhaseEncodingLines": rows}, derived=derived))

    assert_allclose(mri.images_of(load(30, 0.25))[0, 0], truth, atol=1e-5)
    assert load(26, "").matrix is None  # An echo train's rounding, and no wider field.
    with pytest.warns(UserWarning, match="oversampling of 0%.*lines for 50%"):
        load(36, "")


def test_noise_on_xa_has_its_own_dwell_time(write_twix, lines, rng):
    white = rng.standard_normal((30, 3, 256, 2)).view(complex)[..., 0]
    noise = [{"data": line, "flags": ["NOISEADJSCAN"]} for line in white]
    scan = io.load(write_twix(noise + lines, settings={"sProtConsistencyInfo.tBaselineString": '"NXVA31A_LATEST"'}))
    assert_allclose(scan.noise_covariance, np.eye(3), atol=0.06)


def test_an_end_in_the_middle_of_the_data(write_twix, lines):
    path = write_twix([*lines, lines[0] | {"flags": ["ACQEND"]}, *(line | {"Rep": 1} for line in lines)])
    with pytest.warns(UserWarning, match="end after 24 lines, with more data"):
        io.load(path)


def test_coils_that_change_their_order(write_twix, lines):
    lines[5]["channels"] = (1, 0, 2)
    with pytest.raises(InputError, match="coils change"):
        io.load(write_twix(lines))
