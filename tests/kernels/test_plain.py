"""The plain forms against the formulas, and on a library that has nothing but the array API standard."""

import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose
from scipy import linalg, ndimage

from cs_imaging._kernels import plain

RNG = np.random.default_rng(0)
PLANES = RNG.standard_normal((2, 32, 32), np.float32)
COMPLEX = (PLANES + 1j * PLANES[::-1]).astype(np.complex64)
PIXELS = np.ravel_multi_index(tuple(np.indices((2, 3, 3)).reshape(3, -1)), PLANES.shape).astype(np.int32)
REFERENCES = np.int32([10 * 32 + 12, 15 * 32 + 9])
MEMBERS = REFERENCES[:, None] + np.arange(16, dtype=np.int32)
COVER = RNG.integers(3, size=(32, 32)).astype(np.float32)
TABLE, COUNTS, OWNERS = RNG.integers(32, size=(2, 4, 6)), np.array([6, 2]), RNG.integers(32, size=PLANES.size)


def test_the_sense_normal_is_that_of_the_matrix(draw, rng):
    maps, x, mask = draw((1, 3, 4, 5), np.complex64), draw((1, 1, 4, 5), np.complex64), rng.random((1, 4, 5)) < 0.5
    fourier = np.kron(linalg.dft(4, "sqrtn"), linalg.dft(5, "sqrtn"))[mask.ravel()]
    matrix = np.vstack([fourier * own.ravel() for own in maps[0]])
    assert_allclose(plain.SenseNormal(maps, mask)(x).ravel(), matrix.conj().T @ matrix @ x.ravel(), atol=1e-5)


@pytest.mark.parametrize("wavelet", plain.LOW_PASS)
def test_wavelet_shrinkage_is_that_of_pywavelets_with_the_gain_of_the_formula(wavelet):
    smooth, *levels = pywt.swt2(PLANES, wavelet, 2, norm=True, trim_approx=True)
    for bands, step, threshold in zip(levels, (2, 1), (0.1, 0.4), strict=True):
        for band in bands:
            own = (band**2).mean(0)
            around = np.mean([np.roll(own, (a * step, b * step), (0, 1)) for a in (-1, 0, 1) for b in (-1, 0, 1)], 0)
            octaves = np.arange(-60, 60)
            logarithm = np.interp((0.4 * own + 0.6 * around) / threshold**2, 2.0**octaves, octaves)
            band *= np.maximum(1 - np.interp(-0.65 * logarithm, octaves, 2.0**octaves), 0)
    plain.shrink_wavelet(ours := PLANES.copy(), wavelet, [0.4, 0.1], 0.6, 0.65)
    assert_allclose(ours, pywt.iswt2([smooth, *levels], wavelet, norm=True), atol=1e-5)


def test_matching_finds_the_nearest_patches():
    plain.match(PLANES, REFERENCES, REFERENCES, PIXELS, members := np.empty_like(MEMBERS))
    for reference, found in zip(REFERENCES, members, strict=True):
        candidates = [reference + 32 * down + across for down in range(-8, 8) for across in range(-8, 8)]
        distance = {at: np.linalg.norm(PLANES.take(at + PIXELS) - PLANES.take(reference + PIXELS)) for at in candidates}
        assert list(found) == sorted(distance, key=distance.get)[:16]


def test_patch_shrinkage_acts_on_singular_values():
    sums, expected = np.zeros_like(PLANES), np.zeros(PLANES.size)
    plain.shrink(PLANES, MEMBERS, PIXELS, 9.0, sums)
    for places in MEMBERS[:, None] + PIXELS[:, None]:
        group = PLANES.take(places)
        mean = group.mean(1, keepdims=True)
        left, values, right = np.linalg.svd(group - mean, full_matrices=False)
        np.add.at(expected, places, mean + left * (values * (values**2 / (values**2 + 9)) ** 2) @ right)
    assert_allclose(sums.ravel(), expected, atol=2e-4)


