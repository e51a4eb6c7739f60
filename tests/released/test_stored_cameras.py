"""Simulated measurements of version 2. Like all released samples, they are never written again."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cs_imaging as cs
from cs_imaging.imaging.cameras.sensing import sensing_operator


@pytest.mark.parametrize("kind", ["blocks", "convolution", "coded-aperture"])
def test_measurements_still_mean_the_same(kind):
    measurements = cs.load(Path(__file__).with_name("format_2") / f"{kind}.npz")
    frame, y, x = np.indices((2, 35, 8))
    assert (measurements.axes, measurements.frames) == (("time", "y", "x"), 2)
    assert_allclose(sensing_operator(measurements)((frame + y * x) % 7 / 6), measurements.values, atol=1e-4)
