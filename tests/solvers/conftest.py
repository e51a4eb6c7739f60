from types import SimpleNamespace

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging import _threads


@pytest.fixture(autouse=True)
def one_thread():
    """On problems this small, starting threads takes longer than the work."""
    with _threads.limited(1):
        yield


@pytest.fixture
def sparse_case(draw, rng):
    """An easy Gaussian problem with groups of three, its truth, and the error of least squares on the true support."""

    def case(dtype=float, rows=120, groups=80, active=6, noise=0.01, **facts):
        A = draw((rows, 3 * groups), dtype) / rows**0.5
        truth = np.zeros((groups, 3), dtype)
        values = draw((active, 3), dtype)
        truth[rng.choice(groups, active, replace=False)] = values + values / np.abs(values) / 2
        truth, errors = truth.ravel(), draw(rows, dtype)
        y = A @ truth + noise * errors / (1 + np.iscomplexobj(errors)) ** 0.5
        oracle = np.linalg.norm(np.linalg.lstsq(A[:, truth != 0], y, rcond=None)[0] - truth[truth != 0])
        problem = cs.Problem(A, y, np.arange(truth.size) // 3, **facts)
        return SimpleNamespace(
            A=A, y=y, truth=truth, problem=problem, oracle=oracle, error=lambda x: np.linalg.norm(x - truth)
        )

    return case
