import numpy as np
import pytest

import cs_imaging as cs


@pytest.mark.parametrize("noise", [0.01, 1e-4])
def test_with_no_parameter_it_is_the_oracle(noise, sparse_case):
    case = sparse_case(rows=150, groups=200, active=22, noise=noise)
    result = cs.solve(case.problem)
    assert result.solver.name == "group-l0"
    assert np.array_equal(result.x != 0, case.truth != 0)
    assert case.error(result.x) == pytest.approx(case.oracle, rel=0.01)


@pytest.mark.parametrize("active", [40, 80])
def test_auto_is_no_worse_than_group_lasso_on_a_signal_too_dense(active, sparse_case):
    case = sparse_case(rows=90, active=active)
    assert case.error(cs.solve(case.problem).x) < 1.035 * case.error(cs.solve(case.problem, "group-lasso").x)


@pytest.mark.parametrize("shape", [(32, 40), (3, 32, 40), (32, 40, 3), (20, 24, 18)])
def test_the_image_methods_read_any_layout(shape, rng, distance):
    y, x = (axis for axis, length in zip(np.indices(shape), shape, strict=True) if length in sorted(shape)[-2:])
    truth, A = 0.2 + 0.5 * (x > y), cs.operators.Mask(rng.random(shape) < 0.5)
    assert distance(cs.solve(cs.Problem(A, A(truth), noise=0), "patch-groups", patch_iterations=8).x, truth) < 0.08


def test_the_image_methods_say_that_a_vector_is_no_image(sparse_case):
    with pytest.raises(cs.InputError, match="needs an image"):
        cs.solve(sparse_case().problem, "wavelet-groups")
