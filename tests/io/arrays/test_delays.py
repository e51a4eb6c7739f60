"""Gradient delays of radial scans."""

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging.imaging.mri.corrections import corrected


def late(points, delays):
    return points + np.gradient(points, axis=1) @ np.array(delays)


@pytest.mark.parametrize("coils", [1, 4])
@pytest.mark.parametrize("delays", [[[1.5, 0], [0, -1.5]], [[-0.4, 0.3], [0.3, -1.2]], [[0.15, 0], [0, 0.15]]])
def test_the_true_trajectory_is_found(delays, coils, small, radial, paths, draw):
    true = late(radial.points, delays)
    samples = paths.measure(small[:coils], true)
    samples += 1e-3 * np.abs(samples).max() * draw(samples.shape)
    scan = cs.io.from_array(samples, trajectory=radial.points, matrix=radial.matrix)
    assert np.abs(corrected(scan.slabs[0], scan).trajectory[0] - true.reshape(-1, 2)).max() < 0.05 / 96


def test_spokes_on_time_and_spirals_are_left_alone(small, radial, paths):
    for points in radial.points, paths.spiral(10, 400):
        scan = cs.io.from_array(paths.measure(small, points), trajectory=points, matrix=radial.matrix)
        assert corrected(scan.slabs[0], scan).trajectory is scan.slabs[0].trajectory


def test_the_command_corrects_them_unless_told_not_to(small, radial, paths, command):
    np.savez("on-time.npz", data=radial.samples, k=radial.points)
    np.savez("late.npz", data=paths.measure(small, late(radial.points, [[1.5, 0], [0, 0.7]])), k=radial.points)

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
