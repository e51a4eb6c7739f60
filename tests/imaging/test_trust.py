"""Warnings, the error map, noise, and numbers that can be fitted."""

from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import cs_imaging as cs
import cs_imaging.data
from cs_imaging.imaging.simulation import coil_kspace, simulate


def test_equispaced_lines_at_8_get_a_warning_everywhere(phantom, command):
    columns = np.arange(phantom.full.shape[-1]) - phantom.full.shape[-1] // 2
    np.save("k.npy", phantom.full * ((columns % 11 == 0) | (np.abs(columns + 0.5) < 2)))
    run = command("reconstruct", "k.npy", "-o", "x.npy", "--json", "--set", "effort=fast")
    assert any("gaps near the centre" in warning for warning in run.json["warnings"])
    assert "warning: The gaps" in run.err
    assert cs.reconstruct(phantom.kspace, effort="fast").warnings == []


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


def test_more_data_is_no_worse(photograph):
    images = (cs.reconstruct(simulate(photograph, "hadamard", ratio, noise=0.05)).image for ratio in (0.5, 1))
    half, whole = (cs.metrics.psnr(photograph, image) for image in images)
    assert whole > half


@pytest.mark.parametrize("effort", ["fast", "normal"])
def test_a_hole_in_a_flat_image_is_filled(effort):
    mask = np.ones((48, 48), bool)
    mask[16:32, 16:32] = False
    assert cs.reconstruct(0.8 * mask, mask=mask, effort=effort).image == pytest.approx(0.8, abs=0.005)


@pytest.mark.parametrize("acceleration", [1, 2, 4])
def test_t2_fitted_to_the_linear_sum(acceleration, draw):
    times, (y, x) = np.arange(1, 9) * 20.0, np.ogrid[-1:1:48j, -1:1:48j]
    decay = np.exp(-(times - 20) / 40)
    kspace = decay[:, None, None, None] * coil_kspace((x**2 + y**2 < 0.6).astype(float), 16)
    kspace += draw(kspace.shape) / 18 / 2**0.5
    masks = np.stack([cs.sampling.mask("variable-density", (48, 48), acceleration, seed=seed) for seed in range(8)])
    results = [
        cs.reconstruct(kspace * masks[:, None], axes="contrast,coil,y,x", combine=way) for way in ("linear", "rss")
    ]
    signal = np.abs(results[0].image[:, x**2 + y**2 < 0.3]).mean(1)
    candidates = np.arange(30, 60, 0.1)
    curves = np.exp(-times / candidates[:, None])
    assert candidates[np.argmax(curves @ signal / np.linalg.norm(curves, axis=1))] == pytest.approx(40, rel=0.05)
    assert any("--combine linear" in note for note in results[1].notes)


def test_regular_lines_with_a_separate_calibration(real_data, scoring):
    import harder

    full = np.load(real_data / "mri" / "brain_t1_7coil.npy")
    samples, calibration = harder.separately_calibrated(full[0], 4)
    assert scoring.score(cs.reconstruct(samples, calibration=calibration).image, full)[0] > 32.5  # BART's best


def test_the_best_effort_chooses_its_strength_on_held_out_samples(phantom):
    best, fast = (cs.reconstruct(phantom.kspace, effort=effort) for effort in ("best", "fast"))
    assert best.options["strength"] in (0.75, 1, 1.3)
    assert phantom.psnr(best.image) > phantom.psnr(fast.image)
