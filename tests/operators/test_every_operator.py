"""What holds for every operator, checked against its dense matrix."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from cs_imaging import operators as op
from cs_imaging.operators.sense import Sense

RNG = np.random.default_rng(0)
MASK = RNG.random((6, 7)) < 0.5
MAPS = np.exp(1j * RNG.random((3, 6, 7))) / np.sqrt(3)
OPERATORS = {
    "gaussian": op.Gaussian(9, (6, 7)),
    "gaussian in blocks": op.Gaussian(15, (6, 7), block=16),
    "dense": op.Matrix(RNG.random((5, 6)) + 1j),
    "sparse": op.Matrix(sparse.random(5, 6, 0.5, random_state=0)),
    "fourier": op.PartialFourier(MASK),
    "fourier lines": op.PartialFourier(np.broadcast_to(MASK[0], MASK.shape)),
    "cosine": op.PartialCosine(MASK),
    "hadamard": op.PartialHadamard(MASK),
    "mask": op.Mask(MASK),
    "wavelet": op.Wavelet((7, 10), "db2", 2),
    "undecimated": op.UndecimatedWavelet((6, 7), "db2", 2),
    "grouping": op.ChannelGrouping((3, 4, 2)),
    "diagonal": op.Diagonal(MAPS[0]),
    "coils": op.Sensitivities(MAPS),
    "nonuniform": op.NonuniformFourier(RNG.random((4, 5, 2)) - 0.5, (6, 7), RNG.random((4, 5))),
    "sense": Sense(op.PartialFourier(MASK[None], (1, 2)), MAPS[None].astype(np.complex64)),
    "product": 2j * op.PartialFourier(MASK) @ op.Wavelet((6, 7), "haar", 1).H,
    "stack": op.Stack([op.Mask(MASK), op.Gaussian(4, (6, 7))]),
    "per channel": op.PerChannel(op.PartialFourier(MASK), 2),
}
every = pytest.mark.parametrize("A", OPERATORS.values(), ids=OPERATORS)


@every
def test_adjoint_normal_and_norm_are_those_of_the_matrix(A, draw):
    matrix = np.column_stack([A.matvec(unit) for unit in np.eye(A.shape[1])])
    x, y = draw(A.in_shape), draw(A.out_shape)
    assert_allclose(A(x).ravel(), matrix @ x.ravel(), atol=1e-8)
    assert_allclose(A.H(y).ravel(), matrix.conj().T @ y.ravel(), atol=1e-8)
    assert_allclose(A.normal(x).ravel(), matrix.conj().T @ matrix @ x.ravel(), atol=1e-8)
    assert 1 - 1e-6 < A.norm() / np.linalg.norm(matrix, 2) < 1.1


@every
def test_single_precision_stays_single_and_the_input_is_kept(A, draw):
    x = draw(A.in_shape, np.complex64)
    x.flags.writeable = False
    assert A(x).dtype == A.adjoint(A(x)).dtype == A.normal(x).dtype == np.complex64
    assert_allclose(A.normal(x), A.normal(x.astype(complex)), atol=2e-4 * A.norm() ** 2)


@every
def test_scipy_and_pickle(A, draw):
    column = draw((A.shape[1], 1))
    assert A.matvec(column).shape == (A.shape[0], 1)
    assert_allclose(pickle.loads(pickle.dumps(A)).to_scipy() @ column, A.matvec(column))
