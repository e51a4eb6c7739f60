"""`auto` finds a picture that is exactly sparse, and spends nothing on looking for that in a photograph."""

import numpy as np
import pytest
from skimage import data, transform

import cs_imaging as cs
from cs_imaging.imaging.simulation import simulate


@pytest.mark.parametrize("name", ["camera", "astronaut", "coins"])
def test_a_photograph_is_solved_once(name):
    steps = []
    picture = transform.resize(getattr(data, name)(), (48, 48), anti_aliasing=True)
    result = cs.reconstruct(simulate(picture, "fourier", 0.3), callback=steps.append)
    assert len(steps) == result.results[0].n_iter


@pytest.mark.parametrize("wavelet", ["haar", "db4"])
@pytest.mark.parametrize("support", ["largest", "random"])
def test_a_picture_with_few_wavelets_is_recovered_exactly(wavelet, support, photograph, rng, distance):
    W = cs.operators.Wavelet((32, 32), wavelet)
    coefficients = W(photograph[8:40, 8:40]) if support == "largest" else rng.standard_normal((32, 32))
    truth = W.H(coefficients * (np.abs(coefficients) > np.quantile(np.abs(coefficients), 0.92)))
    truth /= np.abs(truth).max()
    result = cs.reconstruct(simulate(truth, "gaussian", 0.35))
    assert (result.method, result.options["wavelet"], result.warnings) == ("group-l0", wavelet, [])
    assert distance(result.image, truth) < 1e-4
