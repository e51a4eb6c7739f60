import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging import holdout
from cs_imaging.imaging.cameras.sensing import sensing_operator


def sample_folds(data):
    return [holdout.split_samples(data, fold, 5) for fold in range(5)]


def test_folds_of_a_scan_are_whole_lines_outside_the_centre(phantom):
    mask = cs.sampling.mask("random-lines", phantom.mask.shape, 2)
    scan = cs.io.from_array(phantom.full * mask)
    times_out = np.zeros(mask.shape, int)
    for parts in sample_folds(scan):
        (fitted,), (held_out,) = parts.fitted.slabs, parts.held_out.slabs
        assert np.array_equal(fitted.samples + held_out.samples, scan.slabs[0].samples)
        assert not (fitted.mask & held_out.mask).any()
        assert (held_out.mask == held_out.mask[..., :1]).all()
        times_out += held_out.mask[0]
    assert (times_out == mask & (np.abs(np.arange(96) - 48) > 12)[:, None]).all()


def test_folds_of_a_trajectory_spare_the_centre(draw, rng):
    points = rng.uniform(-0.5, 0.5, (2000, 2))
    scan = cs.io.from_array(draw((2, 2000)), trajectory=points, matrix=(64, 64))
    out = np.concatenate([parts.held_out.slabs[0].trajectory[0] for parts in sample_folds(scan)])
    assert len(np.unique(out, axis=0)) == len(out) > 1500
    assert np.abs(out).max(1).min() * 64 >= 12


@pytest.mark.parametrize(
    ("sampling", "pattern"),
    [("fourier", None), ("fourier", "random-lines"), ("hadamard", None), ("pixels", None), ("gaussian", None)],
)
def test_each_part_of_a_pictures_measurements_is_a_measurement_of_it(sampling, pattern, rng, distance):
    picture = rng.random((3, 32, 32))
    data = cs.imaging.simulate(
        cs.data.Image(image=picture, axes=("contrast", "y", "x"), picture=True), sampling, 0.5, pattern=pattern
    )
    folds = sample_folds(data)
    for part in folds[1].fitted, folds[1].held_out:
        assert distance(sensing_operator(part)(picture), part.values) < 1e-5
    assert max(sum(parts.held_out.mask.astype(int) for parts in folds).flat) == 1


def test_a_problems_folds_hold_out_each_measurement_once(draw):
    folds = holdout.folds(cs.Problem(draw((23, 40)), draw(23)))
    assert sorted(np.concatenate([fold.held_out for fold in folds])) == list(range(23))
