"""Axis names, and moving an array between two orders of them.

`time` is a `contrast` axis whose order matters. Inside the package the two are folded into one axis, `contrast`, along
which time runs slowest.
"""

from collections.abc import Sequence

from cs_imaging._arrays import Array, to_numpy

AXES = ("slice", "time", "contrast", "coil", "z", "y", "x")
SPACE = ("z", "y", "x")
IMAGE_AXES = ("slice", "contrast", "z", "y", "x")


def arrange(array: Array, axes: Sequence[str], wanted: Sequence[str], frames: int | None = None) -> Array:
    """The array with the axes `wanted`. New axes get length one, and those left out must have length one.

    `time` is folded into `contrast` if only that is wanted. It is taken out of `contrast` if only that is there, and
    then has `frames` entries: by default all.

    >>> import numpy as np
    >>> arrange(np.zeros((5, 6, 1, 3)), ("y", "x", "z", "coil"), ("contrast", "coil", "y", "x")).shape
    (1, 3, 5, 6)
    >>> arrange(np.zeros((6, 8)), ("contrast", "x"), ("x", "time", "contrast"), frames=3).shape
    (8, 3, 2)
    """
    if "time" in axes and "time" not in wanted and "contrast" in wanted:
        at = list(wanted).index("contrast")
        array = arrange(array, axes, [*wanted[:at], "time", *wanted[at:]])
        return array.reshape(*array.shape[:at], array.shape[at] * array.shape[at + 1], *array.shape[at + 2 :])
    if "time" in wanted and "time" not in axes and "contrast" in axes and (frames or "contrast" not in wanted):
        at = list(axes).index("contrast")
        array = array.reshape(*array.shape[:at], frames or array.shape[at], -1, *array.shape[at + 1 :])
        axes = [*axes[:at], "time", *axes[at:]]
    array = to_numpy(array).squeeze(tuple(index for index, name in enumerate(axes) if name not in wanted))
    kept = [name for name in axes if name in wanted]
    array = array.transpose([kept.index(name) for name in wanted if name in kept])
    return array[tuple(slice(None) if name in kept else None for name in wanted)]


def bart_space(space: Sequence[str], raw: bool) -> tuple[str, ...]:
    """The axes of space as BART's dimensions 0, 1 and 2 hold them, from their order in an array.

    A volume or a raw file has its readout, x, first. Any other plane stays as it lies.

    >>> bart_space(("y", "x"), raw=False), bart_space(("y", "x"), raw=True), bart_space(("z", "y", "x"), raw=False)
    (('y', 'x'), ('x', 'y'), ('x', 'y', 'z'))
    """
    return tuple(sorted(space)) if raw or len(space) == 3 else tuple(space)
