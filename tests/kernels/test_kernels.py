"""Each compiled kernel against its plain form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cs_imaging._kernels import clusters, fourier, groups, matching, patches, plain, sense, updates
from cs_imaging._kernels.wavelet import WaveletKernel, reach


@pytest.mark.parametrize("shape", [(8, 8), (2, 27, 20), (2, 3, 35, 64), (340, 9)])
@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize("centred", [False, True])
def test_the_fft_of_planes(shape, inverse, centred, draw, distance):
    images = draw(shape, np.complex64)[..., ::-1]
    assert fourier.fits(shape)
    assert distance(fourier.fft2(images, inverse, centred), plain.fft2(images, inverse, centred)) < 1e-6


@pytest.mark.parametrize("grid", [(16, 16), (27, 20), (35, 22), (9, 61), (23, 34), (39, 1), (5, 300)])
@pytest.mark.parametrize("kind", ["points", "rows", "columns", "padded"])
def test_the_sense_normal(grid, kind, draw, rng, distance):
    maps, x = draw((2, 3, *grid), np.complex64), draw((2, 2, *grid), np.complex64)
    size = tuple(2 * n for n in grid) if kind == "padded" else grid
    shape = {"rows": (size[0], 1), "columns": (1, size[1])}.get(kind, size)
    weights = np.broadcast_to(rng.random((2, *shape)), (2, *size))
    fused = sense.normal_operator(maps, weights)
    assert isinstance(fused, sense.SenseNormal)
    assert distance(fused(x), plain.SenseNormal(maps, weights)(x)) < 1e-5
    assert distance(sense.normal_operator(maps, weights[:1])(x), plain.SenseNormal(maps, weights[:1])(x)) < 1e-5


@pytest.mark.parametrize("wavelet", plain.LOW_PASS)
@pytest.mark.parametrize("thresholds", [[0.4, 0.1], [0.3, 0.2, 0.05], [0.0]])
def test_wavelet_shrinkage(wavelet, thresholds, draw):
    x, margin = draw((2, 20, 16), np.float32), reach(3) + 4
    x[:, :8] = 0
    planes = np.pad(x, [(0, 0), (margin, margin), (margin, margin)], "wrap")
    WaveletKernel(planes.shape, len(thresholds))(planes, wavelet, thresholds, 0.6, 0.65)
    plain.shrink_wavelet(x, wavelet, thresholds, 0.6, 0.65)
    assert_allclose(planes[:, margin:-margin, margin:-margin], x, atol=1e-4)


def patch_pixels(*patch):
    return np.ravel_multi_index(tuple(np.indices(patch).reshape(3, -1)), (3, 32, 32)).astype(np.int32)


REFERENCES = np.int32([10 * 32 + 12, 15 * 32 + 9])


@pytest.mark.parametrize("size", [5, 16, 32])
@pytest.mark.parametrize("shift", [0, 33])
@pytest.mark.parametrize("contrast", [1, 0], ids=["noise", "all ties"])
def test_block_matching(size, shift, contrast, draw):
    planes, found = contrast * draw((3, 32, 32), np.float32), np.empty((2, 2, size), np.int32)
    for form, members in zip((matching, plain), found, strict=True):
        form.match(planes, REFERENCES, REFERENCES + shift, patch_pixels(2, 3, 3), members)
    assert_array_equal(*found)


@pytest.mark.parametrize("size", [16, 32])
@pytest.mark.parametrize("patch", [(1, 4, 4), (2, 3, 3), (3, 5, 5)])
def test_patch_shrinkage(size, patch, draw):
    planes, sums = draw((3, 32, 32), np.float32), np.ones((2, 3, 32, 32), np.float32)
    members = (REFERENCES[:, None] + np.arange(size)).astype(np.int32)
    for form, own in zip((patches, plain), sums, strict=True):
        form.shrink(planes, members, patch_pixels(*patch), 9.0, own)
    assert_allclose(*sums, atol=2e-4)


def test_planes_are_taken_from_strided_parts_and_averaged_into_them(draw, rng):
    parts, rows, columns = draw((3, 9, 11, 2), np.float32).transpose(3, 0, 1, 2), np.arange(25) % 9, np.arange(32) % 11
    planes = patches.take_planes(parts, rows, columns)
    assert_array_equal(planes, plain.take_planes(parts, rows, columns))
    cover, expected = rng.integers(3, size=(25, 32)).astype(np.float32), np.empty(parts.shape)
    for form, own in (patches, parts), (plain, expected):
        form.average(2 * planes * cover, cover, planes, 8, own)
    assert_allclose(parts, expected, atol=1e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_the_vector_updates(dtype, draw):
    (x, a, b), results = draw((3, 2, 7, 9), dtype), []
    for form in updates, plain:
        stepped = form.step(x, a, correction := b.copy(), 1.3, 0.4)
        outputs = *form.descend(x, a, b[:, ::-1]), stepped, correction, *form.extrapolate(x, a, 0.8)
        results.append(np.concatenate([np.ravel(each) for each in outputs]))
    assert_allclose(*results, atol=1e-5, rtol=1e-6)


def test_few_points_get_the_same_clusters(draw):
    features = draw((187, 6), np.float32)
    assert_array_equal(*(np.argsort(form.clustered(features, 8)) // 8 for form in (clusters, plain)))


def test_many_points_get_clusters_as_tight(draw):
    features = draw((4096, 6), np.float32) * np.arange(1, 7, dtype=np.float32)
    fused, simple = (
        features[form.clustered(features, 32)].reshape(-1, 32, 6).var(1).mean() for form in (clusters, plain)
    )
    assert fused == pytest.approx(simple, rel=0.03)


@pytest.mark.parametrize("dtype", [float, np.complex64])
def test_gathering_and_scattering_clusters(dtype, draw, rng):
    image, pixels, counts = draw(50, dtype), rng.integers(50, size=(3, 4, 6), dtype=np.int32), np.array([6, 6, 2])
    details, averages = draw(pixels.shape, dtype), draw((3, 4), dtype)
    results = []
    for form in clusters, plain:
        centred, means, back = np.empty_like(details), np.empty_like(averages), image.copy()
        form.gather(image, pixels, counts, centred, means)
        form.scatter(details, averages.copy(), pixels, counts, back)
        results.append(np.concatenate([centred.ravel(), means.ravel(), back]))
    assert_allclose(*results, atol=1e-5)


@pytest.mark.parametrize("dtype", [np.float32, complex])
@pytest.mark.parametrize("in_runs", [False, True])
def test_sums_and_gains_of_groups(dtype, in_runs, draw):
    x, gains, edges, labels = draw((5, 6), dtype), np.abs(draw(3, dtype)), np.array([0, 9, 10, 23, 30]), [2, 0, 1, 0]
    owners, runs = np.repeat(labels, np.diff(edges)), (edges, np.array(labels)) if in_runs else None
    assert_allclose(*(form.group_energies(x, owners, runs, 3) for form in (groups, plain)), rtol=1e-6)
    assert_allclose(*(form.scale_groups(x, owners, runs, gains) for form in (groups, plain)), rtol=1e-6)
