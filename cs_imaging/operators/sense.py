"""Parallel imaging: each coil sees the image through its own sensitivity map (Pruessmann et al., 1999)."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging import _threads
from cs_imaging._arrays import (
    Array,
    Constant,
    as_floating,
    as_operand,
    finite_copy,
    floating_type,
    is_tensor,
    namespace,
    require_finite,
    squared_modulus,
)
from cs_imaging._kernels import plain
from cs_imaging._kernels.sense import normal_operator
from cs_imaging.errors import InputError, shape_text
from cs_imaging.operators.base import Operator, lazy
from cs_imaging.operators.elementary import Identity

# Maps whose largest gain is within this of 1 are normalised ones, and the rest is rounding.
_ROUNDING = 1e-5


class Sense(Operator):
    """The SENSE encoding: y_c = sampling(S_c · x) for each coil map S_c, as (coil, …). The maps are used as they are.

    It works a coil at a time, to save memory. If the sampling declares a 2-D `transfer_function`, AᴴA is one fused
    kernel.

    Args:
        sampling: What one coil measures of an image, or of (contrast, *grid).
        maps: (coil, *grid). Or (set, coil, *grid) if the object folds over, with sets that are orthogonal at each
            pixel: the input is then (set, contrast, *grid).
        sets: Whether the maps' first axis counts sets. Default: from the shapes.

    >>> from cs_imaging.operators import PartialFourier
    >>> Sense(PartialFourier(np.eye(8)), np.ones((3, 8, 8)))
    Sense(8×8 → 3×8)
    """

    uses_array_api = True

    def __init__(self, sampling: Operator, maps: ArrayLike, *, sets: bool | None = None) -> None:
        self.sampling, self.maps = sampling, as_floating(maps, "the coil maps")
        seen = tuple(sampling.in_shape)
        if sets is None:
            sets = self.maps.ndim == len(seen) + 1 and not _has_whole_images(self.maps, sampling)
        self._sets = self.maps if sets else self.maps[None]
        self._maps, grid = Constant(self._sets), self._sets.shape[2:]
        if not grid or self.maps.size == 0 or seen[-len(grid) :] != grid:
            raise InputError(
                f"coil maps of {shape_text(self.maps.shape)} do not fit images of {shape_text(seen)}. "
                "Give them as (coil, y, x)."
            )
        self.detector_count = self._sets.shape[1]
        self.is_local = sampling.is_local
        self.in_shape = (len(self._sets), *seen) if sets else seen
        self.out_shape = (self.detector_count, *sampling.out_shape)

    def view(self, x: Array, coil: int) -> Array:
        """What one coil sees of `x`, in the shape that the sampling takes."""
        by_set = x.reshape(len(self._sets), *self.sampling.in_shape)
        maps = self._maps.like(x)[:, coil]
        first, *others = (images * own for images, own in zip(by_set, maps, strict=True))
        return sum(others, first)

    def forward(self, x: Array) -> Array:
        return namespace(x).stack([self.sampling.forward(self.view(x, coil)) for coil in range(self.detector_count)])

    def adjoint(self, y: Array) -> Array:
        y = as_operand(y)
        return self._combine(lambda coil: self.sampling.adjoint(y[coil]))

    def normal(self, x: Array) -> Array:
        if floating_type(x.dtype) == np.complex64 and self._fused is not None:
            return self._fused(x.reshape(len(self._sets), -1, *x.shape[-2:])).reshape(x.shape)
        return self._combine(lambda coil: self.sampling.normal(self.view(x, coil)))

    def norm(self) -> float:
        return self.sampling.norm() * self._largest_gain

    @lazy
    def sample_weights(self) -> Array | None:
        weights = self.sampling.sample_weights
        return None if weights is None else np.broadcast_to(weights, self.out_shape)

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(complex) if np.iscomplexobj(self.maps) else self.sampling.dtype

    @cached_property
    def _largest_gain(self) -> float:
        """The largest √Σ_c|S_c|² of any pixel."""
        require_finite(self.maps, "the coil maps")
        peak = float(np.abs(self._sets[:, 0]).max()) or 1.0  # so that no square leaves the range of single precision
        maps = self._sets if 1e-6 < peak < 1e6 else self._sets.astype(complex)
        energy = float(sum(squared_modulus(coil) for coil in maps.swapaxes(0, 1)).max())  # type: ignore[union-attr]
        for index in range(1, len(maps)):  # Gershgorin's bound, which is tight for orthogonal sets
            energy += sum(float(np.abs((maps[index].conj() * other).sum(0)).max()) for other in maps[:index])
        return 1.0 if abs(energy - 1) < _ROUNDING else energy**0.5

    def _combine(self, coil_images: Callable[[int], Array]) -> Array:
        """Σ_c conj(S_c) · coil_images(c)."""

        def through_map(coil: int) -> Array:
            images = coil_images(coil)
            own = self._maps.like(images)[:, coil].conj()
            return own[:, *[None] * (images.ndim - own.ndim + 1)] * images

        total = through_map(0)
        for coil in range(1, self.detector_count):
            total += through_map(coil)
        return total.reshape(self.in_shape)

    @cached_property
    def _fused(self) -> Callable[[Array], Array] | None:
        if self._sets.ndim != 4 or self.sampling.transfer_axes != (-2, -1):
            return None
        phases, weights = self.sampling.segmented_normal or (None, self.sampling.transfer_function)
        return None if weights is None else _FusedNormal(self._maps, weights, phases)


class _FusedNormal:
    """AᴴA of 2-D SENSE on (set, contrast, y, x), in single precision. The kernel takes time segments as contrasts."""

    def __init__(self, maps: Constant, weights: Array, phases: Array | None) -> None:
        self._maps, self._weights = maps, Constant(weights.reshape(-1, *weights.shape[-2:]))
        self._phases = None if phases is None else Constant(phases[:, None])

    def __call__(self, x: Array) -> Array:
        kernel = plain.SenseNormal(self._maps.like(x), self._weights.like(x)) if is_tensor(x) else self._kernel
        if self._phases is None:
            return kernel(x)
        segments = self._phases.like(x) * x[:, None]
        convolved = kernel(segments.reshape(len(x), -1, *x.shape[-2:]))
        return (self._phases.like(x).conj() * convolved.reshape(segments.shape)).sum(1)

    @cached_property
    def _kernel(self) -> Callable[[Array], Array]:
        maps, weights = self._maps.array, self._weights.array
        if len(weights) > 1 or weights.shape[1:] == maps.shape[2:] or maps.shape[1] == 1:
            return normal_operator(maps, weights)
        # One image on a padded grid is enough work for two threads, and each takes half of the coils.
        return partial(_sum_in_parallel, [normal_operator(half, weights) for half in np.array_split(maps, 2, 1)])


def _sum_in_parallel(terms: list[Callable[[Array], Array]], x: Array) -> Array:
    first, *others = _threads.in_parallel(lambda term: term(x), terms, len(terms))
    return sum(others, first)


class Sensitivities(Sense):
    """From an image to each coil's view of it, for `maps` of shape (coil, *image): `Sense` with nothing left out."""

    def __init__(self, maps: ArrayLike) -> None:
        maps = finite_copy(maps, "the coil maps")
        if maps.ndim < 2 or maps.size == 0:
            raise InputError(f"coil maps of shape {shape_text(maps.shape)} lack an axis. Give (coil, y, x).")
        super().__init__(Identity(maps.shape[1:]), maps, sets=False)


def _has_whole_images(maps: Array, sampling: Operator) -> bool:
    """Whether maps with one axis more than the sampling are (coil, *image), and not (set, coil, *grid)."""
    if maps.shape[1:] != tuple(sampling.in_shape):
        return maps.ndim < 4
    return maps.ndim < 4 or len(maps) > 2 or -len(sampling.in_shape) in sampling.transfer_axes
