"""Slices that are read when they are asked for."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from cs_imaging._arrays import Array, complex_type, require_finite
from cs_imaging.data import Slab
from cs_imaging.limits import require_memory

# Up to this size an array is read and checked whole when it is opened, and its slabs are copied into row-major order.
# Larger finds bad values sooner; smaller opens files sooner and copies less.
SMALL_BYTES = 2**24


class LazySlabs(Sequence[Slab]):
    """Keeps nothing that it has read, so memory does not grow with the number of slices."""

    @abstractmethod
    def read(self, index: int) -> Slab: ...

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        return [self.read(each) for each in chosen] if isinstance(chosen, range) else self.read(chosen)

    def settled(self, size: int) -> Sequence[Slab]:
        """The slabs themselves if their `size` in bytes is small, so that any fault in them is found now."""
        return tuple(self) if size <= SMALL_BYTES else self


def native_complex(values: Array, name: str, *, to_change: bool = False) -> Array:
    """What `Stored.read` gave, as native complex numbers. A large array is not copied if that can be helped."""
    dtype = complex_type(np.result_type(values.dtype, np.float32))
    if values.flags.writeable and values.dtype == dtype.newbyteorder():
        values = values.byteswap(inplace=True).view(dtype)
    if values.dtype != dtype or (to_change and not values.flags.writeable):
        require_memory(values.size * dtype.itemsize, f"a working copy of {name}")
        return values.astype(dtype, order="C")
    return np.ascontiguousarray(values) if values.nbytes <= SMALL_BYTES else values


def require_finite_samples(samples: Array, name: str) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(samples.sum()):  # Only then is it worth an array of flags.
            require_finite(samples, name)
