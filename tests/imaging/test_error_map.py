"""The error map and the expected PSNR, against the true error."""

import numpy as np
import pytest
from PIL import Image

import cs_imaging as cs
import cs_imaging.data
from cs_imaging.imaging.simulation import simulate


def test_the_error_map_of_a_scan(real_data, scoring, command):
    full = np.load(real_data / "mri" / "brain_flash_16coil.npy")
    np.save("k.npy", scoring.undersample(full, "points4")[0])
    run = command("reconstruct", "k.npy", "-o", "x.npy", "--error", "error.png", "--json")
    assert run.json["expected_psnr"] == pytest.approx(scoring.score(np.load("x.npy"), full)[0], abs=1.5)
    assert Image.open("error.png").width > 128  # with its colour bar


@pytest.mark.parametrize("axes", ["y,x", "time,y,x"])
def test_the_error_map_of_a_picture_follows_the_true_error(axes, photograph):
    truth = photograph if axes == "y,x" else np.stack([np.roll(photograph, shift, 1) for shift in range(4)])
    result = cs.reconstruct(
        simulate(cs.data.Image(image=truth, axes=tuple(axes.split(",")), picture=True), "fourier", 0.2),
        effort="fast",
        error=True,
    )
    assert result.expected_psnr == pytest.approx(cs.metrics.psnr(truth, result.image), abs=4)
    assert np.corrcoef(result.error.ravel(), np.abs(result.image - truth).ravel())[0, 1] > 0.3


def test_a_scan_of_only_the_centre_is_not_called_exact(phantom):
    result = cs.reconstruct(phantom.full * (np.abs(np.arange(80) - 40) < 10), effort="fast", error=True)
    assert result.expected_psnr == pytest.approx(phantom.psnr(result.image), abs=3)


def test_a_slice_that_was_not_measured_counts_as_wrong(phantom):
    kspace = np.stack([phantom.full, 0 * phantom.full, phantom.full])
    result = cs.reconstruct(kspace, axes="slice,coil,y,x", error=True)
    assert np.allclose(result.error, [0 * phantom.truth, phantom.truth, 0 * phantom.truth], atol=1e-5)
    assert result.expected_psnr < 20


def test_of_an_empty_scan_nothing_is_expected():
    assert cs.reconstruct(np.ones((2, 16, 16), complex) * [[[0]]], axes="coil,y,x", error=True).expected_psnr is None


def test_a_frame_of_a_video_that_was_not_measured_is_not_called_exact(photograph):
    truth = np.stack([np.roll(photograph, shift, 1) for shift in range(3)])
    mask = np.ones(truth.shape, bool)
    mask[1] = False
    result = cs.reconstruct(truth * mask, mask=mask, axes="time,y,x", error=True)
    assert result.expected_psnr == pytest.approx(cs.metrics.psnr(truth, result.image), abs=6)
