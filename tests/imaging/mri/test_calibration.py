"""Coil maps from a reference scan, and from an ACS that has gaps."""

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging.coils import Calibration


def every_fourth_line_and_a_reference(kspace):
    columns = np.arange(kspace.shape[-1]) - kspace.shape[-1] // 2
    return kspace * (columns % 4 == 2), kspace * (np.abs(columns + 0.5) < 12)


def test_regular_lines_with_a_reference_scan(real_data, scoring):
    full = np.load(real_data / "mri" / "brain_t1_7coil.npy")
    samples, calibration = every_fourth_line_and_a_reference(full[0])
    assert scoring.score(cs.reconstruct(samples, calibration=calibration).image, full)[0] > 32.5  # BART's best


def test_the_planes_of_a_volume_gain_from_it_as_a_slice_does(real_data, scoring):
    full = scoring.centre(np.load(real_data / "mri" / "brain_t1_7coil.npy"), 96)
    volume = np.stack([full[0], 3 * full[0]], axis=1)
    images = [
        cs.reconstruct(samples, axes=axes, calibration=calibration).image
        for kspace, axes in [(full[0], "coil,y,x"), (volume, "coil,z,y,x")]
        for samples, calibration in [every_fourth_line_and_a_reference(kspace)]
    ]
    assert scoring.score(images[1][0], full)[0] > scoring.score(images[0], full)[0] - 0.5


def test_uneven_lines_of_which_no_two_touch(real_data, scoring):
    full = np.load(real_data / "mri" / "brain_flash_16coil.npy")
    lines = np.cumsum(np.resize([3, 2, 3, 3, 2], 49)) - 1
    result = cs.reconstruct(full[0] * np.isin(np.arange(128), lines))
    known = cs.reconstruct(
        full[0] * np.isin(np.arange(128), lines), calibration=scoring.undersample(full, "regular4")[0]
    )
    assert not result.warnings
    assert scoring.score(result.image, full)[0] > scoring.score(known.image, full)[0] - 2


@pytest.mark.parametrize(
    ("sampled", "is_ambiguous"),
    [
        (lambda y, x: (x % 3 == 1) & (y >= 0), True),
        (lambda y, x: (x + 2 * y) % 4 == 0, True),
        (lambda y, x: np.isin(x % 5, [0, 2]) & (y >= 0), False),
    ],
)
def test_only_a_lattice_is_ambiguous(sampled, is_ambiguous):
    mask = sampled(*np.ogrid[:24, :24])[None]
    assert Calibration(np.stack([mask, mask], 1).astype(complex), mask).is_ambiguous == is_ambiguous


Y, X = np.meshgrid(*[np.linspace(-1, 1, 40)] * 2, indexing="ij")
BODY = ((X / 0.75) ** 2 + (Y / 0.85) ** 2 < 1) * (1 + 0.3 * np.sin(7 * Y + 3 * X))
FRAMES = np.arange(8)[:, None, None]
SERIES = {
    "inversion recovery": BODY * (1 - 2 * np.exp(-(0.1 + FRAMES) / np.where(np.hypot(X - 0.2, Y) < 0.3, 1, 4))),
    "alternating sign": BODY * (-1.0) ** FRAMES,
    "alternating sign in a tight field": (np.hypot(X / 0.9, Y / 0.8) < 1) * (-1.0) ** FRAMES,
    "drifting phase": BODY * np.exp(0.8j * FRAMES),
    "two still legs": (((np.abs(X) - 0.6) / 0.45) ** 2 + (Y / 0.6) ** 2 < 1) * np.ones_like(FRAMES),
}


@pytest.mark.parametrize("name", SERIES)
def test_interleaved_frames_give_the_true_maps(name, scoring):
    import series_cases

    samples = series_cases.undersample(series_cases.scan(SERIES[name]), "interleaved4")
    found = cs.reconstruct(samples, "zero-filled", axes="time,coil,y,x", keep_maps=True).maps.image
    agreement = np.abs((found.reshape(-1, 4, 40, 40)[0].conj() * series_cases.coil_maps((40, 40))).sum(0))
    assert agreement[SERIES[name].any(0) & (np.abs(X) < 0.9)].mean() > 0.995


def test_a_spiral_with_no_dense_centre_gets_maps_as_good_as_a_full_scan_does(phantom, scoring):
    """Its turns are three times as far apart as the field of view allows."""
    along = np.linspace(0, 1, 1500) ** 0.6
    turns = along / 2 * np.exp(2j * np.pi * (2 * along + np.arange(8)[:, None] / 8))
    points, grid = np.stack([turns.real, turns.imag], -1), phantom.full.shape[1:]
    samples = np.stack([cs.operators.NonuniformFourier(points, grid)(view) for view in scoring.to_image(phantom.full)])
    maps = cs.reconstruct(phantom.full, keep_maps=True).maps
    found, given = (
        cs.reconstruct(samples, trajectory=points, matrix=grid, maps=each) for each in (None, np.squeeze(maps.image))
    )
    assert "along with the image" in " ".join(found.notes)
    ours, with_maps = (scoring.score(result.image, phantom.full[None])[0] for result in (found, given))
    assert ours > with_maps - 1
