import numpy as np
import pytest

from cs_imaging.operators import Diagonal
from cs_imaging.solvers.least_squares import conjugate_gradients

torch = pytest.importorskip("torch")


@pytest.mark.parametrize("start", [None, torch.ones(6)])
def test_conjugate_gradients_solve_on_tensors_without_numpy(start, draw, distance, monkeypatch):
    weights, right = np.arange(1.0, 7), draw(6, np.complex64)
    with monkeypatch.context() as patch:
        patch.setattr(torch.Tensor, "numpy", None)
        x = conjugate_gradients(Diagonal(weights).normal, torch.tensor(right), start)
    assert distance(x.numpy(), right / weights**2) < 1e-5
