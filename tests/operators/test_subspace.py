"""A series in the span of a few curves, against the series written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cs_imaging import InputError
from cs_imaging import operators as op

RNG = np.random.default_rng(0)
GRID, FRAMES = (6, 7), 5
BASIS = RNG.standard_normal((FRAMES, 2)) + 1j * RNG.standard_normal((FRAMES, 2))
MAPS = np.exp(1j * RNG.random((3, *GRID))) / np.sqrt(3)
POINTS = RNG.random((FRAMES, *GRID)) < 0.4
SAMPLINGS = {
    "points": op.PartialFourier(POINTS, (1, 2)),
    "lines": op.PartialFourier(np.broadcast_to(POINTS[:, :1], POINTS.shape), (1, 2)),
    "whole frames": op.PartialFourier(np.broadcast_to(np.arange(FRAMES)[:, None, None] < 3, POINTS.shape), (1, 2)),
    "spokes": op.PerChannel([op.NonuniformFourier(RNG.random((9, 2)) - 0.5, GRID) for _ in range(FRAMES)]),
}
SAMPLINGS["coils"] = op.Sense(SAMPLINGS["lines"], MAPS)
OTHERS = {"along time too": op.PartialFourier(POINTS), "pixels": op.Mask(POINTS), "none": op.Identity(POINTS.shape)}


@pytest.mark.parametrize("name", SAMPLINGS | OTHERS)
def test_the_product_is_that_of_the_matrices(name, draw):
    sampling = (SAMPLINGS | OTHERS)[name]
    A = sampling @ op.Subspace(BASIS, GRID)
    matrix = np.column_stack([sampling.matvec(series) for series in np.kron(BASIS, np.eye(42)).T])
    x, y = draw(A.in_shape), draw(A.out_shape)
    assert_allclose(A(x).ravel(), matrix @ x.ravel(), atol=1e-8)
    assert_allclose(A.H(y).ravel(), matrix.conj().T @ y.ravel(), atol=1e-8)
    assert_allclose(A.normal(x).ravel(), matrix.conj().T @ matrix @ x.ravel(), atol=1e-7)
    assert A.normal(x.astype(np.complex64)).dtype == np.complex64
    assert 1 - 1e-6 < A.norm() / np.linalg.norm(matrix, 2) < 1.2


@pytest.mark.parametrize("name", SAMPLINGS)
def test_the_normal_operator_never_builds_the_series(name, draw):
    subspace = op.Subspace(BASIS, GRID)
    A = SAMPLINGS[name] @ subspace
    x = draw(A.in_shape)
    expected = A.adjoint(A.forward(x))
    subspace.forward = subspace.adjoint = None
    assert_allclose(A.normal(x), expected, atol=1e-7)


def test_a_basis_must_be_a_matrix():
    with pytest.raises(InputError, match=r"as \(contrast, k\)"):
        op.Subspace(np.ones(5), GRID)
