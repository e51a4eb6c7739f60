import numpy as np
import pytest
from skimage import metrics as reference

from cs_imaging import InputError, metrics


def test_pictures_score_as_in_scikit_image(rng):
    truth = 0.8 * rng.random((30, 40, 3))
    estimate = truth + 0.05 * rng.standard_normal(truth.shape)
    assert metrics.psnr(truth, estimate, peak=1) == pytest.approx(reference.peak_signal_noise_ratio(truth, estimate))
    assert metrics.nrmse(truth, estimate) == pytest.approx(reference.normalized_root_mse(truth, estimate))
    expected = reference.structural_similarity(truth, estimate, data_range=1, channel_axis=2)
    assert metrics.ssim(truth, estimate, peak=1, channel_axis=2) == pytest.approx(expected)


def test_the_peak_is_one_for_pictures_and_otherwise_the_largest_modulus():
    assert metrics.psnr(np.full((8, 8), 0.5), np.full((8, 8), 0.4)) == pytest.approx(20)
    assert metrics.psnr(np.full((8, 8), 50j), np.full((8, 8), 45j)) == pytest.approx(20)


def test_shapes_are_not_broadcast():
    with pytest.raises(InputError):
        metrics.psnr(np.ones((4, 4)), np.ones(4))
