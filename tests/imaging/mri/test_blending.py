"""The default is not behind GRAPPA on very clean scans."""

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging.imaging.simulation import coil_kspace

COLUMNS = np.arange(64) - 32
ACS = np.abs(COLUMNS + 0.5) < 10


@pytest.fixture(scope="module")
def clean(real_data, scoring):
    """A brain's magnitude in eight coils. Its faint background is where the maps are wrong."""
    brain = np.linalg.norm(scoring.to_image(np.load(real_data / "mri" / "brain_t1_7coil.npy")[0]), axis=0)
    return scoring.centre(coil_kspace(brain / brain.max(), 8), 64)


@pytest.mark.parametrize(("noise", "is_blended"), [(3e-4, True), (0.02, False)])
@pytest.mark.parametrize(("step", "separate"), [(2, False), (3, False), (2, True)])
def test_the_default_is_never_behind_grappa(step, separate, noise, is_blended, clean, scoring, draw):
    full = (clean + noise * draw(clean.shape)).astype(np.complex64)
    samples = full * ((COLUMNS % step == 0) | (ACS & (not separate)))
    options = {"calibration": 5 * full * ACS} if separate else {}
    ours, grappa = (cs.reconstruct(samples, method, **options) for method in ("auto", "grappa"))
    assert any("GRAPPA" in note for note in ours.notes) == is_blended
    assert scoring.score(ours.image, full[None])[0] > scoring.score(grappa.image, full[None])[0] - 0.3


def test_a_method_that_is_named_is_left_alone(clean):
    result = cs.reconstruct(clean * ((COLUMNS % 2 == 0) | ACS), "wavelet-groups")
    assert not any("GRAPPA" in note for note in result.notes)
