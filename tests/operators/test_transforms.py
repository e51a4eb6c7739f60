"""Each transform against another program, or its definition."""

import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose
from scipy import fft, linalg

from cs_imaging import InputError
from cs_imaging import operators as op


@pytest.mark.parametrize("shape", [(63, 65), (68, 68), (230, 180), (255, 217)])
def test_awkward_sizes(shape, draw, rng):
    wavelet, x, point = op.Wavelet(shape, "db4", levels=4), draw(shape), np.zeros(shape)
    op.dot_test(op.PartialFourier(rng.random(shape) < 0.3) @ wavelet.H)
    assert np.linalg.norm(wavelet(x)) == pytest.approx(np.linalg.norm(x))
    assert_allclose(wavelet.H(wavelet(x)), x, atol=1e-9)
    point[shape[0] // 2, shape[1] // 2] = 1
    assert_allclose(op.PartialFourier(np.ones(shape))(point), point.size**-0.5)


def test_fourier_and_cosine(draw, rng):
    x, mask = draw((5, 6, 7)), rng.random((5, 6, 7)) < 0.5
    assert_allclose(op.PartialFourier(mask)(x), fft.fftshift(fft.fftn(fft.ifftshift(x), norm="ortho"))[mask])
    assert_allclose(op.PartialCosine(mask)(x), fft.dctn(x, norm="ortho")[mask])


def test_hadamard_has_the_rows_of_sylvesters_matrix():
    ours = np.column_stack([op.PartialHadamard(np.ones(16))(unit) for unit in np.eye(16)])
    assert sorted(map(tuple, np.round(4 * ours))) == sorted(map(tuple, linalg.hadamard(16)))


def test_the_wavelet_is_that_of_pywavelets(draw):
    x = draw((32, 64), float)
    expected = pywt.coeffs_to_array(pywt.wavedec2(x, "db4", "periodization", level=2))[0]
    assert_allclose(op.Wavelet(x.shape, "db4", 2)(x), expected, atol=1e-10)


def test_the_undecimated_wavelet_is_a_tight_frame_that_commutes_with_shifts(draw):
    W, x = op.UndecimatedWavelet((15, 18), "db2", 2), draw((15, 18))
    assert_allclose(W.adjoint(W(x)), x, atol=1e-10)
    assert_allclose(W(np.roll(x, 1, -1)), np.roll(W(x), 1, -1), atol=1e-10)


def test_a_wavelet_that_is_not_orthogonal_is_refused():
    with pytest.raises(InputError, match="orthogonal"):
        op.Wavelet((32, 32), "bior4.4")


@pytest.mark.parametrize("shape", [(9,), (6, 7), (4, 5, 6)])
def test_the_nonuniform_transform_is_the_plain_sum(shape, draw, rng):
    points, x = rng.random((20, len(shape))) - 0.5, draw(shape)
    pixels = np.indices(shape).reshape(len(shape), -1) - np.array(shape)[:, None] // 2
    expected = np.exp(-2j * np.pi * points @ pixels) @ x.ravel() / np.sqrt(x.size)
    assert_allclose(op.NonuniformFourier(points, shape)(x), expected, atol=1e-8)


def test_density_weights_count_repeated_samples_once():
    grid = np.indices((8, 8)).reshape(2, -1).T / 8 - 0.5
    weights = op.NonuniformFourier(np.concatenate([grid, grid[:20], grid[:20]]), (8, 8)).density_weights()
    assert_allclose(weights[:64], [1 / 3] * 20 + [1] * 44, atol=0.01)


def test_a_seed_means_one_gaussian_matrix_with_unit_columns():
    first, again = (np.column_stack([op.Gaussian(5, (8,), seed=3)(unit) for unit in np.eye(8)]) for _ in range(2))
    assert_allclose(first, again)
    assert_allclose(np.linalg.norm(first, axis=0), 1)


def test_the_normal_shortcut_passes_through_products(draw):
    class OnlyNormal(op.PartialFourier):
        def forward(self, x):
            raise AssertionError("the shortcut was not taken")

    mask, wavelet, x = np.arange(8) % 2 == 0, op.Wavelet((8,), "haar"), draw(8)
    plain = op.PartialFourier(mask) @ wavelet.H
    assert_allclose((3 * OnlyNormal(mask) @ wavelet.H).normal(x), 9 * plain.adjoint(plain(x)))


def test_the_dot_test_finds_a_missing_conjugate():
    class Wrong(op.Operator):
        in_shape = out_shape = (4,)

        def forward(self, x):
            return 1j * x

        adjoint = forward

    with pytest.raises((AssertionError, InputError), match="adjoint"):
        op.dot_test(Wrong())
