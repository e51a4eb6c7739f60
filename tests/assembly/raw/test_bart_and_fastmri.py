"""BART and fastMRI files that the format's own library wrote, or reads."""

import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cs_imaging import io
from cs_imaging.data import Image


def write_cfl(path, array, dimensions):
    """`dimensions` has BART's number for each axis, in rising order."""
    sizes = dict(zip(dimensions, array.shape, strict=True))
    path.with_suffix(".hdr").write_text("# Dimensions\n" + " ".join(str(sizes.get(n, 1)) for n in range(16)))
    array.astype(np.complex64).ravel("F").tofile(path)
    return path


def test_barts_averages_are_averaged_where_they_sampled(mri, tmp_path):
    kspace = np.moveaxis(mri.transform(mri.coil_images()), 0, -1)[..., None] * [1, 2]
    averages = np.stack([kspace + 1, kspace - 1, kspace * (np.arange(24) % 2)[:, None, None, None]], -1)
    scan = io.load(write_cfl(tmp_path / "k.cfl", averages, (0, 1, 3, 13, 14)))
    assert_allclose([slab.samples[0] for slab in scan.slabs], kspace.transpose(3, 2, 0, 1), atol=1e-5)
    assert scan.cfl_shape[13:] == (2, 1, 1)


def test_barts_dimension_10_is_time(mri, tmp_path):
    kspace = np.moveaxis(mri.transform(mri.coil_images()), 0, -1)[..., None, None] * np.ones((2, 5))
    scan = io.load(write_cfl(tmp_path / "k.cfl", kspace, (0, 1, 3, 5, 10)))
    assert (scan.axes, scan.contrasts, scan.frames) == (("y", "x", "contrast"), 10, 5)


def test_bart_finds_named_axes_in_its_own_dimensions(tmp_path, rng, program):
    array = rng.random((3, 2, 4, 5, 6, 7))
    io.save(tmp_path / "a.cfl", Image(image=array, axes=("time", "contrast", "set", "coil", "y", "x")))
    chosen = ["10", "2", "5", "1", "4", "3", "3", "4"]
    subprocess.run([program("bart"), "slice", *chosen, "a", "b"], cwd=tmp_path, check=True)
    assert_allclose(np.fromfile(tmp_path / "b.cfl", np.complex64).reshape(7, 6).T, array[2, 1, 3, 4], rtol=1e-6)


def test_maps_lie_in_the_dimensions_of_the_bart_scan_that_they_belong_to(tmp_path, rng):
    maps = rng.random((4, 6, 7))
    io.save(tmp_path / "a.cfl", Image(image=maps, axes=("coil", "y", "x"), cfl_shape=(1, 6, 7, *[1] * 13)))
    assert (tmp_path / "a.hdr").read_text().split()[2:7] == ["1", "6", "7", "4", "1"]
    assert_allclose(np.fromfile(tmp_path / "a.cfl", np.complex64).reshape(4, 7, 6), maps.swapaxes(1, 2), rtol=1e-6)


@pytest.mark.parametrize(("size", "target"), [((64, 27), (27, 27)), ((64, 32), (31, 29)), ((63, 32), (30, 30))])
def test_fastmri_is_cropped_as_its_target_is(mri, write_fastmri, size, target):
    images = mri.coil_images(size)
    top, left = (np.subtract(size, target)) // 2
    expected = images[:, top : top + target[0], left : left + target[1]]
    more = {"reconstruction_rss": np.linalg.norm(expected, axis=0)[None]}
    scan = io.load(write_fastmri(mri.transform(images)[None], mri.header(size, target), **more))
    assert_allclose(mri.images_of(scan)[0, 0], expected, atol=1e-5)


def test_fastmri_has_the_encoded_pixel_when_its_header_asks_for_a_finer_one(mri, write_fastmri):
    xml = mri.header((64, 32), (64, 64), view=(64, 64, 5))
    scan = io.load(write_fastmri(mri.transform(mri.coil_images((64, 32)))[None], xml))
    assert_allclose(scan.geometry.spacing, [2, 2, 5])
