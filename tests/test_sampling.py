import numpy as np
import pytest
from scipy.spatial import KDTree

from cs_imaging import InputError, sampling


@pytest.mark.parametrize("pattern", sampling.patterns.COUNTED)
@pytest.mark.parametrize("acceleration", [1, 2.5, 4])
def test_the_acceleration_is_met(pattern, acceleration):
    mask = sampling.mask(pattern, (127, 180), acceleration)
    assert mask.shape == (127, 180)
    assert mask.size / mask.sum() == pytest.approx(acceleration, rel=0.02)


def test_a_seed_gives_one_mask():
    first, again, other = (sampling.mask("variable-density", (32, 32), 4, seed=seed) for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


def test_poisson_discs_keep_apart_where_random_points_do_not():
    def touching(pattern):
        points = np.argwhere(sampling.mask(pattern, (96, 96), 8))
        points = points[np.hypot(*(points - 48).T) > 30]
        return len(KDTree(points).query_pairs(1.1))

    assert touching("poisson-disc") == 0 < touching("uniform")


def lines(pattern, length, acceleration, **options):
    """The rows that are taken, counted from frequency zero. All must be whole."""
    mask = sampling.mask(pattern, (length, 10), acceleration, **options)
    assert (mask == mask[:, :1]).all()
    return set(np.flatnonzero(mask[:, 0]) - length // 2)


@pytest.mark.parametrize("pattern", ["equispaced", "fastmri-random"])
@pytest.mark.parametrize(("acceleration", "half_centre"), [(4, 16), (8, 8)])
def test_fastmris_ratio_counts_its_centre(pattern, acceleration, half_centre):
    drawn = [lines(pattern, 400, acceleration, seed=seed) for seed in range(12)]
    assert {len(taken) for taken in drawn} == {400 // acceleration}
    assert set(range(-half_centre, half_centre)) <= set.intersection(*drawn)
    assert len({frozenset(taken) for taken in drawn}) > 1


def test_equispaced_lines_at_eight_are_every_eleventh_or_twelfth():
    outer = sorted(line for line in lines("equispaced", 400, 8) if line > 8)
    assert set(np.diff(outer)) == {11, 12}


@pytest.mark.parametrize(("centre", "width"), [(None, 24), (0, 0), (6, 6), (0.1, 10)])
def test_a_scanners_centre_comes_on_top(centre, width):
    expected = set(range(-48, 50, 3)) | set(range(-width // 2, width // 2))
    assert lines("every-nth", 100, 1 / 0.33, centre=centre) == expected


def test_partial_fourier_lacks_the_first_lines():
    assert lines("partial-fourier", 64, 8 / 6) == set(range(-16, 32))
    assert lines("partial-fourier", 65, 2) == set(range(33))


def test_interleaved_frames_take_each_line_once():
    series = sampling.mask("interleaved", (4, 30, 8), 4)
    assert (series.sum(0) == 1).all()
    assert (series[3] == sampling.mask("interleaved", (30, 8), 4, frame=3)).all()


def test_a_share_sets_the_centre_of_points_too():
    assert sampling.mask("uniform", (40, 80), 8, centre=0.2)[16:24, 32:48].all()


@pytest.mark.parametrize(
    ("pattern", "acceleration", "centre", "words"),
    [
        ("every-nth", 2.5, None, "whole number"),
        ("partial-fourier", 4, None, "half"),
        ("partial-fourier", 1.6, 40, "narrower"),
        ("equispaced", 8, 24, "narrower"),
        ("fastmri-random", 4, 2.5, "centre"),
        ("radial", 4, float("nan"), "centre"),
    ],
)
def test_what_a_pattern_cannot_do_is_refused(pattern, acceleration, centre, words):
    with pytest.raises(InputError, match=words):
        sampling.mask(pattern, (64, 64), acceleration, centre=centre)
