import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging import remarks
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.corrections import CORRECTIONS


@pytest.mark.parametrize("correction", CORRECTIONS)
def test_a_correction_leaves_a_clean_scan_alone(correction, phantom, rng):
    points = rng.uniform(-0.5, 0.5, (3000, 2))
    off_grid = cs.operators.NonuniformFourier(points, phantom.truth.shape)(phantom.truth)
    for scan in (
        cs.io.from_array(phantom.kspace),
        cs.io.from_array(phantom.full, mask=phantom.mask),
        cs.io.from_array(off_grid[np.newaxis], trajectory=points, matrix=phantom.truth.shape),
    ):
        acquisition = Acquisition.of(scan, 0)
        with remarks.collected() as said:
            assert correction(acquisition) is acquisition
        assert said.notes == said.warnings == []
