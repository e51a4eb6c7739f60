"""Off-resonance, against samples from the direct sum."""

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging import InputError, holdout, io

N, DWELL = 48, 2e-5
Y, X = (np.indices((N, N)) - N // 2) / N
INSIDE = np.hypot(X / 0.36, Y / 0.42) < 1
IMAGE = INSIDE * (1 + X - 0.5 * (np.hypot(X - 0.1, Y + 0.15) < 0.1) + 0.5 * (abs(X + 0.12) + abs(Y - 0.1) < 0.1))
COILS = np.array([np.exp(2 * (X * np.cos(a) + Y * np.sin(a)) + 1j * X * np.sin(a)) for a in np.arange(4) * np.pi / 2])
COILS /= np.linalg.norm(COILS, axis=0)
FIELD = 120 * np.sin(4 * X + 2 * Y)


def spiral(interleaves=4, length=750):
    along = np.sqrt(np.arange(length) / length)
    turns = N / 2 / interleaves * along + np.arange(interleaves)[:, None] / interleaves
    return 0.5 * along[:, None] * np.stack([np.sin(2 * np.pi * turns), np.cos(2 * np.pi * turns)], -1)


def measured(points, times, field):
    cycles = N * points @ np.array([Y[INSIDE], X[INSIDE]]) + times[..., None] * field[INSIDE]
    samples = np.moveaxis(np.exp(-2j * np.pi * cycles) @ (COILS * IMAGE)[:, INSIDE].T, -1, 0) / N
    return samples + 0.005 * np.random.default_rng(0).standard_normal((*samples.shape, 2)) @ [1, 1j]


def psnr(result):
    return 10 * np.log10(IMAGE.max() ** 2 / np.mean((np.abs(result.image) - IMAGE) ** 2))


@pytest.fixture(scope="module")
def blurred():
    return measured(spiral(), np.arange(750) * DWELL, FIELD)


def test_a_15_ms_spiral_in_120_hz_is_within_2_db_of_no_field_whatever_lies_outside_the_object(blurred):
    options = {"trajectory": spiral(), "matrix": N}
    still = psnr(cs.reconstruct(measured(spiral(), np.zeros(750), FIELD), **options))
    assert psnr(cs.reconstruct(blurred, "zero-filled", **options)) < still - 10
    noise = np.random.default_rng(1).uniform(-2000, 2000, FIELD.shape)
    for outside in 0, noise:
        field = np.where(INSIDE, FIELD, outside)
        assert psnr(cs.reconstruct(blurred, field_map=field, dwell=DWELL, **options)) > still - 2


@pytest.mark.parametrize("outside", [np.nan, 0, "noise"])
@pytest.mark.parametrize("inside", [FIELD, FIELD + np.random.default_rng(2).normal(0, 4, FIELD.shape), 90.0 * (X > 0)])
def test_the_map_is_kept_inside_the_object(blurred, inside, outside):
    outside = np.random.default_rng(1).uniform(-500, 500, FIELD.shape) if outside == "noise" else outside
    scan = io.from_array(
        blurred, trajectory=spiral(), matrix=N, field_map=np.where(INSIDE, inside, outside), dwell=DWELL
    )
    assert np.mean((scan.slabs[0].field_map == inside)[INSIDE]) > 0.97
    assert np.mean(np.abs(scan.slabs[0].field_map) > 150) < 0.05


def test_a_readout_starts_at_zero_however_the_samples_are_shaped(blurred):
    rows, columns = np.indices((N, N))
    zigzag = (np.stack([rows, np.where(rows % 2, N - 1 - columns, columns)], -1) - N // 2) / N
    for points, expected in (spiral(), np.tile(np.arange(750), 4)), (zigzag, np.arange(N * N)):
        for shaped in points, points.reshape(-1, 2):
            samples = np.ones((3, *shaped.shape[:-1]), complex)
            scan = io.from_array(samples, trajectory=shaped, matrix=N, field_map=FIELD, dwell=DWELL)
            np.testing.assert_allclose(scan.slabs[0].times[0], expected * DWELL)


def test_held_out_samples_keep_their_times(blurred):
    scan = io.from_array(blurred, trajectory=spiral(), matrix=N, field_map=FIELD, dwell=DWELL)
    part = holdout.split_samples(scan).held_out.slabs[0]
    np.testing.assert_allclose(part.times, np.sum((2 * part.trajectory) ** 2, -1) * 750 * DWELL, atol=1e-7)


def test_cartesian_lines_are_each_a_readout():
    kspace = measured(np.stack([Y, X], -1), np.arange(N) * 4e-4, FIELD)
    assert psnr(cs.reconstruct(kspace, field_map=FIELD, dwell=4e-4)) > max(30, psnr(cs.reconstruct(kspace)) + 10)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"field_map": FIELD}, "Give --dwell"),
        ({"dwell": DWELL}, "for a --field-map"),
        ({"field_map": FIELD, "dwell": 20}, "in seconds"),
        ({"field_map": FIELD[:-2], "dwell": DWELL}, "the image is 48×48"),
        ({"field_map": FIELD * 1j, "dwell": DWELL}, "real values"),
        ({"field_map": FIELD * np.nan, "dwell": DWELL}, "NaN throughout"),
    ],
)
def test_bad_input_gets_a_message(blurred, options, words):
    with pytest.raises(InputError, match=words):
        io.from_array(blurred, trajectory=spiral(), matrix=N, **options)
