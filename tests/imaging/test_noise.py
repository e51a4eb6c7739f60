"""Pictures whose noise is or is not stated."""

from dataclasses import replace

import numpy as np
import pytest
from skimage import data, transform

import cs_imaging as cs
from cs_imaging.imaging.simulation import simulate


@pytest.mark.parametrize(
    ("sampling", "ratio", "noise", "gain"),
    [("pixels", 1, 0.1, 5), ("hadamard", 1, 0.05, 3), ("convolution", 0.25, 0.01, 4)],
)
def test_noise_that_is_not_stated_is_found(sampling, ratio, noise, gain, photograph):
    measured = simulate(photograph, sampling, ratio, noise=noise)
    found = cs.reconstruct(replace(measured, noise=None))
    (note,) = [note for note in found.notes if "estimated as" in note]
    assert float(note.split()[8].rstrip(".")) == pytest.approx(noise, rel=0.2)
    images = found.image, cs.reconstruct(measured).image, cs.reconstruct(measured, "zero-filled").image
    unstated, stated, plain = (cs.metrics.psnr(photograph, image) for image in images)
    assert min(unstated, stated) > plain + gain
    assert unstated > stated - 0.5


@pytest.mark.parametrize(
    ("sampling", "ratio", "noise"),
    [("convolution", 0.3, 0.03), ("convolution", 0.6, 0.03), ("gaussian", 1, 0), ("gaussian", 0.9, 0.1)],
)
def test_leaving_the_noise_unstated_costs_little(sampling, ratio, noise, photograph):
    measured = simulate(photograph, sampling, ratio, noise=noise)
    images = (cs.reconstruct(each).image for each in (measured, replace(measured, noise=None)))
    stated, unstated = (cs.metrics.psnr(photograph, image) for image in images)
    assert unstated > stated - 1.5


@pytest.mark.parametrize("effort", ["fast", "normal"])
def test_more_pixels_are_no_worse(effort):
    wall = data.brick()[:64, :64] / 255
    images = (cs.reconstruct(simulate(wall, "pixels", ratio), effort=effort).image for ratio in (0.7, 0.8, 0.9))
    assert np.diff([cs.metrics.psnr(wall, image) for image in images]).min() > 1


def test_edges_everywhere_are_not_taken_for_noise():
    phantom = transform.resize(data.shepp_logan_phantom(), (32, 32))
    result = cs.reconstruct(replace(simulate(phantom, "gaussian", 0.4), noise=None))
    assert not any("estimated as" in note for note in result.notes)
    assert cs.metrics.psnr(phantom, result.image) > 36


def test_edges_are_extrapolated_from_few_coarse_patterns():
    phantom = transform.resize(data.shepp_logan_phantom(), (64, 64))
    assert cs.metrics.psnr(phantom, cs.reconstruct(simulate(phantom, "hadamard", 0.15)).image) > 40


def test_more_data_is_no_worse(photograph):
    images = (cs.reconstruct(simulate(photograph, "hadamard", ratio, noise=0.05)).image for ratio in (0.5, 1))
    half, whole = (cs.metrics.psnr(photograph, image) for image in images)
    assert whole > half


@pytest.mark.parametrize("effort", ["fast", "normal"])
def test_a_hole_in_a_flat_image_is_filled(effort):
    mask = np.ones((48, 48), bool)
    mask[16:32, 16:32] = False
    assert cs.reconstruct(0.8 * mask, mask=mask, effort=effort).image == pytest.approx(0.8, abs=0.005)
