"""The convex baselines against CVXPY."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cs_imaging as cs

cp = pytest.importorskip("cvxpy")


@pytest.fixture(params=[float, complex])
def case(request, sparse_case):
    case = sparse_case(request.param, rows=30, groups=16, active=3, noise=0.05)
    case.x = cp.Variable(48, complex=request.param is complex)
    case.loss = cp.sum_squares(case.A @ case.x - case.y) / 2
    case.group_norms = sum(cp.norm(case.x[start : start + 3]) for start in range(0, 48, 3))
    return case


def minimiser(case, objective, *constraints):
    cp.Problem(cp.Minimize(objective), list(constraints)).solve("CLARABEL")
    return case.x.value


@pytest.mark.parametrize("l1_weight", [0, 0.05])
def test_group_lasso_and_its_gap(case, l1_weight):
    objective = case.loss + 0.2 * case.group_norms + l1_weight * cp.norm1(case.x)
    result = cs.solve(case.problem, "group-lasso", weight=0.2, l1_weight=l1_weight, max_gap=1e-9)
    assert_allclose(result.x, minimiser(case, objective), atol=1e-3)
    for record in (record for record in result.history if "gap" in record):
        assert record["objective"] * (1 - record["gap"]) <= objective.value + 1e-6


@pytest.mark.parametrize(("method", "options"), [("l1-admm", {}), ("ssnal", {}), ("gmc", {"concavity": 0})])
def test_the_lasso(case, method, options):
    ours = cs.solve(case.problem, method, weight=0.1, tol=1e-9, **options).x
    assert_allclose(ours, minimiser(case, case.loss + 0.1 * cp.norm1(case.x)), atol=1e-3)


def test_group_spgl1_keeps_the_phase(case):
    pytest.importorskip("spgl1")
    expected = minimiser(case, case.group_norms, cp.norm(case.A @ case.x - case.y) <= 0.4)
    # The package stops as soon as ‖Ax − y‖ ≤ radius, whatever its duality gap, so no tolerance brings it to 1e-3.
    assert_allclose(cs.solve(case.problem, "group-spgl1", radius=0.4).x, expected, atol=0.05)


def test_debiasing_is_least_squares_on_the_support(case):
    x = cs.solve(case.problem, "group-lasso", weight=0.3, debias=True).x
    assert_allclose(x[x != 0], np.linalg.lstsq(case.A[:, x != 0], case.y, rcond=None)[0], atol=1e-6)


@pytest.mark.parametrize("rule", ["gcv", "noise", "cross-validation"])
def test_each_rule_finds_a_weight_near_the_best(rule, sparse_case):
    case = sparse_case(noise=0.05)
    best = min(case.error(result.x) for result in cs.solvers.GroupLasso().path(case.problem, 0.7 ** np.arange(12)))
    assert case.error(cs.solve(case.problem.replace(noise=0.05), "group-lasso", weight_from=rule).x) < 2 * best
