"""Lines as scanners store them give the k-space that they were cut from."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cs_imaging import io


@pytest.fixture
def truth(mri):
    return mri.coil_images()


@pytest.fixture
def kspace(mri, truth):
    return mri.transform(truth)


def noted(scan, words):
    return any(words in note for note in scan.notes)


@pytest.mark.parametrize(("columns", "width"), [(32, 32), (32, 48), (32, 64), (31, 62), (33, 50)])
def test_any_readout_oversampling_gives_the_headers_field_of_view(mri, write_ismrmrd, columns, width):
    wide = mri.coil_images((23, width))
    scan = io.load(write_ismrmrd(mri.rows(mri.transform(wide)), mri.header((width, 23), (columns, 23))))
    assert scan.grid == scan.image_grid == (23, columns)
    assert scan.slabs[0].mask.all()
    assert noted(scan, "oversampled") == (width > columns)
    assert_allclose(mri.images_of(scan)[0, 0], mri.resized(wide, (23, columns)), atol=1e-5)


@pytest.mark.parametrize(("stored", "stated"), [(64, 32), (32, 64)])
def test_the_lines_correct_a_header_that_misstates_the_oversampling(mri, write_ismrmrd, truth, stored, stated):
    lines = mri.rows(mri.transform(mri.resized(truth, (24, stored))))
    scan = io.load(write_ismrmrd(lines, mri.header((stated, 24), (32, 24))))
    assert_allclose(mri.images_of(scan)[0, 0], truth, atol=1e-5)
    assert_allclose(scan.geometry.spacing, 2)


def test_a_larger_reconstruction_matrix_is_interpolated(mri, write_ismrmrd, truth):
    wide = mri.transform(mri.resized(truth, (24, 64)))
    scan = io.load(write_ismrmrd(mri.rows(wide), mri.header((64, 24), (64, 48), view=(64, 48, 2))))
    assert (scan.grid, scan.image_grid) == ((24, 32), (48, 64))
    assert_allclose(2 * mri.images_of(scan)[0, 0, :, ::2, ::2], truth, atol=1e-5)
    assert_allclose(scan.geometry.spacing, [1, 1, 2])


def test_a_smaller_reconstruction_matrix_keeps_the_field_of_view(mri, write_ismrmrd, kspace):
    scan = io.load(write_ismrmrd(mri.rows(kspace), mri.header((32, 24), (16, 12), view=(64, 48, 2))))
    assert_allclose(scan.slabs[0].samples[0], mri.resized(kspace, (12, 16)), atol=1e-5)


def test_the_users_matrix_replaces_the_headers(mri, write_ismrmrd, kspace):
    scan = io.load(write_ismrmrd(mri.rows(kspace), mri.header((32, 24))), matrix="48x64")
    assert (scan.grid, scan.interpolated) == ((24, 32), (48, 64))


def test_phase_oversampling_is_cropped_from_the_image(mri, write_ismrmrd, truth, kspace):
    scan = io.load(write_ismrmrd(mri.rows(kspace), mri.header((32, 24), (32, 20))))
    assert_allclose(mri.images_of(scan)[0, 0], truth[:, 2:22], atol=1e-5)


@pytest.mark.parametrize("limits", [{"y": (100, 123, 112)}, {"y": (100, 123, 0)}, {}])
def test_lines_are_placed_by_their_indices_alone(mri, write_ismrmrd, kspace, rng, limits):
    lines = [
        line | {"y": line["y"] + 100, "trajectory": np.column_stack([np.arange(32), np.full(32, -line["y"])])}
        for line in mri.rows(kspace)
    ]
    scan = io.load(write_ismrmrd(rng.permutation(lines), mri.header((32, 24), limits=limits)))
    assert scan.cartesian
    assert_allclose(scan.slabs[0].samples[0], kspace, atol=1e-5)


@pytest.mark.parametrize(
    ("kept", "shift", "limits"),
    [
        (range(8, 32), 0, {"y": (8, 31, 16)}),
        (range(8, 32), 8, {"y": (0, 23, 8)}),
        (range(8, 32), 8, {}),
        (range(24), 0, {"y": (0, 23, 16)}),
        (range(24), 0, {"y": (0, 31, 16)}),
    ],
)
def test_partial_fourier_is_centred_and_the_rest_is_not_sampled(mri, write_ismrmrd, kept, shift, limits):
    kspace = mri.transform(mri.coil_images((32, 32)))
    lines = [line | {"y": line["y"] - shift} for line in mri.rows(kspace, kept)]
    scan = io.load(write_ismrmrd(lines, mri.header((32, 32), limits=limits)))
    mask = np.isin(np.arange(32), kept)[:, None].repeat(32, 1)
    assert_array_equal(scan.slabs[0].mask[0], mask)
    assert_allclose(scan.slabs[0].samples[0], kspace * mask, atol=1e-5)
    assert noted(scan, "partial Fourier")


@pytest.mark.parametrize("centre", [16, 0])
def test_an_asymmetric_echo_is_placed_by_its_centre_sample(mri, write_ismrmrd, truth, centre):
    wide = mri.transform(mri.resized(truth, (24, 64)))
    scan = io.load(write_ismrmrd(mri.rows(wide[..., 16:], centre=centre), mri.header((64, 24), (32, 24))))
    assert scan.image_grid == (24, 32)
    assert_array_equal(scan.slabs[0].mask[0, 0], np.arange(64) >= 16)
    assert_allclose(scan.slabs[0].samples[0, ..., 16:], wide[..., 16:], atol=1e-5)


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("offset", [3, 7])
def test_an_off_centre_kspace_gives_the_same_magnitude(mri, write_ismrmrd, truth, offset, stated):
    wide = np.roll(mri.transform(mri.resized(truth, (24, 64))), (offset, -offset), (1, 2))
    xml = mri.header((64, 24), (32, 24), limits={"y": (0, 23, 12 + offset * stated)})
    scan = io.load(write_ismrmrd(mri.rows(wide, centre=32 - offset * stated), xml))
    assert scan.slabs[0].mask.all()
    assert_allclose(abs(mri.images_of(scan)[0, 0]), abs(truth), atol=1e-5)
    assert noted(scan, "off centre") != stated


def test_reversed_lines_are_turned_and_discarded_samples_dropped(mri, write_ismrmrd, kspace):
    lines = mri.rows(
        np.pad(kspace, ((0, 0), (0, 0), (3, 1)), constant_values=99), centre=19, discard_pre=3, discard_post=1
    )
    for line in lines[1::2]:
        line |= {"data": line["data"][:, ::-1], "flags": ["IS_REVERSE"], "discard_pre": 1, "discard_post": 3}
    assert_allclose(io.load(write_ismrmrd(lines, mri.header((32, 24)))).slabs[0].samples[0], kspace, atol=1e-5)


def test_lines_that_are_not_for_imaging_are_left_out(mri, write_ismrmrd, kspace):
    kinds = ["NAVIGATION_DATA", "PHASECORR_DATA", "DUMMYSCAN_DATA", "RTFEEDBACK_DATA", "PHASE_STABILIZATION"]
    extra = [{"data": np.full((2, 50), 99), "y": 12, "flags": [f"IS_{kind}"]} for kind in kinds]
    scan = io.load(write_ismrmrd(extra + mri.rows(kspace) + extra, mri.header((32, 24))))
    assert_allclose(scan.slabs[0].samples[0], kspace, atol=1e-5)
    assert noted(scan, "10 navigator")


def test_each_line_is_the_mean_of_its_own_averages(mri, write_ismrmrd, kspace):
    lines = mri.rows(kspace + 1) + mri.rows(kspace - 1, average=1) + mri.rows(kspace, range(8, 16), average=2)
    assert_allclose(io.load(write_ismrmrd(lines, mri.header((32, 24)))).slabs[0].samples[0], kspace, atol=1e-5)


def test_repetitions_and_echoes_are_contrasts_with_their_own_masks(mri, write_ismrmrd, kspace):
    lines = []
    for echo, repetition in np.ndindex(2, 2):
        scale = 1 + 2 * repetition + echo
        lines += mri.rows(scale * kspace, range(repetition, 24, 2), contrast=echo, repetition=repetition)
    scan = io.load(write_ismrmrd(lines, mri.header((32, 24))))
    slab = scan.slabs[0]
    assert scan.axes == ("contrast", "y", "x")
    assert_array_equal(slab.mask[:, :2, 0], [[1, 0], [1, 0], [0, 1], [0, 1]])
    assert_allclose(slab.samples, np.arange(1, 5)[:, None, None, None] * kspace * slab.mask[:, None], atol=1e-4)
    # The frames take turns at the lines, so only together can they calibrate the coils.
    assert slab.calibration.all()


def test_embedded_calibration_lines_are_data(mri, write_ismrmrd, kspace):
    lines = mri.rows(kspace, range(0, 24, 2)) + mri.rows(kspace, range(9, 16, 2), flags=["IS_PARALLEL_CALIBRATION"])
    slab = io.load(write_ismrmrd(lines, mri.header((32, 24)))).slabs[0]
    assert slab.mask[0, 8:17].all()
    assert slab.mask[0, :, 0].sum() == 16
    assert slab.calibration is None


@pytest.mark.parametrize("shift", [0, 8])
def test_a_separate_calibration_scan_stays_out_of_the_data(mri, write_ismrmrd, kspace, shift):
    reference = mri.rows(5 * kspace[..., 8:24], range(8, 16), flags=["IS_PARALLEL_CALIBRATION"])
    lines = [line | {"y": line["y"] - shift} for line in reference] + mri.rows(kspace, range(0, 24, 2))
    slab = io.load(write_ismrmrd(lines, mri.header((32, 24)))).slabs[0]
    assert_allclose(slab.samples[0], kspace * (np.arange(24) % 2 == 0)[:, None], atol=1e-5)
    assert_allclose(slab.calibration, mri.resized(mri.resized(5 * kspace, (8, 16)), (24, 32)), atol=1e-4)


def test_a_volume_with_slice_oversampling(mri, write_ismrmrd, rng):
    volume = mri.coil_images((8, 12, 16))
    scan = io.load(
        write_ismrmrd(rng.permutation(mri.rows(mri.transform(volume, 3))), mri.header((16, 12, 8), (16, 12, 6)))
    )
    assert scan.axes == ("z", "y", "x")
    assert_allclose(mri.images_of(scan)[0, 0], volume[:, 1:7], atol=1e-5)


def test_interleaved_slices_come_in_spatial_order_and_pickle(mri, write_ismrmrd, kspace):
    heights = [0, 2, 4, 1, 3]
    slices = [
        mri.rows((1 + height) * kspace, slice=index, position=(0, 0, 5 * height), directions=np.eye(3))
        for index, height in enumerate(heights)
    ]
    lines = [line for together in zip(*slices, strict=True) for line in together]
    scan = pickle.loads(pickle.dumps(io.load(write_ismrmrd(lines, mri.header((32, 24))))))
    assert_allclose([slab.samples[0] / (1 + index) for index, slab in enumerate(scan.slabs)], [kspace] * 5, atol=1e-5)
    assert (scan.geometry.spacing[2], scan.geometry.thickness) == (5, 2)


def test_a_users_mask_of_lines_undersamples_the_scan(mri, write_ismrmrd, kspace):
    scan = io.load(write_ismrmrd(mri.rows(kspace), mri.header((32, 24))), mask=np.arange(24) % 2)
    assert_array_equal(scan.slabs[0].mask[0, :, 5], np.arange(24) % 2)


def noise_lines(rng, mixing, count, length, **fields):
    white = rng.standard_normal((count, len(mixing), length, 2)).view(complex)[..., 0] / np.sqrt(2)
    return [{"data": mixing @ line, "flags": ["IS_NOISE_MEASUREMENT"], **fields} for line in white]


def test_the_noise_covariance_is_that_of_the_samples_that_are_returned(mri, write_ismrmrd, rng):
    # The image lines are noise as well: twice the dwell time, two averages, and oversampled.
    mixing = np.array([[1, 0], [0.5j, 2]]) * 1e-7
    lines = noise_lines(rng, mixing, 40, 256, sample_time_us=5)
    for average in range(2):
        measured = noise_lines(rng, mixing / np.sqrt(2), 64, 256, sample_time_us=10, average=average)
        lines += [line | {"flags": [], "y": y} for y, line in enumerate(measured)]
    scan = io.load(write_ismrmrd(lines, mri.header((256, 64), (128, 64))))
    samples = scan.slabs[0].samples.reshape(2, -1).astype(complex)
    assert_allclose(scan.noise_covariance, mixing @ mixing.conj().T / 4, atol=4e-16)
    assert_allclose(scan.noise_covariance, samples @ samples.conj().T / samples.shape[1], atol=4e-16)


def test_a_long_noise_scan_of_32_coils_costs_little_memory(mri, write_ismrmrd, rng):
    lines = noise_lines(rng, np.eye(32), 256, 512) + mri.rows(mri.transform(mri.coil_images(coils=32)))
    path = write_ismrmrd(lines, mri.header((32, 24)))
    tracemalloc.start()
    scan = io.load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * path.stat().st_size
    assert_allclose(scan.noise_covariance, np.eye(32), atol=0.02)
