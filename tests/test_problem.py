import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import cs_imaging as cs


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array, aslinearoperator, cs.operators.Matrix])
def test_any_kind_of_matrix_gives_the_same_gradient(wrap, draw):
    A, x, y = draw((5, 8)), draw(8), draw(5)
    assert_allclose(cs.Problem(wrap(A), y).gradient(x), A.conj().T @ (A @ x - y))


@pytest.mark.parametrize("loss", ["least-squares", "logistic", "poisson"])
def test_gradients_match_finite_differences(loss, draw, rng):
    problem, x = cs.Problem(draw((9, 4), float) / 3, rng.integers(2, size=9), loss=loss), draw(4, float)
    assert_allclose(problem.gradient(x), optimize.approx_fprime(x, problem.value), atol=1e-5)


@pytest.mark.parametrize(("matrix", "data"), [(float, complex), (complex, float)])
def test_nothing_is_cast_away(matrix, data, draw):
    A, y = draw((4, 4), matrix) + 4 * np.eye(4), draw(4, data)
    assert_allclose(cs.solve(cs.Problem(A, y), "group-lasso", weight=0, tol=1e-12).x, np.linalg.solve(A, y), atol=1e-7)


def test_a_problem_is_immutable_and_picklable():
    y = np.ones(3)
    problem = cs.Problem(np.eye(3), y, [0, 0, 1], noise=0.1)
    y[:] = 0
    with pytest.raises(AttributeError):
        problem.noise = 1
    assert_allclose(pickle.loads(pickle.dumps(problem)).y, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": [1, np.nan, np.inf]}, "2 of 3"),
        ({"y": [1, 2]}, "needs 3"),
        ({"groups": [0, 1]}, "2 entries"),
        ({"noise": -1}, "standard deviation"),
        ({"sparsity": 4}, "0 to 3"),
        ({"bounds": (1, 0)}, "lower bound"),
        ({"y": [1j, 0, 0], "loss": "logistic"}, "real"),
        ({"loss": "poison"}, "poisson"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        cs.Problem(**{"A": np.eye(3), "y": np.ones(3)} | arguments)
