"""An operator's own numbers, in the precision of whatever it is applied to."""

from typing import Any

import numpy as np

from cs_imaging._arrays import Array, complex_type, real_type


class Constant:
    """An array, converted once for each precision that asks for it. Real stays real, and complex complex."""

    def __init__(self, array: Array) -> None:
        self._array = array
        self._by_precision: dict[np.dtype[Any], Array] = {}

    def like(self, x: Array) -> Array:
        dtype = (complex_type if np.iscomplexobj(self._array) else real_type)(x.dtype)
        if dtype not in self._by_precision:
            self._by_precision[dtype] = self._array.astype(dtype, copy=False)
        return self._by_precision[dtype]
