"""A trajectory is right if a direct sum over the true image, at the points that we return, gives the samples."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cs_imaging import io
from cs_imaging.errors import InputError


def spokes(count=12, length=32):
    """(spoke, sample, xy) in cycles per pixel."""
    points = np.exp(1j * np.pi * np.arange(count) / count)[:, None] * (np.arange(length) / length - 0.5)
    return np.stack([points.real, points.imag], -1)


def direct_sum(images, points):
    """(coil, point), for points whose coordinates are in the order of the images' axes."""
    pixels = np.indices(images.shape[1:]).reshape(images.ndim - 1, -1).T - np.array(images.shape[1:]) // 2
    return images.reshape(len(images), -1) @ np.exp(-2j * np.pi * pixels @ points.T)


def measured(images, paths, stored=None, **fields):
    stored = paths if stored is None else stored
    return [
        {"data": direct_sum(images, path[:, ::-1]), "y": y, "trajectory": stored[y], **fields}
        for y, path in enumerate(paths)
    ]


def assert_explains(images, scan, contrast=0):
    slab = scan.slabs[0]
    assert not scan.cartesian
    assert_allclose(direct_sum(images, slab.trajectory[contrast].astype(float)), slab.samples[contrast], atol=0.02)


@pytest.mark.parametrize(
    "scale", [1, 2 * np.pi, 16, 500, 1000 * np.pi], ids=["cycles", "rad", "pixels", "1/m", "rad/m"]
)
def test_the_units_are_worked_out(mri, write_ismrmrd, scale):
    images = mri.coil_images((16, 16))
    scan = io.load(
        write_ismrmrd(measured(images, spokes(), scale * spokes()), mri.header((16, 16), trajectory="radial"))
    )
    assert scan.grid == (16, 16)
    assert_explains(images, scan)


@pytest.mark.parametrize("scale", [1, 16, 32])
def test_an_oversampled_readout_and_a_header_that_counts_spokes(mri, write_ismrmrd, scale):
    images = mri.coil_images((16, 16))
    xml = mri.header((32, 12), (16, 16), trajectory="radial")
    scan = io.load(write_ismrmrd(measured(images, spokes(), scale * spokes()), xml))
    assert scan.image_grid == (16, 16)
    assert_explains(mri.resized(images, scan.grid), scan)


def test_units_that_cannot_be_told(mri, write_ismrmrd):
    images, paths = mri.coil_images((16, 16)), spokes() / 4
    path = write_ismrmrd(measured(images, paths, 16 * paths), mri.header((16, 16), trajectory="spiral"))
    with pytest.raises(InputError, match="--units"):
        io.load(path)
    assert_explains(images, io.load(path, units="pixels"))


def test_density_weights_in_a_third_column_and_a_header_that_says_cartesian(mri, write_ismrmrd):
    images = mri.coil_images((16, 16))
    stored = np.dstack([spokes(), np.linalg.norm(spokes(), axis=-1)])
    assert_explains(images, io.load(write_ismrmrd(measured(images, spokes(), stored), mri.header((16, 16)))))


def test_frames_of_unequal_length(mri, write_stream):
    images = mri.coil_images((16, 16))
    lines = measured(images, spokes()) + measured(2 * images, spokes(11), repetition=1)
    scan = io.load(write_stream(lines, mri.header((16, 16), trajectory="goldenangle")))
    assert_explains(images, scan)
    assert_explains(2 * images, scan, contrast=1)


@pytest.mark.parametrize("columns", [2, 3])
def test_a_stack_of_stars(mri, write_ismrmrd, columns):
    images, lines = mri.coil_images((4, 16, 16)), []
    for z in range(4):
        paths = np.dstack([spokes(), np.full((12, 32), (z - 2) / 4)])
        lines += measured(images, paths, paths[..., :columns], z=z)
    assert_explains(images, io.load(write_ismrmrd(lines, mri.header((16, 16, 4), trajectory="radial"))))


def test_spokes_in_three_dimensions(mri, write_ismrmrd, rng):
    images, directions = mri.coil_images((8, 8, 8)), rng.standard_normal((40, 1, 3))
    paths = directions / np.linalg.norm(directions, axis=-1, keepdims=True) * (np.arange(16) / 16 - 0.5)[:, None]
    path = write_ismrmrd(measured(images, paths, 8 * paths), mri.header((8, 8, 8), trajectory="radial"))
    assert_explains(images, io.load(path))


def test_a_file_without_its_trajectory_takes_the_users(mri, write_twix):
    images = mri.coil_images((16, 16))
    lines = [{"data": line["data"], "y": line["y"]} for line in measured(images, spokes())]
    path = write_twix(lines, (16, 16), {"sKSpace.ucTrajectory": 2})
    with pytest.raises(InputError, match=r"radial.*--trajectory"):
        io.load(path)
    scan = io.load(path, trajectory=spokes(), matrix=16)
    assert scan.axes == ("y", "x")
    assert_explains(images, scan)


def stack_lines(images, order):
    """A stack of stars with its lines in this order of (partition, spoke)."""
    paths = [np.dstack([spokes(), np.full((12, 32), (z - 2) / 4)]) for z in range(4)]
    stack = [measured(images, each, each[..., :2], z=z) for z, each in enumerate(paths)]
    return [stack[z][y] for z, y in order]


def without_trajectory(lines):
    return [line | {"trajectory": None} for line in lines]


