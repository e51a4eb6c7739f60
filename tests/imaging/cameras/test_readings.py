"""A single-pixel camera's faults are mended or named, and sound readings are left alone."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

import cs_imaging as cs
from cs_imaging import remarks
from cs_imaging.imaging.cameras.readings import corrected

RNG = np.random.default_rng(0)
Y, X = np.mgrid[:16, :16]
SCENES = {
    "disc": (np.hypot(Y - 7, X - 8) < 6) * (0.5 + X / 32),
    "flat": np.full((16, 16), 0.5),
    "grating": X // 4 % 2 * 1.0,
    "stars": np.isin(16 * Y + X, (40, 133, 201)) * 1.0,
}
PATTERNS = {
    "random": RNG.integers(2, size=(150, 16, 16)),
    "gaussian": RNG.standard_normal((150, 16, 16)),
    "hadamard": (linalg.hadamard(256) > 0).reshape(-1, 16, 16),
}
BITS, DISC = PATTERNS["random"], SCENES["disc"]
SOUND = (BITS * DISC).sum((1, 2))


def mended(readings, patterns):
    data = cs.io.from_array(readings, sensing=patterns)
    with remarks.collected() as said:
        return corrected(data)[0], said


@pytest.mark.parametrize("patterns", PATTERNS)
@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("noise", [0, 0.5])
def test_sound_readings_are_left_alone(patterns, scene, noise, rng):
    readings = (PATTERNS[patterns] * SCENES[scene]).sum((1, 2))
    readings += noise * rng.standard_normal(len(readings))
    data, said = mended(readings, PATTERNS[patterns])
    assert_array_equal(data.values[0], readings)
    assert not said.notes + said.warnings


@pytest.mark.parametrize("patterns", ["random", "hadamard"])
def test_exactly_the_outliers_are_left_out(patterns):
    sound = (PATTERNS[patterns] * DISC).sum((1, 2))
    readings = sound.copy()
    readings[[7, 90]] = 0, 2 * sound[90]
    data, said = mended(readings, PATTERNS[patterns])
    assert_array_equal(data.values[0], np.delete(sound, [7, 90]))
    assert said.notes[0].endswith("8, 91.")


@pytest.mark.parametrize("gain", [np.linspace(0.95, 1.05, 150), 1 + 0.05 * np.cos(np.linspace(0, 2 * np.pi, 150))])
def test_a_drifting_lamp_is_divided_out(gain):
    assert_allclose(mended(SOUND * gain, BITS)[0].values[0], SOUND, rtol=0.008)


@pytest.mark.parametrize(
    ("readings", "cause"),
    [
        (np.roll(SOUND, 1), "readings seem to be 1 pattern late"),
        (np.r_[SOUND[:75], np.roll(SOUND, -2)[75:]], "number 7. on seem to be 2 patterns early"),
        (RNG.permutation(SOUND), "No image predicts"),
    ],
)
def test_readings_that_fit_no_image_get_a_warning(readings, cause):
    with pytest.warns(cs.ResultWarning) as said:
        cs.reconstruct(readings, sensing=BITS)
    assert any(re.search(cause, str(warning.message)) for warning in said)


def test_a_sparse_scene_gets_no_warning():
    result = cs.reconstruct((BITS * SCENES["stars"]).sum((1, 2)), sensing=BITS)
    assert_allclose(result.image, SCENES["stars"], atol=0.01)
    assert not result.warnings


def test_noisy_readings_get_a_note_and_the_result_of_stating_their_noise(rng, distance):
    noisy = SOUND + 2 * rng.standard_normal(150)
    found, stated = cs.reconstruct(noisy, sensing=BITS), cs.reconstruct(noisy, sensing=BITS, noise=2)
    assert found.results[0].estimated_noise == pytest.approx(2, rel=0.3)
    assert distance(found.image, DISC) < 1.1 * distance(stated.image, DISC)
    assert not found.warnings
