import numpy as np
import pytest

import cs_imaging as cs
import cs_imaging.data
from cs_imaging.imaging.description import describe


@pytest.mark.parametrize("sampling", ["pixels", "coded-aperture"])
def test_the_announced_shape_is_that_of_the_result(sampling, rng):
    source = cs.data.Image(image=rng.random((16, 12, 3)).astype(np.float32), axes=("y", "x", "contrast"), picture=True)
    data = cs.imaging.simulate(source, sampling, 1 / 3)
    facts = describe(data)
    assert facts["image_shape"] == cs.reconstruct(data, "zero-filled").image.shape == (16, 12, 3)
    assert (facts["contrasts"], facts["ratio"]) == (3, pytest.approx(1 / 3))
