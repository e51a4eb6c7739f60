import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from cs_imaging import Groups, preprocessing


def test_padding_keeps_the_centre_and_cropping_undoes_it(rng):
    image = rng.random((5, 6, 3))
    padded = preprocessing.pad(image, (8, 9))
    assert_array_equal(padded[4, 4], image[2, 3])
    assert_array_equal(preprocessing.crop(padded, (5, 6)), image)


def test_scaling_and_resizing():
    assert_allclose(preprocessing.scale([1, -4j]), [0.25, -1j])
    assert_allclose(preprocessing.resize(np.full((6, 8, 3), 7.0), (9, 4)), np.full((9, 4, 3), 7))


def test_keeping_the_largest_groups():
    kept = preprocessing.keep_largest_groups([[1, 1], [0, 2]], Groups.channels((2, 2)), 1)
    assert_array_equal(kept, [[0, 0], [0, 2]])
