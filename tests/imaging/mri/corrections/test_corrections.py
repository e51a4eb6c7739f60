import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging import remarks
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.corrections import CORRECTIONS, correct
from cs_imaging.imaging.simulation import coil_kspace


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


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("sampled", [lambda k: abs(k) < 10, lambda k: (k % 3 == 0) | (abs(k + 0.5) < 8)])
def test_sharp_edges_pass_neither_for_a_tone_nor_for_a_coils_noise(sampled, noise, phantom, draw):
    disc = coil_kspace(1.0 * (np.hypot(*np.ogrid[-40:40, -40:40]) < 25), 8)
    for full in disc + noise * draw(disc.shape), phantom.full:
        scan = cs.io.from_array(full * sampled(np.arange(80) - 40))
        with remarks.collected() as said:
            correct(Acquisition.of(scan, 0))
        assert said.notes == said.warnings == []
