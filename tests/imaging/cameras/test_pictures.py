import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging.imaging.simulation import simulate


@pytest.fixture(scope="module")
def picture(root):
    return cs.io.load_source(root / "data" / "picture.png").image[16:80, 16:80]


@pytest.mark.parametrize("sampling", ["fourier", "hadamard", "gaussian", "pixels"])
@pytest.mark.parametrize(("noise", "margin"), [(0, 2), (0.03, 0.5)])
def test_auto_beats_group_lasso_on_a_photograph(sampling, noise, margin, picture):
    truth = picture[:40, :48] if sampling == "gaussian" else picture
    measurements = simulate(truth, sampling, 0.3, noise=noise)
    ours, lasso = (cs.reconstruct(measurements, method).image for method in ("auto", "group-lasso@wavelet"))
    assert ours.dtype.kind == "f"
    assert cs.metrics.psnr(truth, ours) > cs.metrics.psnr(truth, lasso) + margin


def test_auto_notices_a_picture_that_is_exactly_sparse(rng):
    truth = (rng.random((32, 32, 1)) < 0.04) * rng.uniform(0.3, 1, (32, 32, 3))
    result = cs.reconstruct(simulate(truth, "gaussian", 0.25))
    assert (result.method, result.options["wavelet"]) == ("group-l0", "none")
    assert cs.metrics.psnr(truth, result.image) > 80


def test_a_single_pixel_camera_with_patterns_of_zeros_and_ones(picture, rng):
    truth, patterns = 255 * picture[:32, :40].mean(2), rng.integers(2, size=(500, 32 * 40))
    image = cs.reconstruct(patterns @ truth.ravel(), sensing=patterns, matrix="32x40").image
    assert cs.metrics.psnr(truth, image, peak=255) > 29


def test_a_mark_in_one_colour_stays_there(picture):
    marked = 0.7 * picture
    marked[30:34, 30:34, 2] += 0.3
    before, after = (cs.reconstruct(simulate(image, "fourier", 0.25)).image for image in (0.7 * picture, marked))
    assert (after - before)[30:34, 30:34].mean((0, 1)) / 0.3 == pytest.approx([0, 0, 1], abs=0.06)


@pytest.mark.parametrize("grouping", ["channels", "blocks", "orientations", "tree"])
def test_each_grouping(grouping, picture):
    result = cs.reconstruct(
        simulate(picture, "fourier", 0.3), "group-lasso", wavelet="db2", levels=2, grouping=grouping
    )
    assert result.options["grouping"] == grouping
    assert cs.metrics.psnr(picture, result.image) > 30


def test_the_recorded_threshold_gives_the_result_again(picture):
    measurements = simulate(picture, "fourier", 0.2, noise=0.02)
    first = cs.reconstruct(measurements, "patch-groups", patch_iterations=6)
    assert cs.metrics.psnr(first.image, cs.reconstruct(measurements, first.method, **first.options).image) > 50
    assert np.isfinite(first.options["threshold"])


@pytest.mark.parametrize("blind", [0, 1])
def test_a_channel_with_nothing_measured_comes_from_its_neighbours(blind, picture, rng, distance):
    grey = picture[:32, :32].mean(2)
    bands, known = np.stack([0.8 * grey, 0.9 * grey, grey]), rng.random((3, 32, 32)) < 0.6
    known[blind] = False
    with pytest.warns(cs.ResultWarning, match="1 of the 3 channels"):
        image = cs.reconstruct(bands * known, axes="contrast,y,x", mask=known).image
    assert distance(image[blind], bands[1]) < 0.06


def test_a_half_with_nothing_measured_is_continued_and_said(picture):
    grey, known = picture[:32, :32].mean(2), np.indices((32, 32))[1] < 16
    with pytest.warns(cs.ResultWarning, match="large part"):
        image = cs.reconstruct(grey * known, mask=known).image
    assert image[:, 16:].mean() == pytest.approx(grey[:, 15].mean(), abs=0.15)


def test_too_few_measurements_are_enough_only_for_a_sparse_scene(picture):
    with pytest.warns(cs.ResultWarning, match="too few"):
        cs.reconstruct(simulate(picture.mean(2), "gaussian", 0.02))
    star = np.zeros((64, 64))
    star[20, 30] = 1
    assert not cs.reconstruct(simulate(star, "gaussian", 0.02), "group-l0", wavelet="none").warnings


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_patterns_of_mean_300_and_deviation_1(dtype, picture, rng, distance):
    truth, patterns = picture[:32, :32].mean(2), 300 + rng.standard_normal((400, 32, 32))
    result = cs.reconstruct((patterns * truth).sum((1, 2)).astype(dtype), sensing=patterns.astype(dtype), noise=0)
    assert distance(result.image, truth) < 0.06
    assert not result.warnings
