"""Preparing an image for an experiment. Nothing here changes its argument.

A `shape` gives the new sizes of the first axes, so `(256, 256)` suits a (y, x, colour) picture. None keeps an axis as
it is, so `(None, 256, 256)` suits (coil, y, x). The centre is the entry at n // 2, as it is in k-space.
"""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging._arrays import Array, Shape, as_floating, middle, require_finite
from cs_imaging.errors import InputError, shape_text
from cs_imaging.groups import Groups

__all__ = ["crop", "keep_largest_groups", "pad", "resize", "scale"]

Sizes = Sequence[int | None]


def scale(image: ArrayLike, peak: float = 1.0) -> Array:
    """The image times the factor that makes its largest modulus `peak`. Zero stays zero.

    >>> scale([0, 51, 102])
    array([0. , 0.5, 1. ])
    """
    values = as_floating(image, "the image")
    require_finite(values, "the image")
    if not 0 < peak < np.inf:
        raise InputError(f"the peak cannot be {peak}. Give a number above zero.")
    return values / (np.abs(values).max(initial=0) or 1) * float(peak)


def crop(image: ArrayLike, shape: Sizes) -> Array:
    """The middle of the image.

    >>> crop([1, 2, 3, 4, 5], (2,))
    array([2, 3])
    """
    values = np.asarray(image)
    shape = _whole_shape(shape, values)
    if any(new > old for new, old in zip(shape, values.shape, strict=True)):
        raise InputError(f"cannot crop {shape_text(values.shape)} to the larger {shape_text(shape)}. Use pad.")
    return values[middle(values.shape, shape)].copy()


def pad(image: ArrayLike, shape: Sizes) -> Array:
    """The image in the middle of zeros. `crop` undoes it.

    >>> pad([2, 3], (5,))
    array([0, 2, 3, 0, 0])
    """
    values = np.asarray(image)
    shape = _whole_shape(shape, values)
    if any(new < old for new, old in zip(shape, values.shape, strict=True)):
        raise InputError(f"cannot pad {shape_text(values.shape)} to the smaller {shape_text(shape)}. Use crop.")
    padded = np.zeros(shape, values.dtype)
    padded[middle(shape, values.shape)] = values
    return padded


def resize(image: ArrayLike, shape: Sizes) -> Array:
    """The same field of view on another grid, on the same scale: linear interpolation, smoothed first to shrink."""
    from skimage import transform

    values = as_floating(image, "the image")
    require_finite(values, "the image")
    shape = _whole_shape(shape, values)
    if np.iscomplexobj(values):
        return resize(values.real, shape) + 1j * resize(values.imag, shape)
    return transform.resize(values, shape, order=1, mode="edge", preserve_range=True)


def keep_largest_groups(x: ArrayLike, groups: Groups, count: int) -> Array:
    """The nearest array that has only `count` groups that are not zero.

    >>> keep_largest_groups([3.0, 4.0, 4.5, 0.0], Groups.from_labels([0, 0, 1, 1]), 1)
    array([3., 4., 0., 0.])
    """
    values = as_floating(x, "x")
    require_finite(values, "x")
    if not isinstance(count, Integral) or count < 0:
        raise InputError(f"cannot keep {count!r} groups. Give a whole number, 0 or more.")
    if values.size != groups.size:
        raise InputError(f"x has {values.size} entries, and the groups cover {groups.size}. Build them for its shape.")
    return groups.keep_largest(values, int(count))


def _whole_shape(shape: Sizes, values: Array) -> Shape:
    sizes = tuple(shape) if np.iterable(shape) else (shape,)
    if len(sizes) > values.ndim or not all(size is None or (isinstance(size, Integral) and size > 0) for size in sizes):
        raise InputError(
            f"{shape!r} is not a new shape for an image of {shape_text(values.shape)}. "
            "Give a whole size above zero, or None, for each of its first axes."
        )
    return (*(size or old for size, old in zip(sizes, values.shape, strict=False)), *values.shape[len(sizes) :])
