"""What holds for every method in the registry."""

import pickle

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging.solvers import METHODS
from cs_imaging.solvers.registry import solver_class

SPARSE = [name for name in METHODS if not solver_class(name).on_images]
NONCONVEX = ["auto", "group-l0", *(name for name, (kind, *_) in METHODS.items() if kind == "paper")]


@pytest.mark.parametrize("method", SPARSE)
@pytest.mark.parametrize("dtype", [float, np.complex64])
def test_it_recovers_an_easy_problem_with_no_options(method, dtype, sparse_case):
    case = sparse_case(dtype)
    result = cs.solve(case.problem, method)
    assert result.x.dtype == dtype
    assert result.status in ("converged", "completed")
    assert case.error(result.x) < 0.05 * np.linalg.norm(case.truth)
    assert pickle.loads(pickle.dumps(result)).n_iter == len(result.history)


@pytest.mark.parametrize("method", SPARSE)
@pytest.mark.parametrize(("gain", "size"), [(1e4, 1e-12), (1e-3, 1e9)])
def test_the_scales_of_operator_and_data_do_not_matter(method, gain, size, sparse_case):
    case = sparse_case(np.float32)
    scaled = case.problem.replace(A=case.A * np.float32(gain), y=case.y * np.float32(gain * size))
    assert case.error(cs.solve(scaled, method).x / size) < 1.5 * case.error(cs.solve(case.problem, method).x)


@pytest.mark.parametrize("method", NONCONVEX)
@pytest.mark.parametrize("dtype", [float, complex])
def test_told_noise_and_sparsity_it_comes_within_3_db_of_the_oracle(method, dtype, sparse_case):
    case = sparse_case(dtype, sparsity=6)
    assert case.error(cs.solve(case.problem.replace(noise=0.01), method).x) < 2**0.5 * case.oracle


@pytest.mark.parametrize("method", METHODS)
def test_zero_data_gives_zero(method):
    result = cs.solve(cs.Problem(cs.operators.Gaussian(20, (6, 8)), np.zeros(20), np.arange(48) % 7), method)
    assert not result.x.any()
    assert result.status in ("converged", "completed")


@pytest.fixture(scope="module")
def coarse_scan(phantom, scoring):
    """The middle of the sample scan's k-space, as a function from a method to its PSNR; and zero filling's PSNR."""
    kspace, full = (scoring.centre(each, 48) for each in (phantom.kspace, phantom.full))

    def psnr(method):
        return scoring.score(cs.reconstruct(kspace, method).image, full[None])[0]

    return psnr, psnr("zero-filled")


@pytest.mark.parametrize("method", [name for name in METHODS if name not in ("zero-filled", "locally-low-rank")])
def test_it_beats_zero_filling_on_k_space(method, coarse_scan):
    psnr, floor = coarse_scan
    assert psnr(method if solver_class(method).on_images or method == "auto" else f"{method}@wavelet") > floor + 3
