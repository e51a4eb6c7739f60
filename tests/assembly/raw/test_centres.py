"""Lines lie around the true centre of k-space, whatever their numbers say."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cs_imaging import io

CALIBRATION = ["IS_PARALLEL_CALIBRATION"]


@pytest.fixture
def kspace(mri):
    return mri.transform(mri.coil_images((64, 32), coils=2))


def kept(kspace, rows):
    return kspace * np.isin(np.arange(kspace.shape[-2]), rows)[:, None]


def renumbered(lines, by):
    return [line | {"y": line["y"] + by} for line in lines]


@pytest.mark.parametrize("rows", [range(12, 52), range(24, 40), range(26, 64)], ids=str)
@pytest.mark.parametrize("first", [None, 0, 7], ids=["as the image", "from 0", "from 7"])
def test_a_calibration_scan_with_numbers_of_its_own(mri, write_stream, kspace, rows, first):
    reference = renumbered(mri.rows(kspace, rows, flags=CALIBRATION), 0 if first is None else first - rows[0])
    slab = io.load(write_stream(reference + mri.rows(kspace, range(0, 64, 3)), mri.header((32, 64)))).slabs[0]
    assert_allclose(slab.calibration, kept(kspace, rows), atol=1e-5)


def test_a_stated_centre_places_calibration_lines_that_have_no_peak(mri, write_twix, write_stream, rng):
    noise = rng.standard_normal((2, 64, 32)) + 0j
    reference, imaging = renumbered(mri.rows(noise, range(26, 64)), -26), mri.rows(noise, range(0, 64, 2))
    lines = [line | {"flags": ["PATREFSCAN"], "centres": (6, 0)} for line in reference]
    lines += [line | {"centres": (32, 0)} for line in imaging]
    twix = write_twix(lines, (32, 64), derived='<ParamDouble."flReadoutOSFactor"> { 1 }')

    own_space = mri.header((32, 64), limits={"y": (0, 37, 6)}).partition("<encoding>")
    xml = mri.header((32, 64)).replace("</ismrmrdHeader>", "".join(own_space[1:]))
    stream = write_stream([line | {"flags": CALIBRATION, "encoding_space_ref": 1} for line in reference] + imaging, xml)
    for path in (twix, stream):
        assert_allclose(io.load(path).slabs[0].calibration, kept(noise, range(26, 64)), atol=1e-5)


def test_a_calibration_scan_of_another_field_of_view_is_not_used(mri, write_stream, kspace):
    own_space = mri.header((32, 64), encoded_view=(64, 200, 2)).partition("<encoding>")
    xml = mri.header((32, 64)).replace("</ismrmrdHeader>", "".join(own_space[1:]))
    lines = mri.rows(kspace, range(24, 40), flags=CALIBRATION, encoding_space_ref=1) + mri.rows(kspace)
    with pytest.warns(UserWarning, match="another field of view along y"):
        assert io.load(write_stream(lines, xml)).slabs[0].calibration is None


@pytest.mark.parametrize("stated", [24, 32, 10])
def test_the_peak_overrules_a_header_that_it_contradicts(mri, write_stream, kspace, stated):
    lines = renumbered(mri.rows(kspace, range(16, 64)), -16)
    scan = io.load(write_stream(lines, mri.header((32, 64), limits={"y": (0, 47, stated)})))
    assert_allclose(scan.slabs[0].samples[0], kept(kspace, range(16, 64)), atol=1e-5)


def test_neither_a_spike_nor_a_skipped_centre_overrules_it(mri, write_stream, kspace):
    xml = mri.header((32, 64), limits={"y": (16, 63, 32)})
    rows = [*range(16, 27), *range(39, 64)]
    assert_allclose(
        io.load(write_stream(mri.rows(kspace, rows), xml)).slabs[0].samples[0], kept(kspace, rows), atol=1e-5
    )
    kspace[:, 50, 9] = 1.5 * np.abs(kspace).max()
    slab = io.load(write_stream(mri.rows(kspace, range(16, 64)), xml)).slabs[0]
    assert_allclose(slab.samples[0, :, 32], kspace[:, 32], atol=1e-5)
    kspace[:, 50, 5:14] = 1.5 * np.abs(kspace[:, 32]).max()  # A burst, which has strong neighbours along its line.
    slab = io.load(write_stream(mri.rows(kspace, range(16, 64)), xml)).slabs[0]
    assert_allclose(slab.samples[0, :, 32], kspace[:, 32], atol=1e-5)
