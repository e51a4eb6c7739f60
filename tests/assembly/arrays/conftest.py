from types import SimpleNamespace

import numpy as np
import pytest


@pytest.fixture(scope="session")
def paths():
    """Trajectories in cycles per pixel, and the samples of images along them by the plain Fourier sum."""

    def spokes(count, length):
        angles = np.deg2rad(111.246) * np.arange(count)
        return np.stack([np.cos(angles), np.sin(angles)], -1)[:, None] * (np.arange(length)[:, None] / length - 0.5)

    def spiral(count, length, turns=3):
        along = np.arange(length) / length
        points = 0.5 * along * np.exp(2j * np.pi * (turns * along + np.arange(count)[:, None] / count))
        return np.stack([points.real, points.imag], -1)

    def measure(images, points):
        flat, sizes = points.reshape(-1, 2), images.shape[-2:]
        down, across = (
            np.exp(-2j * np.pi * np.outer(k, np.arange(n) - n // 2)) for k, n in zip(flat.T, sizes, strict=True)
        )
        values = np.einsum("...rp,pr->...p", images @ across.T, down) / np.sqrt(np.prod(sizes))
        return values.reshape(*images.shape[:-2], *points.shape[:-1]).astype(np.complex64)

    return SimpleNamespace(spokes=spokes, spiral=spiral, measure=measure)


@pytest.fixture(scope="session")
def small(phantom, scoring):
    """The coil images of the sample scan at 48×40."""
    return scoring.to_image(phantom.full[:, 24:72, 20:60])


@pytest.fixture(scope="session")
def radial(small, paths):
    points = paths.spokes(30, 96)
    return SimpleNamespace(points=points, samples=paths.measure(small, points), matrix=(48, 40))
