"""What an operator declares, checked against its dense matrix, and that it survives composition."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cs_imaging import Problem
from cs_imaging import operators as op
from cs_imaging.operators.elementary import Reshape
from cs_imaging.operators.layout import Layout

RNG = np.random.default_rng(0)
SHAPE = (12, 14)
MASK = RNG.random(SHAPE) < 0.5
MAPS = RNG.random((3, *SHAPE)) * np.exp(1j * RNG.random((3, *SHAPE)))
FOURIER, PIXELS = op.PartialFourier(MASK), op.Mask(MASK)
SENSE, APERTURE = op.Sense(FOURIER, MAPS), op.CodedAperture(RNG.random((4, *SHAPE)))
BLUR = op.Convolution(np.ones((3, 3)), SHAPE)


def as_a_camera_wraps_it(A):
    rows = Reshape(A.out_shape, A.shape[0]) @ A
    kept = op.PerChannel(op.Mask(np.arange(A.shape[0]) % 7 > 0) @ rows, 2)
    return 3 * kept @ Reshape((1, *kept.in_shape), kept.in_shape)


def dense(A):
    return np.column_stack([A.matvec(unit) for unit in np.eye(A.shape[1])])


@pytest.mark.parametrize(
    "A",
    [
        SENSE,
        2j * SENSE @ op.Wavelet(SHAPE).H,
        op.ChannelGrouping(SENSE.out_shape) @ SENSE,
        op.PerChannel(FOURIER, 3) @ op.Sensitivities(MAPS),
        op.Stack([FOURIER @ op.Diagonal(own) for own in MAPS]),
        as_a_camera_wraps_it(SENSE),
    ],
)
def test_every_form_of_sense_has_its_coils(A):
    assert (A.detector_count, A.pixel_mask, A.is_local, A.sums_channels) == (3, None, False, False)


def test_a_users_operator_has_one_detector_unless_it_says_more():
    class Mine(op.Operator):
        in_shape, out_shape = SENSE.in_shape, SENSE.out_shape
        forward, adjoint = SENSE.forward, SENSE.adjoint

    class Declared(Mine):
        detector_count = 3

    assert [(2 * A @ op.Identity(SHAPE)).detector_count for A in (Mine(), Declared())] == [1, 3]
    assert op.Stack([FOURIER, FOURIER]).detector_count == op.Stack([BLUR, PIXELS]).detector_count == 1


@pytest.mark.parametrize(
    "A",
    [
        PIXELS,
        as_a_camera_wraps_it(PIXELS),
        PIXELS @ op.Diagonal(MAPS[0] * MASK[::-1]),
        op.Stack([PIXELS, op.Mask(MASK[::-1])]),
        PIXELS @ op.ChannelGrouping(SHAPE).H,
        PIXELS @ Layout(SHAPE, "x,y").H,
    ],
)
def test_the_pixel_mask_marks_the_columns_that_are_not_zero(A):
    assert_array_equal(A.pixel_mask, dense(A).any(0).reshape(A.in_shape), strict=True)
    assert A.is_local


@pytest.mark.parametrize("A", [PIXELS @ BLUR, PIXELS @ op.Wavelet(SHAPE).H, op.Stack([PIXELS, BLUR]), APERTURE])
def test_mixed_pixels_have_no_pixel_mask(A):
    assert A.pixel_mask is None


@pytest.mark.parametrize(
    ("A", "is_local", "sums_channels"),
    [
        (APERTURE, True, True),
        (APERTURE @ op.Wavelet(APERTURE.in_shape).H, False, False),
        (PIXELS @ BLUR, True, False),
        (op.Convolution(np.pad(np.ones((3, 3)), 4), SHAPE), True, False),
        (op.Convolution(np.ones(SHAPE), SHAPE), False, False),
        (op.Blocks(np.ones((3, 16)), SHAPE, 4), True, False),
        (op.Blocks(np.ones((3, 196)), SHAPE, 14), False, False),
        (op.Gaussian(9, SHAPE) @ BLUR, False, False),
        (op.PartialHadamard(MASK), False, False),
    ],
)
def test_what_a_camera_declares(A, is_local, sums_channels):
    for form in A, pickle.loads(pickle.dumps(as_a_camera_wraps_it(A))):
        assert (form.is_local, form.sums_channels) == (is_local, sums_channels)


def test_sample_weights_follow_the_samples(draw):
    spokes = [RNG.random((count, 2)) - 0.5 for count in (5, 8)]
    weighted, plain = (
        op.Sense(op.PerChannel([op.NonuniformFourier(own, SHAPE, weigh(own)) for own in spokes]), MAPS, sets=False)
        for weigh in (lambda own: own[:, 0] ** 2, lambda own: None)
    )
    x = draw(plain.in_shape)
    assert_allclose(weighted(x), np.sqrt((1 * weighted).sample_weights) * plain(x))
    assert SENSE.sample_weights is None


def test_a_transform_keeps_its_groups_and_guide(draw):
    W = op.Patches(guide := draw(SHAPE))
    problem = Problem(np.eye(guide.size), guide.ravel(), transform=2 * W)
    assert problem.groups is W.groups
    assert_allclose(problem.start(), guide.ravel())
    assert (FOURIER @ W.H).groups is (FOURIER @ W.H).guide is None
