"""The same scan in any form gives the same image."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import cs_imaging as cs


@pytest.fixture(scope="module")
def image(phantom):
    return cs.reconstruct(phantom.kspace).image


@pytest.mark.parametrize("factor", [1e-20, 1e-9, 1e9])
def test_scale(factor, phantom, image, distance):
    scaled = cs.reconstruct(phantom.kspace * np.float32(factor)).image
    assert scaled.dtype == np.complex64
    assert distance(np.abs(scaled) / factor, np.abs(image)) < 1e-3


FORMS = {
    "double": lambda k: k.astype(complex),
    "big-endian": lambda k: k.astype(">c8"),
    "column-major": np.asfortranarray,
    "strided": lambda k: np.repeat(k, 2, axis=2)[..., ::2],
    "coils last": lambda k: np.moveaxis(k, 0, -1),
    "axes of length one": lambda k: k[None, :, None],
    "pairs": lambda k: np.stack([k.real, k.imag], -1),
    "centre in the corner": lambda k: np.fft.ifftshift(k, (1, 2)),
    "coils reversed": lambda k: k[::-1],
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_an_array(form, phantom, image, distance):
    given = FORMS[form](phantom.kspace)
    before = given.copy()
    assert distance(np.abs(cs.reconstruct(given).image).squeeze(), np.abs(image)) < 1e-3
    assert_array_equal(given, before)


def test_a_peak_off_centre(phantom, distance):
    kspace = np.pad(phantom.kspace[:, 4:-4, 4:-4], [(0, 0), (4, 4), (4, 4)])  # No sample is shifted over an edge.
    image, result = cs.reconstruct(kspace).image, cs.reconstruct(np.roll(kspace, (4, -3), (1, 2)))
    assert "off centre" in " ".join(result.notes)
    y, x = np.ogrid[-48:48, -40:40]
    assert distance(result.image, image * np.exp(2j * np.pi * (4 * y / 96 - 3 * x / 80))) < 1e-3


def test_the_number_of_threads_does_not_matter(phantom):
    tall = np.pad(phantom.kspace, ((0, 0), (90, 90), (0, 0)))
    assert_array_equal(cs.reconstruct(tall, threads=1).image, cs.reconstruct(tall, threads=3).image)


@pytest.mark.parametrize("method", ["auto", "group-lasso"])
def test_full_sampling_gives_the_plain_combination(method, phantom, distance):
    assert distance(np.abs(cs.reconstruct(phantom.full, method).image), phantom.truth) < 1e-6


def test_zero_filling_is_the_plain_root_sum_of_squares(phantom, scoring, distance):
    expected = np.linalg.norm(scoring.to_image(phantom.kspace), axis=0)
    assert distance(np.abs(cs.reconstruct(phantom.kspace, "zero-filled").image), expected) < 1e-6


def test_one_coil_keeps_its_phase_and_its_precision(phantom, scoring, distance):
    kspace = phantom.full[0].astype(complex)
    assert distance(cs.reconstruct(kspace).image, scoring.to_image(kspace)) < 1e-12


def test_the_scale_of_the_users_maps_does_not_matter(phantom, scoring, distance):
    maps = scoring.to_image(phantom.full * np.outer(np.hanning(96), np.hanning(80)) ** 8)
    plain, scaled = (cs.reconstruct(phantom.kspace, maps=maps * factor) for factor in (1, 10))
    assert distance(np.abs(scaled.image), np.abs(plain.image)) < 1e-3
    assert "normalised" in " ".join(plain.notes)


def test_a_dead_coil_and_an_empty_slice(phantom, image, distance):
    volume = np.zeros((2, 5, 96, 80), np.complex64)
    volume[1, 1:] = phantom.kspace
    result = cs.reconstruct(volume, axes="slice,coil,y,x").image
    assert not result[0].any()
    assert distance(np.abs(result[1]), np.abs(image)) < 0.01


def test_a_slice_with_an_empty_mask_is_zero(phantom):
    mask = np.stack([phantom.mask, np.zeros_like(phantom.mask)])
    assert not cs.reconstruct(np.stack([phantom.full] * 2), axes="slice,coil,y,x", mask=mask).image[1].any()


@pytest.mark.parametrize("grid", [(63, 65), (2, 40), (5, 3), (67, 134)])
@pytest.mark.parametrize("coils", [1, 3])
def test_a_centred_point_stays_centred_at_any_size(grid, coils, rng):
    mask = rng.random(grid) < 0.7
    image = cs.reconstruct(np.ones((coils, *grid), np.complex64), axes="coil,y,x", mask=mask).image
    assert np.unravel_index(np.abs(image).argmax(), grid) == (grid[0] // 2, grid[1] // 2)


def test_values_that_are_not_numbers_are_counted(phantom):
    kspace = phantom.kspace.copy()
    kspace[0, 0, :3] = np.nan, np.inf, np.nan
    kspace.view(np.uint32)[0, 0, 0] = 0x7F800001  # a signalling NaN, as damage to a file makes them
    with pytest.raises(ValueError, match="3 of"):
        cs.reconstruct(kspace)


def test_the_best_effort_chooses_its_strength_on_held_out_samples(phantom):
    best, fast = (cs.reconstruct(phantom.kspace, effort=effort) for effort in ("best", "fast"))
    assert best.options["strength"] in (0.75, 1, 1.3)
    assert phantom.psnr(best.image) > phantom.psnr(fast.image)
