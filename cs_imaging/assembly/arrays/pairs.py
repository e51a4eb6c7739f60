"""Complex numbers as real and imaginary parts along an axis of length two, as PyTorch's users keep them."""

from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array, complex_type
from cs_imaging.data.stored import Index, Stored


@dataclass(frozen=True, eq=False, kw_only=True)
class _Paired(Stored):
    parts: Stored
    axis: int

    def _read(self, index: Index) -> Array:
        parts = self.parts._read((*index[: self.axis], slice(0, 2), *index[self.axis :]))
        parts = np.ascontiguousarray(np.moveaxis(parts, self.axis, -1), np.finfo(self.dtype).dtype)
        return parts.view(self.dtype)[..., 0]


def pair_axis(stored: Stored) -> int | None:
    """The axis that could hold the parts. Networks take them just before the plane, so later ones come first."""
    if stored.dtype.kind not in "if" or stored.axes:
        return None
    return max((axis for axis, size in enumerate(stored.shape) if size == 2), default=None)


def paired(stored: Stored, axis: int) -> Stored:
    shape = (*stored.shape[:axis], *stored.shape[axis + 1 :])
    dtype = complex_type(np.result_type(stored.dtype, np.float32))
    return _Paired(name=stored.name, shape=shape, dtype=dtype, parts=stored, axis=axis)


def readings(stored: Stored) -> list[Stored]:
    """The array as pairs, if it can be that, and as it is."""
    axis = pair_axis(stored)
    return [stored] if axis is None else [paired(stored, axis), stored]