@pytest.mark.parametrize("options", [{}, {"matrix": 16}], ids=["header", "matrix"])
@pytest.mark.parametrize("scale", [1, 16, 500], ids=["cycles", "pixels", "1/m"])
def test_a_given_trajectory_gives_what_a_stored_one_does(mri, write_ismrmrd, scale, options):
    images, lines = mri.coil_images((16, 16)), []
    for index, height in enumerate([0, 2, 1, 3]):
        place = {"slice": index, "position": (4, 0, 5 * height), "directions": np.eye(3)}
        lines += measured((1 + height) * images, spokes(), discard_pre=2, **place)
    xml = mri.header((32, 12), (16, 16), trajectory="radial")
    stored = io.load(write_ismrmrd(lines, xml))
    path = write_ismrmrd(without_trajectory(lines), xml, "bare.h5")
    for kept in (slice(None), slice(2, None)):
        given = io.load(path, trajectory=scale * spokes()[:, kept], **options)
        assert (given.axes, given.grid, given.image_grid) == (stored.axes, stored.grid, stored.image_grid)
        assert_allclose(given.geometry.affine, stored.geometry.affine)
        assert_allclose(given.geometry.spacing, [2, 2, 5])
        for height, slab in enumerate(pickle.loads(pickle.dumps(given)).slabs):
            assert_allclose(slab.samples, (1 + height) * stored.slabs[0].samples, atol=1e-3)
            assert_allclose(slab.trajectory, stored.slabs[0].trajectory, atol=1e-6)


@pytest.mark.parametrize("given", [None, "plane", "each line"])
def test_a_stack_of_stars_comes_partition_by_partition(mri, write_ismrmrd, given):
    images, order = mri.coil_images((4, 16, 16)), [(z, y) for y in range(12) for z in (2, 1, 3, 0)]
    lines, xml = stack_lines(images, order), mri.header((16, 16, 4), trajectory="radial")
    each_line = np.array([np.column_stack([spokes()[y], np.full(32, (z - 2) / 4)]) for z, y in order])
    trajectory = {None: None, "plane": spokes(), "each line": each_line}[given]
    scan = io.load(write_ismrmrd(without_trajectory(lines) if given else lines, xml), trajectory=trajectory)
    assert_explains(images, scan)
    assert_allclose(scan.slabs[0].trajectory[0, :, 0], np.repeat(np.arange(-2, 2) / 4, 12 * 32))


def test_a_stack_whose_header_knows_of_no_partitions(mri, write_ismrmrd):
    images = mri.coil_images((4, 16, 16))
    path = write_ismrmrd(stack_lines(images, np.ndindex(4, 12)), mri.header((16, 16), trajectory="radial"))
    assert_explains(images, io.load(path))


def test_averages_share_a_given_trajectory(mri, write_twix):
    images = mri.coil_images((16, 16))
    lines = [{"data": line["data"], "y": line["y"], "Ave": n} for line in measured(images, spokes()) for n in (0, 1)]
    assert_explains(images, io.load(write_twix(lines, (16, 16)), trajectory=spokes()))


def test_pulseq_takes_its_size_from_the_matrix_or_the_trajectory(mri, write_twix):
    images = mri.coil_images((16, 16))
    lines = [{"data": line["data"]} for line in measured(images, spokes())]
    path, trajectory = write_twix(lines, (64, 64), {"tSequenceFileName": "pulseq"}), spokes()
    with pytest.raises(InputError, match="--matrix"):
        io.load(path, trajectory=trajectory)
    for scan in (io.load(path, trajectory=trajectory, matrix=16), io.load(path, trajectory=16 * trajectory)):
        assert_explains(images, scan)
        assert_allclose(scan.geometry.spacing[:2], 8)


@pytest.mark.parametrize(
    "options", [{"matrix": 32}, {"matrix": 12}, {"units": "edge"}, {"fov": 48, "matrix": 24}], ids=str
)
def test_options_do_the_same_to_a_given_trajectory_as_to_a_stored_one(mri, write_ismrmrd, options):
    lines, xml = measured(mri.coil_images((16, 16)), spokes()), mri.header((16, 16), trajectory="radial")
    stored = io.load(write_ismrmrd(lines, xml), **options)
    given = io.load(write_ismrmrd(without_trajectory(lines), xml, "bare.h5"), trajectory=spokes(), **options)
    assert_allclose(given.slabs[0].trajectory, stored.slabs[0].trajectory, atol=1e-6)
    for scan in stored, given:
        assert_allclose(scan.geometry.spacing[:2] * scan.image_grid, options.get("fov", 32))


def test_a_trajectory_that_does_not_fit_the_header_spans_the_users_matrix(mri, write_ismrmrd):
    images = mri.coil_images((24, 24))
    path = write_ismrmrd(measured(images, spokes(), 24 * spokes()), mri.header((64, 64), trajectory="spiral"))
    with pytest.raises(InputError, match="--matrix and --units"):
        io.load(path)
    assert_explains(images, io.load(path, matrix=24))


def test_a_stack_with_kz_first_is_refused(mri, write_ismrmrd):
    order = list(np.ndindex(4, 12))
    lines = without_trajectory(stack_lines(mri.coil_images((4, 16, 16)), order))
    trajectory = np.array([np.column_stack([np.full(32, (z - 2) / 4), spokes()[y]]) for z, y in order])
    with pytest.raises(InputError, match=r"\(kx, ky\[, kz\]\)"):
        io.load(write_ismrmrd(lines, mri.header((16, 16, 4), trajectory="radial")), trajectory=trajectory)
