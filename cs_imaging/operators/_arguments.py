"""Checks of the shapes, axes and masks that operators are built from."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging._arrays import Array, Shape
from cs_imaging.errors import InputError, shape_text


def checked_shape(shape: Sequence[int] | int) -> Shape:
    sizes = np.atleast_1d(shape)
    if sizes.ndim != 1 or sizes.size == 0 or sizes.dtype.kind not in "iu" or sizes.min() < 1:
        raise InputError("a shape must be whole numbers above zero. Pass one like (256, 256), or an array's .shape.")
    return tuple(sizes.tolist())


def checked_axes(axes: Sequence[int] | int | None, shape: Shape) -> tuple[int, ...]:
    """The axes counted from the front and in order; all of them for None."""
    if axes is None:
        return tuple(range(len(shape)))
    given = np.atleast_1d(axes).tolist()
    valid = {axis % len(shape) for axis in given if isinstance(axis, int) and -len(shape) <= axis < len(shape)}
    if not given or len(valid) != len(given):
        raise InputError(f"{axes!r} are not distinct axes of shape {shape_text(shape)}. Give each axis's number once.")
    return tuple(sorted(valid))


def checked_mask(mask: ArrayLike) -> Array:
    """A private Boolean copy. Weights and lists of indices are refused, as either would be silently misread."""
    array = np.asarray(mask)
    if array.ndim == 0 or array.size == 0 or array.dtype.kind not in "biufc":
        raise InputError("a mask is an array of the image's shape, true where a sample is taken. Pass one.")
    sampled = np.array(array != 0, order="C")
    if array.dtype.kind != "b" and np.any(array[sampled] != array[sampled][:1]):
        raise InputError(
            "a mask has two values, such as 0 and 1, but this one has more. Pass `mask > 0` if you meant it."
        )
    sampled.flags.writeable = False
    return sampled
