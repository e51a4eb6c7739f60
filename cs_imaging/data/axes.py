"""Axis names, and moving an array between two orders of them."""

from collections.abc import Sequence

from cs_imaging._arrays import Array

AXES = ("slice", "contrast", "coil", "z", "y", "x")
IMAGE_AXES = ("slice", "contrast", "z", "y", "x")


def arrange(array: Array, axes: Sequence[str], wanted: Sequence[str]) -> Array:
    """A view with the axes `wanted`. New axes get length one, and those left out must have length one.

    >>> import numpy as np
    >>> arrange(np.zeros((5, 6, 1, 3)), ("y", "x", "z", "coil"), ("contrast", "coil", "y", "x")).shape
    (1, 3, 5, 6)
    """
    array = array.squeeze(tuple(index for index, name in enumerate(axes) if name not in wanted))
    kept = [name for name in axes if name in wanted]
    array = array.transpose([kept.index(name) for name in wanted if name in kept])
    return array[tuple(slice(None) if name in kept else None for name in wanted)]
