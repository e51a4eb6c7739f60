"""Frames, contrasts and slices of which nothing was measured, or only the centre."""

import numpy as np
import pytest

import cs_imaging as cs

GAINS = np.linspace(1, 2, 5)[:, None, None]


@pytest.fixture(scope="module")
def series(phantom, scoring):
    """The k-space of five frames that grow brighter, their masks, and their true images."""
    full = GAINS[:, None] * phantom.full[:, 24:72, 20:60]
    masks = np.stack([cs.sampling.mask("variable-density", (48, 40), 2, seed=seed) for seed in range(5)])
    return full.astype(np.complex64), masks, np.linalg.norm(scoring.to_image(full), axis=1)


@pytest.mark.parametrize("method", ["auto", "locally-low-rank"])
@pytest.mark.parametrize(("first", "name"), [("time", "frame 2"), ("contrast", "contrast 2")])
def test_a_missing_frame_comes_from_its_neighbours(first, name, method, series, distance):
    full, masks, truth = series
    kspace = full * masks[:, None]
    kspace[2] = 0
    result = cs.reconstruct(kspace, method, axes=f"{first},coil,y,x")
    assert distance(np.abs(result.image[2]), truth[2]) < 1.2 * distance(np.abs(result.image[1]), truth[1]) < 0.1
    assert result.warnings == [f"Nothing was measured of {name}, so its image was interpolated from its neighbours."]


def test_a_missing_frame_of_a_radial_series(series, scoring, distance):
    full, _, truth = series
    angles = np.deg2rad(111.246) * np.arange(5 * 24).reshape(5, 24, 1)
    points = np.stack([np.cos(angles), np.sin(angles)], -1) * np.linspace(-0.5, 0.5, 96, endpoint=False)[:, None]
    nuffts = [cs.operators.NonuniformFourier(own, (48, 40)) for own in points]
    samples = np.array([[A(coil) for coil in frame] for A, frame in zip(nuffts, scoring.to_image(full), strict=True)])
    samples[2] = 0
    result = cs.reconstruct(samples, axes="time,coil,y,x", trajectory=points, matrix=(48, 40), effort="fast")
    assert distance(np.abs(result.image[2]), truth[2]) < 1.2 * distance(np.abs(result.image[1]), truth[1]) < 0.2


def test_a_basis_gives_a_missing_last_frame(series, distance):
    full, masks, truth = series
    masks = masks & (np.arange(5) < 4)[:, None, None]
    result = cs.reconstruct(full, axes="time,coil,y,x", mask=masks, basis=GAINS[:, 0])
    assert distance(np.abs(result.image[4]), truth[4]) < 0.05


def test_a_contrast_between_unlike_ones_stays_black(series):
    full, masks, _ = series
    kspace = np.stack([full[0], 0 * full[0], full[0] * (-1) ** np.arange(40)]) * masks[0]
    result = cs.reconstruct(kspace, axes="contrast,coil,y,x", effort="fast")
    assert not result.image[1].any()
    assert "Nothing was measured of contrast 1, so its image is black." in result.warnings


def test_a_frame_with_only_the_centre_gets_its_detail_from_the_others(series, distance):
    full, masks, truth = series
    masks = masks.copy()
    masks[2] = np.abs(np.arange(40) - 20) < 3
    result, plain = (cs.reconstruct(full, name, axes="time,coil,y,x", mask=masks) for name in ("auto", "zero-filled"))
    assert distance(np.abs(result.image[2]), truth[2]) < distance(np.abs(plain.image[2]), truth[2]) / 3
    assert [note for note in result.notes if "Only the centre" in note] == [
        "Only the centre of k-space was measured of frame 2, so its detail comes from the others."
    ]


def test_an_empty_slice_is_black_and_said_to_be(phantom):
    result = cs.reconstruct(np.stack([phantom.full, 0 * phantom.full]), axes="slice,coil,y,x")
    assert not result.image[1].any()
    assert result.warnings == ["Nothing was measured of a whole slice or volume, so its image is black."]
