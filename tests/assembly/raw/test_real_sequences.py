"""Real EPI, Pulseq and spiral scans."""

import numpy as np
import pytest

import cs_imaging as cs


@pytest.fixture
def benchmark(real_data, scoring):
    import sequences

    return sequences


@pytest.mark.parametrize("name", ["siemens_epi", "pulseq_epi", "pulseq_epi_long_readouts"])
def test_the_ghost_is_under_5_percent(real_data, benchmark, name):
    before, after = (benchmark.reconstructed(real_data, name, corrections=is_on) for is_on in (False, True))
    assert benchmark.ghost(after, after) < 0.05 < benchmark.ghost(before, after)


def test_pulseq_scans_show_the_phantom_of_a_plain_gradient_echo(real_data, benchmark, scoring):
    plain = np.abs(scoring.to_image(np.load(real_data / "mri" / "phantom_3echo.npy")[0, 0])).T
    echoes, segmented = (
        benchmark.reconstructed(real_data, f"pulseq_{name}") for name in ("bipolar_echoes", "segmented")
    )
    for image in *echoes, segmented:
        assert np.corrcoef(image.ravel(), plain.ravel())[0, 1] > 0.93


def test_the_field_map_brings_back_the_grid_of_the_real_spiral(real_data):
    def contrast(**options):
        path = real_data / "sequences" / "spiral_field_map.npz"
        result = cs.reconstruct(path, "zero-filled", variable="samples", trajectory="trajectory", matrix=192, **options)
        profile = np.abs(result.image)[70:120, 90:120].mean(0)  # Across the grid's bars, right of the centre.
        return np.abs(np.diff(profile, 2)).mean() / profile.mean()

    assert contrast(field_map="field", dwell=1e-5) > 2 * contrast()
