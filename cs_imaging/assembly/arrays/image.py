"""An array that is an image: its axes and its scale."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging._arrays import Array, as_floating, require_finite
from cs_imaging.assembly.arrays.named import (
    Named,
    assumed,
    long_axes,
    require_plane,
    spread,
    stated_axes,
    unclear_axes,
    visible_shape,
)
from cs_imaging.data import Image
from cs_imaging.data.axes import IMAGE_AXES
from cs_imaging.data.stored import Stored, in_memory
from cs_imaging.errors import InputError
from cs_imaging.limits import require_memory

# A short first axis holds colours, bands or echoes up to this length, and slices beyond it.
MOST_LEADING_CONTRASTS = 16
_WITHOUT_AXES = (".npy", ".npz", ".mat")


def read(stored: Stored, axes: tuple[str, ...] | None) -> Image:
    stated = stated_axes(stored, axes)
    array = stated or _infer_axes(stored)
    notes = (assumed(array),) if not stated and len(long_axes(stored.shape)) > 2 else ()
    if array.size("coil") > 1:
        raise InputError(
            f"{stored.name} ({visible_shape(stored)}) has a coil axis, which an image has not. "
            "Combine the coils first, or call that axis contrast with --axes."
        )
    if "z" in array.axes or not {"y", "x"} <= set(array.axes):
        array = require_plane(array)
    names = tuple(name for name in array.sizes if name != "coil")
    require_memory(stored.nbytes + 4 * stored.size, stored.name)
    values, picture = on_scale(array.read(names))
    require_finite(values, stored.name)
    return Image(
        image=values, axes=names, picture=picture, cfl_shape=stored.cfl_shape, frames=array.frames, notes=notes
    )


def for_saving(values: ArrayLike, path: Path) -> Image:
    """The caller's array as it is. A format that knows no axes takes any shape."""
    stored = in_memory(values, "the image")
    array = stored.read()
    if path.suffix.lower() in _WITHOUT_AXES:
        return Image(image=array, axes=())
    if path.suffix.lower() == ".cfl" and 0 < array.ndim <= 16 and array.size:
        return Image(image=array, axes=(), cfl_shape=array.shape)
    named = _infer_axes(stored)
    array = named.read(names := tuple(named.sizes))
    return Image(image=array, axes=names, picture=on_scale(array)[1])


def on_scale(values: Array) -> tuple[Array, bool]:
    """Floating-point values, and whether they are a picture: bits, bytes, 16-bit counts, or floats from 0 to 1."""
    if values.dtype.kind == "b":
        return values.astype(np.float32), True
    if values.dtype.kind == "u" and values.itemsize <= 2:
        return np.divide(values, np.iinfo(values.dtype).max, dtype=np.float32), True
    picture = values.dtype.kind == "f" and values.min() >= 0 and values.max() <= 1
    return as_floating(values.astype(np.float32) if values.itemsize <= 2 else values), bool(picture)


def _infer_axes(stored: Stored) -> Named:
    shape = stored.shape
    sizes = [size for size in shape if size > 1]
    if len(shape) == 2:
        return Named(stored, ("y", "x"))
    if len(sizes) == 2:
        names = list(spread("yx", shape))
        names[names.index(None)] = "contrast"  # So that a result has the shape of its source.
        return Named(stored, tuple(names))
    if len(sizes) == 3:
        if sizes[2] < min(sizes[:2]):
            return Named(stored, spread(("y", "x", "contrast"), shape))
        first = "contrast" if sizes[0] <= MOST_LEADING_CONTRASTS else "z"
        return Named(stored, spread((first, "y", "x"), shape))
    if len(sizes) < 2:
        raise InputError(f"{stored.name} is {visible_shape(stored)}, not an image. Give an array of two or more axes.")
    likely = ("slice", "y", "x", "contrast") if sizes[-1] <= 4 else ("slice", "contrast", "y", "x")
    raise unclear_axes(stored, "so many axes cannot be told apart", likely if len(sizes) == 4 else IMAGE_AXES)
