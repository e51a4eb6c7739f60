"""Problems on which a method once said that it had converged to a bad answer: now it is right, or it warns."""

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging import operators as op

pytestmark = pytest.mark.filterwarnings("ignore::cs_imaging.ResultWarning")


@pytest.fixture
def fourier(photograph):
    F = op.PartialFourier(cs.sampling.mask("variable-density", photograph.shape, 4))
    return F, F(photograph)


@pytest.fixture(scope="module")
def radial(root, scoring):
    import sys

    sys.path.insert(0, str(root / "examples" / "papers"))
    import radial_phantom

    return radial_phantom


def test_auto_notices_that_the_unknown_is_an_image(fourier, photograph, distance):
    F, y = fourier
    plain = distance(F.H(y), photograph)
    assert distance(cs.solve(cs.Problem(F, y)).x, photograph) < 0.6 * plain
    assert distance(cs.reconstruct(y, sensing=F, wavelet="none").image, photograph) < 0.6 * plain
    W = op.Wavelet(photograph.shape)
    assert cs.solve(cs.Problem(F @ W.H, y)).solver.name != "patch-groups"


def test_a_redundant_transform_in_the_operator(distance):
    from skimage import data, transform

    truth = transform.resize(data.camera(), (64, 64)).astype(np.float32)
    F, W = op.PartialFourier(cs.sampling.mask("variable-density", truth.shape, 4)), op.UndecimatedWavelet(truth.shape)
    problem = cs.Problem(F @ W.H, F(truth))
    for method in "group-mcp", "s-difference":
        assert distance(np.abs(W.H(cs.solve(problem, method).x)), truth) < distance(np.abs(F.H(problem.y)), truth)


@pytest.mark.parametrize("method", ["auto", "dc-line-search", "capped-concave", "group-lasso"])
def test_uneven_columns_and_an_offset(method, sparse_case, rng):
    case = sparse_case()
    uneven = case.A * np.exp(1.5 * rng.standard_normal(case.A.shape[1]))
    for A, offset, words in (uneven, 0, "column norms"), (case.A, 3, "offset"):
        result = cs.solve(case.problem.replace(A=A, y=A @ case.truth + offset), method)
        assert case.error(result.x) < 0.1 * np.linalg.norm(case.truth) or words in " ".join(result.warnings)


@pytest.mark.parametrize("noise", [0.01, 0.001])
def test_the_papers_mri_problem_is_recovered_to_1_db_of_the_oracle(noise, radial, distance):
    from cs_imaging.solvers.least_squares import least_squares

    problem, truth = radial.problem(noise)
    assert (problem.y.size, np.count_nonzero(problem.groups.norms(truth))) == (3771, 725)
    oracle = distance(least_squares(problem, problem.groups.norms(truth) > 0, max_iter=500), truth)
    for method in "auto", "dc-line-search", "capped-concave":
        assert distance(cs.solve(problem, method).x, truth) < 1.122 * oracle


def test_an_empty_or_misfitting_result_is_warned_of(sparse_case):
    problem = sparse_case(noise=0.01).problem.replace(noise=0.01)
    assert "empty" in cs.solve(problem, "group-lasso", weight=1e3).warnings[0]
    assert "unexplained" in cs.solve(problem, "group-lasso", weight=0.8).warnings[0]
    assert cs.solve(problem, "group-lasso").warnings == []


@pytest.mark.parametrize("case", range(25))
def test_no_method_ends_below_zero_filling_in_silence(case, scoring):
    import sweep

    method, sampling, *rest = list(sweep.drawn_cases(25, seed=1))[case]
    quick = "fourier" if sampling in ("gaussian", "convolution") else sampling
    ours, plain, warned = sweep.outcome(sweep.picture(24), method, quick, *rest)
    assert plain >= 40 or ours >= plain - 1 or warned
