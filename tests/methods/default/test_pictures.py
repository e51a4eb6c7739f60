"""The default on pictures that its rules were not made for."""

from dataclasses import replace

import numpy as np
import pytest
from skimage import data

import cs_imaging as cs
from cs_imaging.imaging import simulate

SQUARE = np.pad(np.ones((24, 20)), ((20, 20), (14, 30)))
PICTURES = {
    "constant": np.full((64, 64), 0.5),
    "faint": 0.5 + 0.02 * SQUARE,
    "dark": 0.01 * SQUARE + 0.002,
    "two-tone": 0.2 + 0.6 * SQUARE,
    "saturated": np.clip(data.camera()[100:228:2, 200:328:2] / 60, 0, 1),
    "grass": data.grass()[:64, :64] / 255,
    "white": np.random.default_rng(0).random((64, 64)),
}


@pytest.mark.parametrize("effort", ["fast", "normal", "best"])
@pytest.mark.parametrize("name", PICTURES)
def test_no_result_is_worse_than_zero_filling(name, effort, distance):
    truth = PICTURES[name]
    for sampling in "fourier", "hadamard":
        measured = simulate(truth, sampling, 0.25)
        plain = distance(cs.reconstruct(measured, "zero-filled").image, truth)
        assert distance(cs.reconstruct(measured, effort=effort).image, truth) < plain + 0.02


@pytest.mark.parametrize("texture", [data.grass, data.gravel])
@pytest.mark.parametrize(("sampling", "ratio"), [("fourier", 0.3), ("pixels", 0.6), ("pixels", 1), ("hadamard", 0.5)])
def test_texture_is_not_taken_for_noise(texture, sampling, ratio, distance):
    truth = texture()[:96, :96] / 255
    measured = replace(simulate(truth, sampling, ratio), noise=None)
    unstated, stated = (cs.reconstruct(measured, effort="fast", noise=noise) for noise in (None, 0))
    assert unstated.results[0].estimated_noise is None
    assert distance(unstated.image, truth) <= distance(stated.image, truth) + 1e-6


def test_the_noise_of_a_real_pictures_spectrum_shows_where_it_is_not_hermitian(photograph):
    measured = replace(simulate(photograph, "fourier", 0.25, noise=0.04), noise=None)
    assert cs.reconstruct(measured, effort="fast").results[0].estimated_noise == pytest.approx(0.04, rel=0.15)


def test_shot_noise_in_a_spectral_snapshot_is_found(rng):
    (y, x), bands = np.mgrid[:64, :96], np.arange(14)[:, None, None]
    discs = (32, 66, 18, 11, 2), (20, 24, 11, 3, 4), (48, 30, 9, 7, 3)
    truth = sum(np.exp(-(((bands - peak) / w) ** 2)) * (np.hypot(y - r, x - c) < size) for r, c, size, peak, w in discs)
    A = cs.operators.CodedAperture(np.broadcast_to(rng.random((64, 96)) < 0.5, truth.shape), shift=2)
    clean = A(truth).clip(0)
    snapshot = rng.poisson(25 * clean) / 25
    sigma = np.std((snapshot - clean)[clean > 0.1])
    found, stated = (cs.reconstruct(snapshot, sensing=A, axes="contrast,y,x", noise=each) for each in (None, sigma))
    assert found.results[0].estimated_noise == pytest.approx(sigma, rel=0.4)
    assert cs.metrics.psnr(truth, found.image) > cs.metrics.psnr(truth, stated.image) - 1.5


def test_random_patterns_that_measure_the_mean_find_no_false_noise(photograph, rng):
    truth, patterns = photograph[8:40, 8:40], 300 + rng.standard_normal((400, 32, 32))
    found, stated = (cs.reconstruct((patterns * truth).sum((1, 2)), sensing=patterns, noise=n) for n in (None, 0))
    assert cs.metrics.psnr(truth, found.image) > cs.metrics.psnr(truth, stated.image) - 0.2


@pytest.mark.filterwarnings("ignore::cs_imaging.ResultWarning")
@pytest.mark.parametrize("effort", ["fast", "normal"])
def test_an_empty_frame_does_not_spoil_the_others(effort, photograph, rng):
    video = np.stack([photograph] * 3)
    known = (rng.random(video.shape) < 0.8) & np.array([True, False, True])[:, None, None]
    image = cs.reconstruct(video * known, mask=known, axes="time,y,x", effort=effort).image
    assert np.sqrt(np.mean((image - video) ** 2)) < 0.03
