"""The frame of similar patches."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cs_imaging as cs
from cs_imaging.operators import Patches
from cs_imaging.operators.patches import PatchesOfParts


@pytest.mark.parametrize("dtype", [float, complex, np.complex64])
@pytest.mark.parametrize(
    ("shape", "axes"),
    [((13, 9), None), ((2, 3), None), ((11, 8, 3), None), ((5, 7, 6), "time,y,x"), ((5, 4, 7), "z,y,x")],
)
def test_it_is_a_tight_frame_with_a_true_adjoint(shape, axes, dtype, draw):
    W, x = Patches(draw(shape, dtype), axes), draw(shape, dtype)
    coefficients, tolerance = draw(W.out_shape, dtype), 1000 * float(np.finfo(dtype).eps)
    assert_allclose(W.H(W(x)), x, atol=tolerance)
    assert np.vdot(coefficients, W(x)) == pytest.approx(np.vdot(W.H(coefficients), x), abs=30 * tolerance)


@pytest.mark.parametrize(("shape", "axes"), [((13, 9), None), ((2, 8, 7), "contrast,y,x"), ((5, 7, 6), "time,y,x")])
def test_with_the_parts_apart_it_is_a_tight_frame_over_the_reals(shape, axes, draw):
    W, x = PatchesOfParts(draw(shape, complex), axes), draw(shape, complex)
    coefficients = draw(W.out_shape, float)
    assert W(x).dtype == float
    assert_allclose(W.H(W(x)), x, atol=1e-12)
    assert np.vdot(coefficients, W(x)) == pytest.approx(np.vdot(W.H(coefficients), x).real)


def test_the_groups_of_the_guide_are_the_singular_values_of_its_patches(rng):
    guide = rng.random((4, 8))
    patches = np.array([np.roll(guide, (-y, -x), (0, 1))[:4, :4].ravel() for y, x in np.ndindex(guide.shape)])
    W = Patches(guide)
    assert_allclose(W.groups.norms(W(guide)), np.linalg.svd(patches - patches.mean(0))[1] / 4, atol=1e-7)


def test_a_problem_takes_its_groups_and_its_start(rng):
    W = Patches(guide := rng.random((8, 8)))
    problem = cs.Problem(cs.operators.Identity((8, 8)), guide + 1, transform=W)
    assert problem.groups is W.groups
    assert_allclose(problem.start(), guide)
