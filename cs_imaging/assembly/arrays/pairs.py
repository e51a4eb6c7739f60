"""Complex numbers as real and imaginary parts along an axis of length two, as PyTorch's users keep them."""

from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.data.stored import Index, PairedComplex, Stored


@dataclass(frozen=True, eq=False, kw_only=True)
class _AxisLast(Stored):
    original: Stored
    axis: int

    def _read(self, index: Index) -> Array:
        values = self.original._read((*index[: self.axis], index[-1], *index[self.axis : -1]))
        return np.moveaxis(values, self.axis, -1)


def pair_axis(stored: Stored) -> int | None:
    """The axis that could hold the parts. Networks take them just before the plane, so later ones come first."""
    if stored.dtype.kind not in "if" or stored.axes:
        return None
    return max((axis for axis, size in enumerate(stored.shape) if size == 2), default=None)


def paired(stored: Stored, axis: int) -> Stored:
    if axis < len(stored.shape) - 1:
        shape = (*stored.shape[:axis], *stored.shape[axis + 1 :], 2)
        stored = _AxisLast(name=stored.name, shape=shape, dtype=stored.dtype, original=stored, axis=axis)
    return PairedComplex.of(stored)


def readings(stored: Stored) -> list[Stored]:
    """The array as pairs, if it can be that, and as it is."""
    axis = pair_axis(stored)
    return [stored] if axis is None else [paired(stored, axis), stored]
