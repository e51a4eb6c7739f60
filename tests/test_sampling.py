import numpy as np
import pytest
from scipy.spatial import KDTree

from cs_imaging import sampling


@pytest.mark.parametrize("pattern", sampling.PATTERNS)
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
