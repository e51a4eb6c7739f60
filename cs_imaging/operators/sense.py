"""Parallel imaging: each coil sees the image through its own sensitivity map."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging._arrays import Array, as_floating, complex_type, real_type, require_finite, squared_modulus
from cs_imaging.errors import InputError, shape_text
from cs_imaging.operators.base import Operator


class Sensitivities(Operator):
    """From an image to each coil's view of it, for `maps` of shape (coil, *image). The maps are used as they are."""

    def __init__(self, maps: ArrayLike) -> None:
        self.maps = as_floating(maps, "the coil maps").copy()
        if self.maps.ndim < 2 or self.maps.size == 0:
            raise InputError(f"coil maps of shape {shape_text(self.maps.shape)} lack an axis. Give (coil, y, x).")
        require_finite(self.maps, "the coil maps")
        self.in_shape, self.out_shape = self.maps.shape[1:], self.maps.shape
        self._energy = squared_modulus(self.maps).sum(0, dtype=float)

    def forward(self, x: Array) -> Array:
        return self._in_precision_of(x) * x

    def adjoint(self, y: Array) -> Array:
        y = as_floating(y)
        return (self._in_precision_of(y).conj() * y).sum(0)

    def normal(self, x: Array) -> Array:
        dtype = (complex_type if np.iscomplexobj(self.maps) else np.dtype)(x.dtype)
        return (x * self._energy.astype(real_type(x.dtype))).astype(dtype, copy=False)

    def norm(self) -> float:
        return float(np.sqrt(self._energy.max()))

    def _in_precision_of(self, x: Array) -> Array:
        return self.maps.astype((complex_type if np.iscomplexobj(self.maps) else real_type)(x.dtype), copy=False)


class Sense(Operator):
    """A whole scan, from images (set, contrast, *grid) to samples (coil, …), a coil at a time to save memory.

    Args:
        sampling: What one coil measures of (contrast, *grid). If its AᴴA is a convolution, and it gives that as a
            `transfer_function`, the normal operator is one compiled loop.
        maps: (set, coil, *grid). At each pixel the sets are orthogonal, and their norms at most 1.
    """

    def __init__(self, sampling: Operator, maps: Array) -> None:
        self.sampling, self.maps = sampling, maps
        self.in_shape, self.out_shape = (len(maps), *sampling.in_shape), (maps.shape[1], *sampling.out_shape)

    def view(self, x: Array, coil: int) -> Array:
        """What one coil sees of `x`, as (contrast, *grid)."""
        first, *others = (images * sensitivity for images, sensitivity in zip(x, self.maps[:, coil], strict=True))
        return sum(others, first)

    def forward(self, x: Array) -> Array:
        return np.stack([self.sampling.forward(self.view(x, coil)) for coil in range(self.out_shape[0])])

    def adjoint(self, y: Array) -> Array:
        y = as_floating(y)
        return self._combine(lambda coil: self.sampling.adjoint(y[coil]), y.dtype)

    def normal(self, x: Array) -> Array:
        if x.dtype == np.complex64 and self._fused is not None:
            return self._fused(x)
        return self._combine(lambda coil: self.sampling.normal(self.view(x, coil)), x.dtype)

    def norm(self) -> float:
        return self.sampling.norm()

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(complex)

    def _combine(self, coil_images: Callable[[int], Array], dtype: np.dtype[Any]) -> Array:
        total = np.zeros(self.in_shape, complex_type(dtype))
        for coil in range(self.out_shape[0]):
            total += self.maps[:, coil, None].conj() * coil_images(coil)
        return total

    @cached_property
    def _fused(self) -> Callable[[Array], Array] | None:
        weights = getattr(self.sampling, "transfer_function", None)
        if weights is None:
            return None
        from cs_imaging._kernels.sense import FusedNormal, supports

        return FusedNormal(self.maps, weights) if supports(weights.shape[1:]) else None
