"""Entries that cost nothing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cs_imaging as cs
from cs_imaging.solvers import METHODS, estimates
from cs_imaging.solvers.baselines.penalised import PenalisedSolver
from cs_imaging.solvers.registry import solver_class

FREE = np.arange(3, 9)
BASELINES = [name for name in METHODS if ".baselines." in solver_class(name).__module__]
TAKERS = [name for name in BASELINES if solver_class(name).takes_unpenalised and not solver_class(name).on_images]


def freed(problem):
    return problem.replace(groups=problem.groups.with_unpenalised(FREE))


@pytest.mark.parametrize("method", [*TAKERS, "group-l0"])
@pytest.mark.parametrize("dtype", [float, np.complex64])
def test_they_are_fitted_without_shrinkage(method, dtype, sparse_case):
    case = sparse_case(dtype)
    x = cs.solve(freed(case.problem), method).x
    assert case.error(x) < 0.05 * np.linalg.norm(case.truth)
    slopes = np.abs(case.A.conj().T @ (case.A @ x - case.y))
    assert slopes[FREE].max() < 0.1 * slopes.max()


@pytest.mark.parametrize("method", [name for name in TAKERS if issubclass(solver_class(name), PenalisedSolver)])
def test_a_weight_and_a_start_need_no_pilot(method, sparse_case, monkeypatch):
    monkeypatch.delattr(estimates, "pilot")
    case = sparse_case()
    assert case.error(cs.solve(freed(case.problem), method, weight=0.01, start=case.truth).x) < 0.2


@pytest.mark.parametrize("l1_weight", [0, 0.05])
def test_group_lasso_and_its_gap_agree_with_cvxpy(l1_weight, sparse_case):
    cp = pytest.importorskip("cvxpy")
    case, x = sparse_case(rows=30, groups=16, active=3, noise=0.05), cp.Variable(48)
    parts = [x[start : start + 3] for start in range(0, 48, 3) if start not in FREE]
    penalty = sum(0.2 * cp.norm(part) + l1_weight * cp.norm1(part) for part in parts)
    least = cp.Problem(cp.Minimize(cp.sum_squares(case.A @ x - case.y) / 2 + penalty)).solve("CLARABEL")
    result = cs.solve(freed(case.problem), "group-lasso", weight=0.2, l1_weight=l1_weight, max_gap=1e-9)
    assert_allclose(result.x, x.value, atol=1e-3)
    assert all(step["objective"] * (1 - step["gap"]) <= least + 1e-6 for step in result.history if "gap" in step)
