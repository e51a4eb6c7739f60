"""EPI as an array, which has no flags."""

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging import io
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.corrections.ghost import without_ghost

N = 64
Y, X = (np.indices((N, N)) - N // 2) / N
ROWS = np.arange(N)


def centred(function, array, axis):
    return np.fft.fftshift(function(np.fft.ifftshift(array, axis), axis=axis, norm="ortho"), axis)


def kspace(coils, noise=0.003, symmetric=False):
    body = (np.hypot(X / 0.35, Y / 0.43) < 1) * (1 - 0.5 * (np.hypot(X - 0.1 * (not symmetric), Y + 0.1) < 0.12))
    angles = 2 * np.pi * np.arange(coils)[:, None, None] / coils
    images = body * np.exp(
        (not symmetric) * (2 * (X * np.cos(angles) + Y * np.sin(angles)) + 2j * X * np.sin(angles + 1))
    )
    images = np.broadcast_to(images, (coils, N, N))
    images = images + noise * np.random.default_rng(0).standard_normal((coils, N, N, 2)) @ [1, 1j]
    return centred(np.fft.fft, centred(np.fft.fft, images, -1), -2)


def acquisition_of(samples):
    return Acquisition.of(io.from_array(samples, axes="coil,y,x", mask=samples.any(0)), 0)


@pytest.mark.parametrize(
    ("coils", "step", "shots", "shift", "phase", "backwards"),
    [
        (1, 1, 1, 1.5, 0, False),
        (1, 1, 1, -0.6, 0, True),
        (6, 1, 1, 0, 0.5, False),
        (6, 1, 1, 3.3, -0.4, True),
        (6, 1, 4, 0.4, 0.2, False),
        (6, 1, 3, 0, 0, True),
        (8, 2, 1, -1.2, 0.3, False),
        (8, 2, 2, 1, 0, True),
    ],
)
def test_the_lines_are_restored(coils, step, shots, shift, phase, backwards):
    truth = kspace(coils) * (ROWS % step == 0)[:, None]
    signs = 1 - 2 * (ROWS // step // shots % 2)[:, None]
    turned = centred(np.fft.ifft, truth, -1) * np.exp(0.5j * signs * (phase + 2 * np.pi * shift * X))
    samples = centred(np.fft.fft, turned, -1)
    samples = np.where(backwards & (signs < 0), samples[..., ::-1], samples)
    restored = without_ghost(acquisition_of(samples)).samples[0]
    assert np.linalg.norm(restored - truth) < 0.03 * np.linalg.norm(truth) < np.linalg.norm(samples - truth) / 3


@pytest.mark.parametrize("sampled", [ROWS >= 0, ROWS % 2 == 0, (ROWS % 3 == 0) | (abs(ROWS - 32) < 10), ROWS > 20])
@pytest.mark.parametrize(("coils", "noise", "symmetric"), [(1, 0, True), (4, 0, False), (4, 0.3, True), (8, 30, False)])
def test_a_clean_scan_is_left_alone(sampled, coils, noise, symmetric):
    acquisition = acquisition_of(kspace(coils, noise, symmetric) * sampled[:, None])
    assert without_ghost(acquisition) is acquisition


def test_a_point_in_noise_is_not_taken_for_its_mirror_image():
    images = 0.01 * np.random.default_rng(0).standard_normal((8, N, N, 2)) @ [1, 1j]
    images[:, N // 2, N // 2 + 6] += np.exp(1j * np.arange(8))
    acquisition = acquisition_of(centred(np.fft.fft, centred(np.fft.fft, images, -1), -2))
    assert without_ghost(acquisition) is acquisition


def test_random_lines_and_points_are_never_taken_for_epi():
    backwards = np.where(ROWS[:, None] % 2, kspace(4)[..., ::-1], kspace(4))
    for shape in (N, 1), (N, N):
        acquisition = acquisition_of(backwards * (np.random.default_rng(0).random(shape) < 0.4 + (abs(Y[:, :1]) < 0.2)))
        assert without_ghost(acquisition) is acquisition


def test_no_real_scan_has_a_ghost(real_data):
    for path in sorted((real_data / "mri").glob("*.npy")):
        for full in np.load(path)[0], np.load(path)[0].swapaxes(1, 2):
            rows = np.arange(full.shape[1])[:, None] - full.shape[1] // 2
            for step, acs in (1, 0), (2, 0), (3, 0), (2, 8), (4, 12):
                acquisition = acquisition_of(full * ((rows % step == 0) | (abs(rows + 0.5) < acs)))
                assert without_ghost(acquisition) is acquisition, (path.name, step, acs)


def test_it_is_on_by_default_and_says_so():
    truth = kspace(4)
    samples = np.where(ROWS[:, None] % 2, truth[..., ::-1], truth)
    result = cs.reconstruct(samples, axes="coil,y,x")
    np.testing.assert_allclose(np.abs(result.image), np.abs(cs.reconstruct(truth, axes="coil,y,x").image), atol=0.02)
    assert "were turned round" in " ".join(result.notes)
