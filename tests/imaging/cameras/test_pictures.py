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
    ours, lasso = (cs.reconstruct(measurements, method).image for method in ("auto", "group-lasso"))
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