def test_a_pixel_that_no_patch_covers_gets_the_mean_around_it():
    plain.average(2 * PLANES * COVER, COVER, PLANES, 1, parts := np.empty((1, 2, 30, 30)))
    expected = np.where(COVER, 2 * PLANES, ndimage.uniform_filter(PLANES, (1, 3, 3)))
    assert_allclose(parts[0], expected[:, 1:-1, 1:-1], atol=1e-6)


def test_points_on_a_line_are_clustered_with_their_neighbours(rng):
    ranks = rng.permutation(320)
    clusters = ranks[plain.clustered(np.outer(ranks, [1.0, -2.0]), 32)].reshape(10, 32)
    assert np.ptp(clusters, axis=1).tolist() == [31] * 10


CALLS = {
    "fft2": (plain.fft2, COMPLEX, True),
    "sense": (lambda S, W, x: plain.SenseNormal(S, W)(x), COMPLEX[None], COVER[None] > 0, COMPLEX[None, :1]),
    "wavelet": (plain.shrink_wavelet, PLANES, "db2", [0.4, 0.1], 0.6, 0.65),
    "match": (plain.match, PLANES, REFERENCES, REFERENCES, PIXELS, MEMBERS),
    "shrink": (plain.shrink, PLANES, MEMBERS, PIXELS, 9.0, PLANES),
    "average": (plain.average, PLANES * COVER, COVER, PLANES, 1, PLANES[None, :, 2:, 2:]),
    "planes": (plain.take_planes, PLANES[None], COUNTS, TABLE[0, 0]),
    "descend": (lambda *images: plain.descend(*images)[0], COMPLEX, COMPLEX**2, COMPLEX[::-1]),
    "step": (plain.step, COMPLEX, COMPLEX**2, COMPLEX[::-1], 1.5, 0.5),
    "extrapolate": (lambda *images: plain.extrapolate(*images, 0.5)[0], COMPLEX, COMPLEX[::-1]),
    "clustered": (plain.clustered, PLANES.reshape(-1, 8), 12),
    "gather": (plain.gather, COMPLEX[0, 0], TABLE, COUNTS, COMPLEX[:, :4, :6], COMPLEX[:, :4, 0]),
    "scatter": (plain.scatter, COMPLEX[:, :4, :6], COMPLEX[:, :4, 0], TABLE, COUNTS, COMPLEX[0, 0]),
    "energies": (plain.group_energies, COMPLEX, OWNERS, None, 32),
    "scale": (plain.scale_groups, COMPLEX, OWNERS, None, PLANES[0, 0]),
}


def outcome(name, convert):
    """The result, and the arguments afterwards."""
    function, *given = CALLS[name]
    given = [convert(each.copy()) if isinstance(each, np.ndarray) else each for each in given]
    return [each for each in (function(*given), *given) if hasattr(each, "dtype")]


@pytest.mark.parametrize("name", CALLS)
def test_tensors_give_the_same(name):
    torch = pytest.importorskip("torch")
    for ours, numpys in zip(outcome(name, torch.from_numpy), outcome(name, np.asarray), strict=True):
        assert_allclose(ours.numpy(), numpys, atol=2e-5, strict=True)


@pytest.mark.parametrize("name", sorted(CALLS.keys() - {"clustered", "descend", "extrapolate"}))
def test_no_value_leaves_a_tensors_device(name):
    """Those left out read their clusters' sizes, or return sums as numbers."""
    torch = pytest.importorskip("torch")
    assert all(each.is_meta for each in outcome(name, lambda array: torch.from_numpy(array).to("meta")))


@pytest.mark.parametrize("name", CALLS)
def test_it_keeps_to_the_standard_and_to_its_arrays_device(name, monkeypatch):
    strict = pytest.importorskip("array_api_strict")
    expected, add_at = outcome(name, np.asarray), plain.add_at
    monkeypatch.setattr(plain, "add_at", lambda *arrays: add_at(*(each._array for each in arrays)))
    found = outcome(name, lambda array: strict.asarray(array, device=strict.Device("device1")))
    for ours, numpys in zip(found, expected, strict=True):
        assert_allclose(ours._array, numpys, atol=1e-6, strict=True)
