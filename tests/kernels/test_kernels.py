"""Each compiled loop against a plain NumPy statement of the same thing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from cs_imaging._kernels import fourier, matching, patches
from cs_imaging._kernels.sense import FusedNormal
from cs_imaging._kernels.wavelet import LOW_PASS, WaveletKernel


@pytest.mark.parametrize("shape", [(8, 8), (2, 27, 20), (2, 3, 35, 64), (340, 9)])
def test_the_fft_of_planes(shape, draw, distance):
    images = draw(shape, np.complex64)[..., ::-1]
    assert fourier.fits(shape)
    assert distance(fourier.planes(images, False), np.fft.fft2(images, norm="ortho")) < 1e-6
    assert distance(fourier.planes(images, True), np.fft.ifft2(images, norm="ortho")) < 1e-6


def test_a_pixel_that_no_patch_covers_gets_the_mean_around_it(draw, rng):
    planes, cover = draw((2, 9, 11), np.float32), rng.integers(3, size=(9, 11)).astype(np.float32)
    sums = 2 * planes * cover
    patches.average(sums, cover, planes, 1)
    expected = np.where(cover, 2 * planes, ndimage.uniform_filter(planes, (1, 3, 3)))
    assert_allclose(sums[:, 1:-1, 1:-1], expected[:, 1:-1, 1:-1], atol=1e-6)


@pytest.mark.parametrize("grid", [(16, 16), (27, 20), (35, 22), (9, 61), (23, 34), (39, 1), (5, 300)])
@pytest.mark.parametrize("kind", ["points", "rows", "columns", "padded"])
def test_the_sense_normal(grid, kind, draw, rng, distance):
    maps, x = draw((2, 3, *grid), np.complex64), draw((2, 2, *grid), np.complex64)
    size = tuple(2 * n for n in grid) if kind == "padded" else grid
    shape = {"rows": (size[0], 1), "columns": (1, size[1])}.get(kind, size)
    weights = np.broadcast_to(rng.random((2, *shape)), (2, *size))
    views = np.fft.ifft2(weights[:, None] * np.fft.fft2(np.einsum("scyx,seyx->ecyx", maps, x), size))
    expected = np.einsum("scyx,ecyx->seyx", maps.conj(), views[..., : grid[0], : grid[1]])
    assert distance(FusedNormal(maps, weights)(x), expected) < 1e-5


def shrunk_plainly(x, low, thresholds, near, exponent, gap=1):
    if not len(thresholds):
        return x
    filters = low, low[::-1] * (-1.0) ** np.arange(len(low))

    def filtered(image, down, across, sign):
        for axis, taps in (1, filters[down]), (2, filters[across]):
            image = sum(tap * np.roll(image, sign * k * gap, axis) for k, tap in enumerate(taps))
        return image

    total = filtered(shrunk_plainly(filtered(x, 0, 0, -1), low, thresholds[1:], near, exponent, 2 * gap), 0, 0, 1)
    for orientation in (0, 1), (1, 0), (1, 1):
        band = filtered(x, *orientation, -1)
        own = (band**2).mean(0)
        around = np.mean([np.roll(own, (a * gap, b * gap), (0, 1)) for a in (-1, 0, 1) for b in (-1, 0, 1)], axis=0)
        octaves = np.arange(-60, 60)
        logarithm = np.interp(((1 - near) * own + near * around) / thresholds[0] ** 2, 2.0**octaves, octaves)
        gain = np.maximum(1 - np.interp(-exponent * logarithm, octaves, 2.0**octaves), 0)
        total = total + filtered(gain * band, *orientation, 1)
    return total


@pytest.mark.parametrize("wavelet", LOW_PASS)
def test_wavelet_shrinkage(wavelet, draw):
    x, thresholds = draw((2, 20, 16), np.float32), np.array([0.4, 0.1])
    planes = np.pad(x, [(0, 0), (16, 16), (16, 16)], "wrap")
    WaveletKernel(planes.shape, 2)(planes, wavelet, thresholds, 0.6, 0.65)
    assert_allclose(planes[:, 16:-16, 16:-16], shrunk_plainly(x, LOW_PASS[wavelet], thresholds, 0.6, 0.65), atol=1e-4)


@pytest.fixture
def scene(draw):
    pixels = np.ravel_multi_index(tuple(np.indices((2, 3, 3)).reshape(3, -1)), (2, 32, 32)).astype(np.int32)
    return draw((2, 32, 32), np.float32), np.int32([10 * 32 + 12, 15 * 32 + 9]), pixels


@pytest.mark.parametrize("size", [16, 32])
def test_matching_finds_the_nearest_patches(scene, size):
    planes, references, pixels = scene
    members = np.empty((2, size), np.int32)
    matching.match(planes, references, references, pixels, members)
    for reference, found in zip(references, members, strict=True):
        candidates = reference + (np.arange(-8, 8)[:, None] * 32 + np.arange(-8, 8)).ravel()
        distances = ((planes.take(candidates[:, None] + pixels) - planes.take(reference + pixels)) ** 2).sum(1)
        assert set(found) == set(candidates[np.argsort(distances)[:size]])


@pytest.mark.parametrize("size", [16, 32])
def test_patch_shrinkage_acts_on_singular_values(scene, size):
    planes, references, pixels = scene
    members = (references[:, None] + np.arange(size)).astype(np.int32)
    sums, expected = np.zeros_like(planes), np.zeros(planes.size)
    patches.shrink(planes, members, pixels, 9.0, 1, sums)
    for places in members[:, None] + pixels[:, None]:
        group = planes.take(places)
        mean = group.mean(1, keepdims=True)
        left, values, right = np.linalg.svd(group - mean, full_matrices=False)
        np.add.at(expected, places, mean + left * (values * (values**2 / (values**2 + 9)) ** 2) @ right)
    assert_allclose(sums.ravel(), expected, atol=2e-4)
