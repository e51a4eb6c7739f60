"""Gradient delays of radial scans."""

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.corrections import correct

MATRIX = (48, 40)
ANGLES = np.deg2rad(111.246) * np.arange(30)
SPOKES = np.stack([np.cos(ANGLES), np.sin(ANGLES)], -1)[:, None] * (np.arange(96)[:, None] / 96 - 0.5)


@pytest.fixture(scope="module")
def small(phantom, scoring):
    """The coil images of the sample scan at 48×40."""
    return scoring.to_image(phantom.full[:, 24:72, 20:60])


def measure(images, points):
    """By the plain Fourier sum."""
    down, across = (
        np.exp(-2j * np.pi * points[..., axis, None] * (np.arange(n) - n // 2)) for axis, n in enumerate(MATRIX)
    )
    return np.einsum("cyx,spy,spx->csp", images, down, across, optimize=True).astype(np.complex64) / 1920**0.5


def spiral():
    along = np.arange(400) / 400
    points = 0.5 * along * np.exp(2j * np.pi * (3 * along + np.arange(10)[:, None] / 10))
    return np.stack([points.real, points.imag], -1)


def late(points, delays):
    return points + np.gradient(points, axis=1) @ np.array(delays)


@pytest.mark.parametrize("coils", [1, 4])
@pytest.mark.parametrize("delays", [[[1.5, 0], [0, -1.5]], [[-0.4, 0.3], [0.3, -1.2]], [[0.15, 0], [0, 0.15]]])
def test_the_true_trajectory_is_found(delays, coils, small, draw):
    true = late(SPOKES, delays)
    samples = measure(small[:coils], true)
    samples += 1e-3 * np.abs(samples).max() * draw(samples.shape)
    scan = cs.io.from_array(samples, trajectory=SPOKES, matrix=MATRIX)
    assert np.abs(correct(Acquisition.of(scan, 0)).trajectory[0] - true.reshape(-1, 2)).max() < 0.05 / 96


def test_spokes_on_time_and_spirals_are_left_alone(small):
    for points in SPOKES, spiral():
        scan = cs.io.from_array(measure(small, points), trajectory=points, matrix=MATRIX)
        acquisition = Acquisition.of(scan, 0)
        assert correct(acquisition).trajectory is acquisition.trajectory


def test_the_command_corrects_them_unless_told_not_to(small, command):
    np.savez("on-time.npz", data=measure(small, SPOKES), k=SPOKES)
    np.savez("late.npz", data=measure(small, late(SPOKES, [[1.5, 0], [0, 0.7]])), k=SPOKES)

    def run(name, *flags):
        given = "--trajectory", "k", "--variable", "data", "--matrix", "48x40", "--set", "effort=fast", "--json"
        record = command("reconstruct", name, *given, *flags, "-o", "x.npy").json
        return cs.metrics.psnr(np.linalg.norm(small, axis=0), np.abs(np.load("x.npy"))), " ".join(record["notes"])

    (on_time, _), (mended, notes), (left, _) = (
        run("on-time.npz"),
        run("late.npz"),
        run("late.npz", "--no-delay-correction"),
    )
    assert "1.5 along y and 0.7 along x" in notes
    assert left + 5 < on_time < mended + 0.5
