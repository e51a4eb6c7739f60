"""What the four papers prove or promise, and their safeguards."""

import numpy as np
import pytest

import cs_imaging as cs

DC = ["dc-line-search", "dc-extrapolation"]


def traced(problem, method, **options):
    steps = []
    return cs.solve(problem, method, callback=steps.append, **options), steps


def descends(values):
    return len(values) > 3 and np.all(np.diff(values) <= 1e-10 * np.abs(values[:-1]))


@pytest.mark.parametrize(("method", "monotone"), list(zip(DC, [{"memory": 0}, {"momentum": 0}], strict=True)))
@pytest.mark.parametrize("order", [1, 2])
def test_dc_descends_to_a_fixed_support_with_the_lower_bound(method, monotone, order, sparse_case):
    case = sparse_case(bounds=(-1.2, 1.5))
    result, steps = traced(case.problem, method, order=order, tol=1e-9, max_iter=500, **monotone)
    assert descends([step.objective for step in steps if step.details["cap"] == result.solver.cap])
    assert all(step.x.min() >= -1.2 and step.x.max() <= 1.5 for step in steps)
    assert all(np.array_equal(step.x != 0, result.x != 0) for step in steps[-3:])
    assert np.abs(result.x[result.x != 0]).min() >= result.solver.cap
    assert result.history[-1]["lower_bound_holds"]


def test_the_line_search_backs_off_from_a_long_step(sparse_case):
    case = sparse_case()
    result = cs.solve(case.problem, "dc-line-search", first_trial=1e-3)
    assert max(record["trials"] for record in result.history) > 3
    assert case.error(result.x) < 2 * case.oracle


@pytest.mark.parametrize("method", DC)
def test_dc_takes_overlapping_groups(method, sparse_case):
    case = sparse_case()
    groups = cs.Groups.from_indices([range(start, start + 6) for start in range(0, 237, 3)])
    assert case.error(cs.solve(case.problem.replace(groups=groups), method).x) < 3 * case.oracle


