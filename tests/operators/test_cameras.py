"""The cameras' operators against SciPy and plain loops."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from cs_imaging import InputError
from cs_imaging.operators import Blocks, CodedAperture, Convolution, dot_test

MODES = {"reflect": "reflect", "periodic": "wrap", "zero": "constant"}
RNG = np.random.default_rng(0)
KERNELS = {
    "symmetric": np.outer([1, 2, 1], [1, 4, 6, 4, 1]),
    "even": RNG.random((4, 2)),
    "a row": RNG.random(5),
    "complex": RNG.random((3, 3)) + 1j * RNG.random((3, 3)),
    "wider than the image": np.ones((9, 13)),
    "one number": [[2.0]],
}


def assert_consistent(A):
    for dtype in np.float32, np.float64, np.complex64, np.complex128:
        assert dot_test(A, dtype)
        assert A.normal(np.ones(A.in_shape, dtype)).real.dtype == np.finfo(dtype).dtype
    matrix = np.column_stack([A.matvec(unit) for unit in np.eye(A.shape[1])])
    assert 1 - 1e-6 < A.norm() / np.linalg.norm(matrix, 2) < 1.01


@pytest.mark.parametrize("boundary", MODES)
@pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)
def test_convolution_is_scipys(kernel, boundary, rng):
    image, A = rng.random((2, 6, 7)), Convolution(kernel, (2, 6, 7), boundary)
    expected = [ndimage.convolve(plane, np.atleast_2d(kernel) * 1.0, mode=MODES[boundary]) for plane in image]
    assert_allclose(A(image), expected, atol=1e-12)
    assert A(image).dtype.kind == ("c" if np.iscomplexobj(kernel) else "f")
    assert_consistent(A)


@pytest.mark.parametrize("rows", [2, 5])
@pytest.mark.parametrize("shape", [(4, 6), (5, 7), (1, 2)])
def test_blocks_and_their_pixels_are_counted_row_by_row(rows, shape, draw):
    matrix, image = draw((rows, 6)), draw(shape)
    padded, A = np.pad(image, (0, 3)), Blocks(matrix, shape, (2, 3))
    corners = [(y, x) for y in range(0, shape[0], 2) for x in range(0, shape[1], 3)]
    assert_allclose(A(image), [matrix @ padded[y : y + 2, x : x + 3].ravel() for y, x in corners])
    assert_consistent(A)


def test_blocks_take_a_channel_at_a_time(rng):
    matrix, image = rng.random((3, 4)), rng.random((3, 5, 6))
    expected = np.concatenate([Blocks(matrix, (5, 6), 2)(channel) for channel in image])
    assert_allclose(Blocks(matrix, image.shape, 2)(image), expected)


@pytest.mark.parametrize("shift", [0, 2, -1])
def test_a_snapshot_adds_the_masked_and_shifted_planes(shift, rng):
    masks, planes = rng.random((2, 3, 4, 5))
    offsets = np.arange(3) * shift - min(2 * shift, 0)
    landed = [
        np.pad(plane, [(0, 0), (at, 2 * abs(shift) - at)]) for plane, at in zip(masks * planes, offsets, strict=True)
    ]
    assert_allclose(CodedAperture(masks, shift)(planes), sum(landed))
    assert_consistent(CodedAperture(masks, shift))


@pytest.mark.parametrize(
    ("build", "advice"),
    [
        (lambda: Blocks(np.ones((3, 5)), (8, 8), 2), "column for each pixel"),
        (lambda: Blocks(np.ones((3, 64)), (32, 32, 3), 8), r"\(8, 8, 1\)"),
        (lambda: Convolution(np.ones((3, 3)), (32, 32, 3)), "colours"),
        (lambda: Convolution(np.ones((3, 3)), (8, 8), "mirror"), "reflect"),
        (lambda: Convolution([[np.nan]], (8, 8)), "NaN"),
        (lambda: CodedAperture(np.ones((8, 8))), "each frame"),
        (lambda: CodedAperture(np.ones((2, 8, 8)), 0.5), "whole number"),
    ],
)
def test_what_would_be_misread_is_refused(build, advice):
    with pytest.raises(InputError, match=advice):
        build()


@pytest.mark.parametrize("shape", [(16, 12), (15, 9), (3, 15, 12)])
def test_a_kernel_in_fft_order_is_the_same_blur(shape, draw):
    y, x = (np.arange(n) - n // 2 for n in shape[-2:])
    kernel, image = np.exp(-np.add.outer(y**2, (x - 0.4) ** 2) / 2), draw(shape, float)
    expected = ndimage.convolve(image, kernel.reshape((1,) * (len(shape) - 2) + kernel.shape))
    for given in kernel, np.fft.ifftshift(kernel):
        assert_allclose(Convolution(given, shape)(image), expected, atol=1e-10)
