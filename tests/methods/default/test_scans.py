"""The default on scans that converge slowly, and on series whose frames differ by more than motion."""

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging.imaging.simulation import coil_kspace
from cs_imaging.methods.default.methods import EFFORTS

TIMES = np.linspace(0.05, 3, 8)[:, None, None]
FRAME = np.arange(8)[:, None, None]


@pytest.fixture(scope="module")
def body():
    y, x = np.ogrid[-1:1:40j, -1:1:40j]
    return 0.6 * ((x / 0.75) ** 2 + (y / 0.85) ** 2 < 1) * (1 + 0.2 * x) + 0.4 * (np.hypot(x - 0.2, y) < 0.22)


@pytest.mark.parametrize(
    ("change", "limit"),
    [
        pytest.param(lambda body: 1 - 2 * np.exp(-TIMES / np.where(body > 0.8, 0.3, 1.0)), 0.12, id="inversion"),
        pytest.param(lambda body: (-1.0) ** FRAME, 0.05, id="alternating sign"),
        pytest.param(lambda body: np.exp(0.8j * FRAME), 0.05, id="drifting phase"),
        pytest.param(lambda body: np.where(FRAME % 3 == 1, 0.25, 1), 0.05, id="dim frames"),
    ],
)
def test_interleaved_frames_whose_contrast_changes(change, limit, body, draw, distance, scoring):
    series = body * change(body)
    kspace = np.stack([coil_kspace(frame, 4) for frame in series])
    lines = (np.arange(40) - np.arange(8)[:, None]) % 4 == 0
    samples, maps = (kspace + 0.003 * draw(kspace.shape)) * lines[:, None, :, None], coil_kspace(np.ones((40, 40)), 4)
    result = cs.reconstruct(samples, axes="time,coil,y,x", maps=scoring.to_image(maps))
    assert distance(np.abs(result.image), np.abs(series)) < limit


def test_a_real_series_with_jumps_beats_bart_with_the_true_maps(real_data, scoring):
    import series_cases

    full = series_cases.scan(series_cases.with_jumps(np.load(real_data / "series" / "cine_b.npy").astype(np.float32)))
    image = cs.reconstruct(series_cases.undersample(full, "lines12"), axes="time,coil,y,x", combine="rss").image
    assert scoring.score(image, full)[0] > 39.83 + 1.5


def test_patches_go_on_only_while_the_image_drifts(real_data, scoring):
    full = np.load(real_data / "mri" / "brain_t1_7coil.npy")

    def patch_iterations(kspace):
        return sum(record["stage"] == "patches" for record in cs.reconstruct(kspace[0]).results[0].history)

    assert patch_iterations(scoring.undersample(full, "points4")) == EFFORTS["normal"].patch_iterations
    assert patch_iterations(scoring.undersample(scoring.centre(full, 96), "lines4")) > 15
