"""What would give a wrong picture gets a message."""

import h5py
import numpy as np
import pytest

from cs_imaging import io
from cs_imaging.errors import InputError


@pytest.fixture
def kspace(mri):
    return mri.transform(mri.coil_images((32, 32)))


def refused(path, words, **options):
    with pytest.raises(InputError, match=words) as caught:
        list(io.load(path, **options).slabs)
    assert "\n" not in str(caught.value)
    assert "Quixote" not in str(caught.value)


def test_simultaneous_multi_slice(mri, write_ismrmrd, kspace):
    more = "<parallelImaging><multiband><multiband_factor>3</multiband_factor></multiband></parallelImaging>"
    refused(write_ismrmrd(mri.rows(kspace), mri.header((32, 32), more=more)), "simultaneous multi-slice")


def test_no_line_numbers_unless_the_matrix_says_that_they_are_in_order(mri, write_ismrmrd, kspace):
    path = write_ismrmrd([line | {"y": 0} for line in mri.rows(kspace)], mri.header((32, 32)))
    refused(path, "no line numbers.*--matrix, such as 32x32")
    np.testing.assert_allclose(io.load(path, matrix=(32, 32)).slabs[0].samples[0], kspace, atol=1e-5)


def test_line_numbers_that_do_not_fit_the_header(mri, write_ismrmrd, kspace):
    refused(write_ismrmrd(mri.rows(kspace), mri.header((32, 16))), "from 0 to 31 along y")


@pytest.mark.parametrize("count", [1, 10, 17, 22])
@pytest.mark.parametrize("step", [1, -1])
def test_an_image_that_is_cut_off(mri, write_ismrmrd, kspace, count, step):
    refused(write_ismrmrd(mri.rows(kspace)[::step][:count], mri.header((32, 32))), f"cut off.* {count} lines were read")


def test_flags_tell_a_cut_from_partial_fourier(mri, write_ismrmrd, kspace):
    lines = mri.rows(kspace)[:24]
    lines[0]["flags"] = ["FIRST_IN_SLICE"]
    refused(write_ismrmrd(lines, mri.header((32, 32))), "reach 24 of the 32")
    lines[-1]["flags"] = ["LAST_IN_SLICE"]
    assert io.load(write_ismrmrd(lines, mri.header((32, 32)))).slabs[0].mask.mean() == 0.75


def test_a_last_slice_that_is_cut_off(mri, write_ismrmrd, kspace):
    lines = mri.rows(kspace) + mri.rows(kspace, slice=1)[:20]
    refused(write_ismrmrd(lines, mri.header((32, 32))), "52 lines were read, and its last image has 20 of 32")


def test_a_volume_that_is_cut_off(mri, write_ismrmrd):
    lines = mri.rows(mri.transform(mri.coil_images((16, 8, 8)), 3))
    for count in (8, 60):
        refused(write_ismrmrd(lines[:count], mri.header((8, 8, 16))), f"{count} lines were read.*along z")


def test_random_undersampling_is_not_taken_for_a_cut(mri, write_ismrmrd, rng):
    kspace = mri.transform(mri.coil_images((128, 8), coils=1))
    for _ in range(20):
        kept = np.flatnonzero(rng.random(128) < (1 - abs(np.arange(128) - 64) / 64) ** 4)
        scan = io.load(write_ismrmrd(mri.rows(kspace, kept), mri.header((8, 128))))
        np.testing.assert_array_equal(np.flatnonzero(scan.slabs[0].mask[0, :, 0]), kept)


def test_a_file_that_is_cut_off(mri, write_ismrmrd, write_stream, kspace):
    for write, words in ((write_ismrmrd, "cut off"), (write_stream, "15 lines .* were read")):
        path = write(mri.rows(kspace), mri.header((32, 32)))
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
        refused(path, words)


def test_samples_that_are_not_numbers_are_counted(mri, write_ismrmrd, kspace):
    kspace[0, 3, :2] = np.nan
    refused(write_ismrmrd(mri.rows(kspace), mri.header((32, 32))), "2 samples .* NaN")


def test_only_noise(mri, write_ismrmrd, kspace):
    refused(write_ismrmrd(mri.rows(kspace, flags=["IS_NOISE_MEASUREMENT"]), mri.header((32, 32))), "no imaging lines")


def test_a_header_that_claims_a_huge_matrix(mri, write_ismrmrd, kspace):
    refused(write_ismrmrd(mri.rows(kspace), mri.header((32, 32), (60000, 60000), (64, 64, 2))), "far more than")


def test_lines_that_claim_more_than_the_file_holds(mri, write_ismrmrd, kspace):
    path = write_ismrmrd(mri.rows(kspace), mri.header((32, 32)))
    with h5py.File(path, "a") as file:
        records = file["dataset/data"][:]
        records["head"]["number_of_samples"] = records["head"]["active_channels"] = 60000
        file["dataset/data"][:] = records
    refused(path, "header promises")


def test_xml_entities_are_not_expanded(mri, write_ismrmrd, kspace):
    xml = mri.header((32, 32)).replace("?>", '?><!DOCTYPE a [<!ENTITY b "c">]>')
    refused(write_ismrmrd(mri.rows(kspace), xml), "entities")


def test_a_link_to_another_file_is_not_followed(mri, write_ismrmrd, kspace, tmp_path):
    other = write_ismrmrd(mri.rows(kspace), mri.header((32, 32)))
    with h5py.File(tmp_path / "link.h5", "w") as file:
        file["dataset"] = h5py.ExternalLink(str(other), "dataset")
    refused(tmp_path / "link.h5", "link to another file")


def test_a_file_that_changes_between_slices(mri, write_ismrmrd, kspace):
    scan = io.load(write_ismrmrd(mri.rows(kspace), mri.header((32, 32))))
    write_ismrmrd(mri.rows(kspace) * 2, mri.header((32, 32)))
    with pytest.raises(InputError, match="changed"):
        scan.slabs[0]


def test_mrd_version_2(tmp_path):
    (tmp_path / "new.mrd").write_bytes(b"yardl\x01\0\0\0" + bytes(100))
    refused(tmp_path / "new.mrd", "MRD version 2")
