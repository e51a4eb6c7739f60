import numpy as np
import pytest

from cs_imaging import Groups
from cs_imaging.penalties.sparse_group import CappedSparseGroup, SparseGroupNorm

PAIR = Groups.from_labels([0, 0])
CHAIN = Groups.from_indices([[0, 1, 2], [2, 3], [3, 4, 0]], 6)
UNEQUAL = Groups.from_labels([0, 0, 0, 1, 1, -1])
BOXES = [None, ((-0.5, -2), (1, 0.25)), ((0, 0), (0.75, 3)), ((0.5, -1), (2, 1)), ((0, -3), (3, 0))]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("box", BOXES)
def test_no_point_on_a_fine_grid_beats_the_prox(order, box, rng):
    lower, upper = np.array(box or ((-4, -4), (4, 4)), float)
    grid = np.stack(np.meshgrid(*np.linspace(lower, upper, 241).T), axis=-1).reshape(-1, 2)
    penalty = SparseGroupNorm(PAIR, 0.3, 0.9, order, box and (lower, upper))

    def cost(points, v):
        charge = 0.3 * np.abs(points).sum(-1) + 0.9 * np.linalg.norm(points, order, axis=-1)
        return ((points - v) ** 2).sum(-1) / 2 + 0.8 * charge

    for v in rng.uniform(-3, 3, (15, 2)):
        x = penalty.prox(v, 0.8)
        assert np.all((lower <= x) & (x <= upper))
        assert cost(x, v) <= cost(grid, v).min() + 1e-12
        assert cost(x, v) == pytest.approx(((x - v) ** 2).sum() / 2 + 0.8 * penalty.value(x))


def test_the_prox_in_a_box_is_not_the_clipped_prox():
    v, box = np.array([4.0, 1.0]), (np.full(2, -1.0), np.ones(2))
    clipped = np.clip(SparseGroupNorm(PAIR, 0, 1).prox(v, 1), *box)
    x = SparseGroupNorm(PAIR, 0, 1, 2, box).prox(v, 1)
    assert x[1] - v[1] + x[1] / np.linalg.norm(x) == pytest.approx(0, abs=1e-12)
    assert clipped[1] - x[1] > 0.2


@pytest.mark.parametrize(("groups", "order"), [(CHAIN, 1), (UNEQUAL, 1), (UNEQUAL, 2)])
def test_no_nearby_point_beats_the_prox_of_complex_data(groups, order, rng):
    penalty = SparseGroupNorm(groups, rng.uniform(0, 0.5, 6), rng.uniform(0, 1, groups.count), order)
    v = 2 * rng.standard_normal(12).view(complex)
    x = penalty.prox(v, 0.7)
    rivals = x + 1e-3 * rng.standard_normal((500, 12)).view(complex) * (rng.random((500, 6)) < 0.4)
    costs = [np.linalg.norm(point - v) ** 2 / 2 + 0.7 * penalty.value(point) for point in [x, *rivals]]
    assert costs[0] == min(costs)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_zeros_and_zero_weights_pass_through_in_their_own_type(order, dtype):
    x = np.array([[0, 0, 0], [1, 0, -2]], dtype)
    result = SparseGroupNorm(UNEQUAL, 0, 0, order).prox(x, 1)
    assert result.dtype == dtype
    assert np.array_equal(result, x)


def test_the_capped_penalty_counts_entries_and_groups_that_reach_the_cap():
    penalty = CappedSparseGroup(CHAIN, 2, np.array([10, 20, 40, 80]), cap=0.5, order=1)
    x = np.array([0, 0.5, -3, 0, 0, 0])
    assert penalty.value(x) == 2 * 2 + 10 + 20
    assert penalty.has_lower_bound(x)
    assert not penalty.has_lower_bound(0.9 * x)


@pytest.mark.parametrize("kind", ["tangent", "flat"])
@pytest.mark.parametrize(("groups", "order"), [(CHAIN, 1), (UNEQUAL, 2)])
@pytest.mark.parametrize("unit", [1, 1j])
def test_majorants_lie_above_the_capped_penalty_and_share_its_slope(kind, groups, order, unit, rng):
    penalty = CappedSparseGroup(groups, 0.7, rng.uniform(0, 2, groups.count), 1.0, order, l1_weight=0.1)

    def draw(size):
        return size * (rng.standard_normal(6) + unit * rng.standard_normal(6))

    for _ in range(20):
        x = draw(0.8) * (rng.random(6) < 0.7)
        convex, tilt = penalty.flat_majorant(x) if kind == "flat" else penalty.tangent_majorant(x, draw(1))
        gaps = [
            convex.value(z) - np.sum(np.conj(tilt) * z).real - penalty.value(z)
            for z in [x, x + draw(1e-6) * (x != 0), *(draw(1) for _ in range(10))]
        ]
        assert gaps[1] == pytest.approx(gaps[0], abs=1e-9)
        assert min(gaps[2:]) >= gaps[0] - 1e-12
