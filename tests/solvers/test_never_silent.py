"""Problems on which a method once said that it had converged to a bad answer: now it is right, or it warns."""

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging import operators as op
from cs_imaging.imaging.simulation import simulate
from cs_imaging.solvers import estimates
from cs_imaging.solvers.registry import METHODS, solver_class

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


@pytest.mark.parametrize("method", ["auto", "group-lasso", "group-mcp", "s-difference"])
def test_a_redundant_transform_in_the_operator(method, redundant, distance):
    problem, W, truth, plain = redundant
    assert distance(np.abs(W.H(cs.solve(problem, method, max_iter=500).x)), truth) < 0.9 * distance(plain, truth)


def test_a_photograph_that_a_redundant_transform_interpolates_does_not_pass_for_sparse():
    from skimage import color, data

    picture = color.rgb2gray(data.astronaut())[60:108, 170:218].astype(np.float32)
    F = op.PartialFourier(cs.sampling.mask("variable-density", picture.shape, 4))
    assert estimates.sharp_fit(cs.Problem(F @ op.UndecimatedWavelet(picture.shape).H, F(picture))) is None


@pytest.fixture(scope="module")
def redundant():
    from skimage import color, data

    truth = color.rgb2gray(data.astronaut())[60:156, 170:266].astype(np.float32)
    F, W = op.PartialFourier(cs.sampling.mask("variable-density", truth.shape, 4)), op.UndecimatedWavelet(truth.shape)
    return cs.Problem(F @ W.H, F(truth)), W, truth, np.abs(F.H(F(truth)))


@pytest.mark.parametrize("method", ["half-threshold", "group-mcp", "dc-extrapolation", "dc-line-search"])
@pytest.mark.parametrize(
    ("pattern", "stated"), [("random-lines", None), ("random-lines", 1e-4), ("regular-lines", None)]
)
def test_concave_penalties_keep_up_with_the_lasso_on_a_clean_scan(method, pattern, stated, photograph, draw, distance):
    y, x = np.ogrid[-1:1:48j, -1:1:48j]
    maps = 1 / (x + 1j * y - 1.6 * np.exp(2j * np.pi * np.arange(6) / 6)[:, None, None])
    maps, truth = (maps / np.linalg.norm(maps, axis=0)).astype(np.complex64), photograph * (x**2 + y**2 < 0.8)
    A, W = op.Sense(op.PartialFourier(cs.sampling.mask(pattern, (48, 48), 3)), maps), op.Wavelet((48, 48))
    samples = (A(truth) + 1e-4 * draw(A.out_shape)).astype(np.complex64)
    problem = cs.Problem(A @ W.H, samples, cs.Groups.blocks((48, 48), (2, 2)), noise=stated)
    ours, lasso = (distance(W.H(cs.solve(problem, name, max_iter=300).x), truth) for name in (method, "group-lasso"))
    assert ours < 1.15 * lasso
    assert ours < 0.7 * distance(A.H(samples), truth)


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
def test_a_result_below_zero_filling_says_so_and_a_better_one_does_not(case, photograph):
    rng = np.random.default_rng(case)
    name = [name for name in METHODS if name not in ("grappa", "locally-low-rank", "zero-filled")][case]
    solver = solver_class(name)
    transforms = ["wavelet", "none", "undecimated", "patches"][: 4 if solver.takes_frames else 2]
    method = name if solver.on_images else f"{name}@{rng.choice(transforms)}"
    sampling, truth = ["fourier", "pixels", "hadamard", "gaussian", "convolution"][case % 5], photograph[::2, ::2]
    measured = simulate(truth, sampling, rng.choice([0.15, 0.3, 0.6]), noise=rng.choice([0, 0.01, 0.03, 0.1]))
    most = 5 if name == "ssnal" else 150  # each of its iterations solves several linear systems
    result, plain = (cs.reconstruct(measured, each, max_iter=most) for each in (method, "zero-filled"))
    gain = cs.metrics.psnr(truth, result.image) - cs.metrics.psnr(truth, plain.image)
    said = " ".join(result.warnings)
    assert gain > -1 or "worse than zero filling" in said or "unexplained" in said
    assert gain < 2 or "probably worse than zero filling" not in said
