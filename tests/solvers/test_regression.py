"""Plain regression: several vectors, an intercept, outliers, counts and overlapping groups."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cs_imaging as cs


@pytest.mark.parametrize("method", ["auto", "group-lasso", "dc-line-search"])
def test_several_vectors_share_one_support(method, rng, distance):
    A, truth = rng.standard_normal((30, 100)), np.zeros((100, 6))
    truth[rng.choice(100, 8, replace=False)] = rng.standard_normal((8, 6))
    assert distance(cs.solve(cs.Problem(A, A @ truth), method).x, truth) < 0.02


@pytest.mark.parametrize("method", ["auto", "capped-concave"])
def test_an_intercept(method, sparse_case):
    case = sparse_case()
    result = cs.solve(case.problem.replace(y=case.y + 3, intercept=True), method)
    assert result.intercept == pytest.approx(3, abs=0.01)
    assert case.error(result.x) < 1.5 * case.oracle


def test_outliers(sparse_case, rng):
    case = sparse_case()
    y = case.y.copy()
    y[rng.choice(y.size, 6, replace=False)] += 3 * rng.choice([-1, 1], 6)
    assert case.error(cs.solve(case.problem.replace(y=y, loss="huber")).x) < 1.5 * case.oracle


def test_counts_with_a_linear_link(rng, distance):
    A, truth = rng.random((200, 60)) * (rng.random((200, 60)) < 0.3), np.zeros(60)
    truth[:9] = 200 + 200 * rng.random(9)
    problem = cs.Problem(A, rng.poisson(A @ truth).astype(float), np.arange(60) // 3, loss="poisson-linear")
    assert distance(cs.solve(problem).x, truth) < 0.06
    with pytest.warns(cs.ResultWarning) as said:
        cs.solve(problem.replace(loss="poisson"), "group-lasso", max_iter=50)
    assert any("log link" in str(warning.message) for warning in said)


def test_group_lasso_with_overlaps_agrees_with_cvxpy(rng):
    cp = pytest.importorskip("cvxpy")
    A, y, x = rng.standard_normal((15, 12)), rng.standard_normal(15), cp.Variable(12)
    members = [list(range(start, start + 4)) for start in range(0, 9, 2)]
    cp.Problem(cp.Minimize(cp.sum_squares(A @ x - y) / 2 + 2 * sum(cp.norm(x[own]) for own in members))).solve()
    ours = cs.solve(cs.Problem(A, y, cs.Groups.from_indices(members, 12)), "group-lasso", weight=2, tol=1e-9)
    assert_allclose(ours.x, x.value, atol=1e-3)


@pytest.mark.parametrize("method", ["auto", "dc-line-search"])
@pytest.mark.parametrize("means", [3, 300, 300 * (-1) ** np.arange(150), np.linspace(250, 350, 100)[:, None]])
def test_uncentred_columns(method, means, rng, distance):
    A, truth = means + rng.standard_normal((100, 150)), np.isin(np.arange(150), range(30, 39)) * 1.0
    problem = cs.Problem(A, A @ truth + 0.01 * rng.standard_normal(100), np.arange(150) // 3)
    assert distance(cs.solve(problem, method).x, truth) < 0.005


@pytest.mark.parametrize("offset", [0, 2])
@pytest.mark.parametrize("loss", ["poisson-log", "logistic", "huber"])
def test_an_offset_gets_a_warning_under_any_loss(loss, offset, rng, recwarn):
    A = rng.standard_normal((400, 30))
    linear = A[:, :3].sum(1) / 2 + offset
    y = {
        "poisson-log": rng.poisson(np.exp(linear)),
        "logistic": rng.logistic(size=400) < linear,
        "huber": linear + 0.1 * rng.standard_t(2, 400),
    }[loss]
    said = cs.solve(cs.Problem(A, y * 1.0, loss=loss)).warnings
    found = [float(number) for number in re.findall(r"offset of ([-.\d]+),", " ".join(said))]
    assert found == pytest.approx([offset] if offset else [], abs=0.4)


def test_a_given_weight_keeps_the_objective_of_uncentred_columns(rng):
    A, y = 4 + rng.standard_normal((30, 10)), 5 + rng.standard_normal(30)
    x = cs.solve(cs.Problem(A, y), "group-lasso", weight=2, tol=1e-12, max_iter=20000).x
    # The lasso's optimality condition.
    assert_allclose((A.T @ (y - A @ x))[x != 0], 2 * np.sign(x[x != 0]), atol=0.01)
