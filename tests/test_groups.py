import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cs_imaging import Groups, InputError


def test_labels_order_the_groups_and_minus_one_stands_alone():
    groups = Groups.from_labels([7, -1, 2, 7, -1])
    assert groups.count == 4
    assert sorted(groups.norms(np.array([3, 1, 2, 4j, 6]))) == [1, 2, 5, 6]


def test_channels_and_blocks_match_numpy(draw):
    x = draw((3, 5, 4))
    assert_allclose(Groups.channels(x.shape, 0).norms(x), np.linalg.norm(x, axis=0).ravel())
    tiles = [np.linalg.norm(x[0, y : y + 2, z : z + 2]) for y in (0, 2, 4) for z in (0, 2)]
    assert_allclose(Groups.blocks((5, 4), (2, 2)).norms(x[0]), tiles)


def test_index_lists_may_overlap():
    groups = Groups.from_indices([[0, 1], [1, 2]], size=4)
    assert groups.overlapping
    assert_allclose(groups.norms(np.array([3.0, 4, 3, 1])), [5, 5, 1])


@pytest.mark.parametrize("build", [Groups.orientations, Groups.wavelet_tree])
@pytest.mark.parametrize("shape", [(16, 16), (15, 18)])
def test_wavelet_groups_are_a_partition(build, shape, draw):
    groups, x = build(shape, 2), draw(shape)
    assert 1 < groups.count < x.size / 2
    assert np.linalg.norm(groups.norms(x)) == pytest.approx(np.linalg.norm(x))


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_norms_survive_single_precision_at_any_scale(scale):
    assert_allclose(Groups.from_labels([0, 0]).norms(np.float32([3, 4]) * np.float32(scale)), [5 * scale], rtol=1e-6)


def test_keep_largest():
    assert_array_equal(Groups.blocks(6, 2).keep_largest(np.array([1.0, 1, 3, 0, 0, 2]), 2), [0, 0, 3, 0, 0, 2])


@pytest.mark.parametrize("labels", [[0.5, 1], [-2, 0], ["a"]])
def test_bad_labels_are_refused(labels):
    with pytest.raises(InputError):
        Groups.from_labels(labels)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64, complex])
@pytest.mark.parametrize(("run", "scale"), [(1, 1e-25), (31, 1e25)])
def test_the_compiled_loops_match_numpy(dtype, run, scale, draw):
    size = 70_000
    labels = np.arange(size) // run % 997
    groups = Groups.from_labels(labels).with_unpenalised(np.arange(size - 500, size))
    x, gains = (draw(size, dtype) * scale).astype(dtype), np.linspace(0, 2, 997)
    assert_allclose(groups.norms(x), np.bincount(labels[:-500], abs(x[:-500].astype(complex)) ** 2) ** 0.5, rtol=1e-6)
    assert_allclose(groups.scale(x, gains), x * np.append(gains[labels[:-500]], np.ones(500)), rtol=1e-6)
    assert groups.scale(x, gains).dtype == dtype
