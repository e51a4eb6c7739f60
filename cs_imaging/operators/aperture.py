"""Snapshot cameras: many frames or bands, each behind its own mask, added up on one sensor."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging._arrays import Array, Constant, as_floating, finite_copy, squared_modulus
from cs_imaging.errors import InputError, shape_text
from cs_imaging.operators.base import Operator


class CodedAperture(Operator):
    """The sum of an image's planes, each times its mask: from (n, y, x) to (y, x).

    Args:
        masks: (n, y, x), the transmission of each pixel of each plane.
        shift: Each masked plane lands `shift` pixels to the right of the one before, as behind a spectral camera's
            prism, or to the left if negative. The snapshot is wider by (n − 1)·|shift|.

    >>> CodedAperture([[[1, 0]], [[1, 1]]], shift=1)([[[1, 2]], [[10, 20]]])
    array([[ 1., 10., 20.]])
    """

    is_local = True

    def __init__(self, masks: ArrayLike, shift: int = 0) -> None:
        self.masks = finite_copy(masks, "the masks")
        if self.masks.ndim < 3 or not self.masks.size:
            raise InputError(
                f"the masks are {shape_text(self.masks.shape)}. Give one for each frame or band, as (n, y, x). "
                "If all share one, repeat it with numpy.broadcast_to."
            )
        if not isinstance(shift, int | np.integer):
            raise InputError(f"the shift cannot be {shift!r}. Give a whole number of pixels.")
        self.shift, self.in_shape = int(shift), self.masks.shape
        planes, *rows, width = self.in_shape
        self.out_shape = (*rows, width + (planes - 1) * abs(self.shift))
        self.sums_channels = planes > 1
        starts = np.arange(planes) * self.shift
        self._windows = [np.s_[..., start : start + width] for start in starts - starts.min()]
        self._masks = Constant(self.masks)

    def forward(self, x: Array) -> Array:
        masks = self._masks.like(x)
        if not self.shift:
            return np.einsum("n...,n...->...", masks, x)
        snapshot = np.zeros(self.out_shape, np.result_type(masks, x))
        for window, mask, plane in zip(self._windows, masks, x, strict=True):
            snapshot[window] += mask * plane
        return snapshot

    def adjoint(self, y: Array) -> Array:
        y = as_floating(y).reshape(self.out_shape)
        seen = np.stack([y[window] for window in self._windows]) if self.shift else y
        return self._masks.like(y).conj() * seen

    def norm(self) -> float:
        """Exact, since no two pixels of the sensor see the same unknown: AAᴴ is diagonal."""
        gains = np.zeros(self.out_shape)
        for window, mask in zip(self._windows, self.masks, strict=True):
            gains[window] += squared_modulus(mask)
        return math.sqrt(gains.max())
