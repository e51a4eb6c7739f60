"""Every proximal map against a brute-force search."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cs_imaging import Groups, penalties
from cs_imaging.penalties import difference
from cs_imaging.penalties import difference_bases as bases
from cs_imaging.penalties.concave import Capped, GroupFraction

ONE = Groups.singletons(1)
FOLDED = [
    penalties.GroupNorm(ONE),
    penalties.GroupMinimaxConcave(ONE, knee=1.5),
    GroupFraction(ONE, knee=0.4),
    *(penalties.GroupPower(ONE, power=power) for power in (0.2, 0.5, 0.8)),
]
BASES = [
    bases.Absolute(ONE),
    bases.Square(ONE),
    bases.HuberBase(ONE, knee=0.7),
    bases.LogSum(ONE, knee=0.7),
    bases.MinimaxConcave(ONE, knee=1.5),
    bases.SmoothlyClipped(ONE, knee=1.8, onset=0.5),
]
RADIAL = [penalties.GroupCount(ONE), *FOLDED, *BASES, *(Capped(ONE, base=base, cap=0.8) for base in FOLDED)]


def name(penalty):
    return type(penalty).__name__ + (f" of {name(penalty.base)}" if hasattr(penalty, "base") else "")


@pytest.mark.parametrize("penalty", RADIAL, ids=name)
@pytest.mark.parametrize("step", [0.05, 0.6, 3.0])
def test_no_point_on_a_fine_grid_beats_a_radial_prox(penalty, step):
    grid = np.linspace(0, 5, 5001)
    for size in np.linspace(0, 4, 41):
        x = penalty.prox(np.array([size * 1j]), step)
        best = np.min((grid - size) ** 2 / 2 + step * penalty.profile(grid))
        assert abs(x[0] - size * 1j) ** 2 / 2 + step * penalty.value(x) <= best + 1e-9


TWO = Groups.singletons(2)
JOINT = [
    penalties.NormDifference(1.0),
    *(difference.SeparableDifference(TWO, base, 1, 1.0) for base in BASES),
    *(difference.EuclideanDifference(TWO, base, 1, 1.0) for base in BASES if not isinstance(base, bases.Square)),
    *(difference.L1L2Difference(TWO, BASES[0], 1, 1.0, l2_share=share) for share in (0.5, 1.0)),
]


@pytest.mark.parametrize("penalty", JOINT, ids=name)
def test_no_point_in_the_plane_beats_a_joint_prox(penalty, rng):
    grid = np.indices((46, 46)).reshape(2, -1).T * 0.08
    values = np.array([penalty.value(point) for point in grid])
    for target, step in zip(2.4 * rng.random((30, 2)), rng.choice([0.1, 0.5, 1.5], 30), strict=True):
        x = penalty.prox(target, step)
        best = np.min(((grid - target) ** 2).sum(1) / 2 + step * values)
        assert ((x - target) ** 2).sum() / 2 + step * penalty.value(x) <= best + 1e-9


def test_the_group_soft_threshold_keeps_the_phase():
    assert_allclose(penalties.GroupNorm(Groups.from_labels([0, 0])).prox(np.array([3, 4j]), 1), [2.4, 3.2j])


def test_the_rank_form_keeps_the_largest_singular_values(draw):
    matrix = draw((5, 4))
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    values[2:] = np.maximum(values[2:] - 1, 0)
    assert_allclose(difference.SeparableDifference(None, BASES[0], 2, 1.0).prox(matrix, 1), left * values @ right)


@pytest.mark.parametrize("penalty", RADIAL, ids=name)
def test_zero_stays_zero_and_a_zero_step_changes_nothing(penalty):
    assert penalty.prox(np.zeros(1, np.float32), 1.0) == 0
    assert_allclose(penalty.prox(np.float32([0.3]), 0.0), np.float32([0.3]), rtol=1e-6, strict=True)