@pytest.mark.parametrize("method", DC)
@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_dc_finds_the_support_under_other_losses(method, loss, draw, rng):
    A, truth = draw((600, 30), float) / 2, np.repeat([1.0, 0, 0, 0, -1, 0, 0, 0, 0, 0], 3)
    y = rng.poisson(np.exp(A @ truth)) if loss == "poisson" else rng.random(600) < 1 / (1 + np.exp(-A @ truth))
    x = cs.solve(cs.Problem(A, y, np.arange(30) // 3, loss=loss), method).x
    assert np.abs(x - truth).max() < 0.6
    assert np.array_equal(np.abs(x) > 0.4, truth != 0)


def test_the_extra_l1_term_shrinks_what_is_kept():
    problem = cs.Problem(np.eye(3), [5.0, -4.0, 0.1])
    x = cs.solve(problem, "dc-line-search", entry_weight=0.5, group_weight=0, l1_weight=1, tol=1e-14).x
    assert x == pytest.approx([4, -3, 0])


def test_partial_sparse_keeps_a_count_in_each_part(draw):
    A, truth = draw((60, 120), float), np.zeros(120)
    truth[[3, 17, 40]], truth[66:72] = 2, -1.5
    problem = cs.Problem(A, A @ truth, [-1] * 60 + list(np.arange(60) // 3))
    assert cs.solve(problem, "partial-sparse", entry_count=3, group_count=2).x == pytest.approx(truth, abs=1e-3)


def test_partial_sparse_descends_with_fixed_weights(sparse_case):
    _, steps = traced(sparse_case().problem, "partial-sparse", group_weight=0.01, start=np.zeros(240))
    assert descends([step.objective for step in steps])


@pytest.mark.parametrize("penalty", ["l1", "lp", "fraction", "mcp"])
def test_capped_concave_ends_feasible(penalty, sparse_case, draw):
    case, B = sparse_case(), draw((5, 240), float)
    limits = B @ case.truth - 0.02
    options = {"inequality_matrix": B, "inequality_limits": limits, "radius": 0.15, "penalty": penalty}
    result = cs.solve(case.problem, "capped-concave", **options)
    assert result.status == "converged"
    assert np.linalg.norm(case.A @ result.x - case.y) <= 0.151
    assert np.all(B @ result.x <= limits + 2e-3)
    assert np.count_nonzero(case.problem.groups.norms(result.x)) <= 8


def test_capped_concave_says_when_nothing_is_feasible(draw):
    with pytest.warns(cs.ResultWarning, match="stalled"):
        result = cs.solve(cs.Problem(draw((30, 3), float), draw(30, float)), "capped-concave", radius=0.1)
    assert result.status == "stalled"


def test_capped_concave_leaves_a_start_that_is_worse_than_a_feasible_point(sparse_case):
    case = sparse_case()
    _, steps = traced(case.problem, "capped-concave", start=np.full(240, 1e3), max_iter=1)
    assert np.abs(steps[0].x).max() < 10


BASES = [
    "l1",
    "l2-squared",
    "log-sum",
    "mcp",
    "scad",
    "l1-l2",
    "l2",
    "huber-of-l2",
    "log-of-l2",
    "mcp-of-l2",
    "scad-of-l2",
]


@pytest.mark.parametrize("base", BASES)
@pytest.mark.parametrize("algorithm", ["fbs", "pdca", "dca-admm"])
def test_s_difference_with_every_base_and_algorithm(base, algorithm, sparse_case):
    case = sparse_case(sparsity=6)
    assert case.error(cs.solve(case.problem, "s-difference", base=base, algorithm=algorithm).x) < 4 * case.oracle


@pytest.mark.parametrize("algorithm", ["fbs", "pdca"])
def test_s_difference_descends_without_momentum(algorithm, sparse_case):
    case = sparse_case(sparsity=6)
    _, steps = traced(case.problem, "s-difference", algorithm=algorithm, momentum=False, weight=0.1, start=np.ones(240))
    tails = [np.sort(np.linalg.norm(step.x.reshape(-1, 3), axis=1))[:-6].sum() for step in steps]
    assert descends([case.problem.value(step.x) + 0.1 * tail for step, tail in zip(steps, tails, strict=True)])


def test_the_adaptive_s_finds_the_sparsity(sparse_case):
    result = cs.solve(sparse_case().problem, "s-difference", sparsity=2, adaptive=True)
    assert result.history[-1]["sparsity"] == 6


def test_s_difference_completes_a_matrix_of_low_rank(draw, rng, distance):
    truth, A = draw((20, 2), float) @ draw((2, 24), float), cs.operators.Mask(rng.random((20, 24)) < 0.6)
    assert distance(cs.solve(cs.Problem(A, A(truth)), "s-difference", counts="rank", sparsity=2).x, truth) < 1e-2


def test_a_step_that_is_too_long_is_reported(sparse_case):
    assert cs.solve(sparse_case().problem, "s-difference", step=50).status == "diverged"


@pytest.mark.parametrize(
    ("method", "noise"), [("dc-line-search", 0.03), ("dc-extrapolation", None), ("capped-concave", None)]
)
def test_the_defaults_reach_the_oracle_where_the_lasso_is_crowded(method, noise, rng, distance):
    truth, A = np.zeros((576, 3)), cs.operators.Gaussian(216, (576, 3), 2)
    truth[rng.choice(576, 30, replace=False)] = rng.uniform(0.3, 1, (30, 3))
    y, columns = A(truth) + 0.03 * rng.standard_normal(216), np.flatnonzero(truth)
    oracle = np.zeros(truth.size)
    oracle[columns] = np.linalg.lstsq(np.stack([A(np.eye(1, truth.size, k).reshape(576, 3)) for k in columns], 1), y)[0]
    found = cs.solve(cs.Problem(A, y, cs.Groups.channels(truth.shape), noise=noise), method).x
    assert distance(found, truth) < 1.15 * distance(oracle, truth.ravel())
