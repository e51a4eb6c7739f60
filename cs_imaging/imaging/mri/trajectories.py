"""The NUFFT of a trajectory, and what its centre tells: the ACS on a grid, and how far the object reaches.

`points` is (point, axis), in cycles per pixel, and `values` is (coil, point).
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from cs_imaging._arrays import Array, Shape, norm, squared_modulus
from cs_imaging.coils import Calibration, centre_of, to_kspace
from cs_imaging.errors import InputError
from cs_imaging.operators import NonuniformFourier, Operator, PerChannel
from cs_imaging.solvers.least_squares import conjugate_gradients

# The centre is gridded with this many more samples on each side than the ACS needs, since the fit is poor at its edge.
_GRIDDING_MARGIN = 4
_GRIDDING_ITERATIONS = 25
# Random test images show which positions of the ACS the trajectory determines: those with at most this relative error.
_MAX_GRIDDING_ERROR = 0.35
_TEST_IMAGES = 4
# Above this relative residual, the object may reach beyond the field of view. Delays and off-resonance leave less.
_MAX_RESIDUAL = 0.12
# The field of view then grows by a quarter at a time, while new residual / old residual stays below this.
_MAX_RESIDUAL_RATIO = 0.9
_MAX_FOV_FACTOR = 2
# Virtual coils that are enough to judge a trajectory by.
_JUDGING_COILS = 4
# Two contrasts are alike if their samples at k = 0 differ by at most this fraction.
_MAX_CONTRAST_CHANGE = 0.15
# A slice needs up to three operators, and two slices may be at work at once.
_CACHED_OPERATORS = 6

Built = TypeVar("Built")


class OperatorCache:
    """The operators that were built last. Slices and planes mostly share their trajectory or mask."""

    def __init__(self) -> None:
        self._entries: deque[tuple[Any, list[Array], Any]] = deque(maxlen=_CACHED_OPERATORS)

    def get(self, build: Callable[[list[Array], Shape], Built], arrays: list[Array], grid: Shape) -> Built:
        """`build(arrays, grid)`, or its earlier result for equal arguments."""
        key = build, grid, len(arrays)
        for earlier_key, earlier_arrays, built in self._entries.copy():
            if earlier_key == key and all(map(np.array_equal, earlier_arrays, arrays)):
                return built
        built = build(arrays, grid)
        self._entries.append((key, arrays, built))
        return built


def nufft_by_contrast(points: list[Array], grid: Shape) -> Operator:
    """The density-weighted NUFFT of each contrast's points. Contrasts with equal points share one."""
    operators: list[NonuniformFourier] = []
    for own in points:
        earlier = (nufft for nufft, other in zip(operators, points, strict=False) if np.array_equal(own, other))
        operators.append(next(earlier, None) or _weighted_nufft(own, grid))
    return PerChannel(operators)


def gridded_acs(points: Array, values: Array, grid: Shape, cache: OperatorCache) -> Calibration:
    """Each coil's centre of k-space by least squares, where the samples determine it."""
    images, _ = coarse_images(points, values, grid, cache)
    determined = cache.get(_Centre.of, [points], grid).determined
    return Calibration((_kspace_without_margin(images) * determined)[None], determined[None])


def coarse_images(points: Array, values: Array, grid: Shape, cache: OperatorCache) -> tuple[Array, NonuniformFourier]:
    """Each coil's image of least squares from the central points, and the density-weighted NUFFT to those."""
    centre = cache.get(_Centre.of, [points], grid)
    return _least_squares(centre.nufft, centre.weighted(values)), centre.nufft


def field_of_view(points: Array, values: Array, grid: Shape, cache: OperatorCache) -> tuple[Shape, float]:
    """`grid`, or a larger one if the object reaches beyond it, and ‖Ax − y‖/‖y‖ of the central samples on it."""
    centre = cache.get(_Centre.of, [points], grid)
    samples = compressed(centre.weighted(values))
    coarse = np.array(centre.nufft.in_shape)

    def residual_on(shape: Array) -> float:
        nufft = NonuniformFourier(centre.points, tuple(shape), centre.nufft.weights)
        return norm(PerChannel(nufft, len(samples))(_least_squares(nufft, samples)) - samples) / (norm(samples) or 1)

    shape, residual, goal = coarse, residual_on(coarse), _MAX_RESIDUAL
    while residual > goal:
        wider = [shape + step for step in np.diag(coarse // 4) if all(shape + step <= _MAX_FOV_FACTOR * coarse)]
        residuals = [residual_on(each) for each in wider]
        if min(residuals, default=residual) > _MAX_RESIDUAL_RATIO * residual:
            break
        # The object does reach beyond the field, so go on until the residual is clearly small.
        shape, residual, goal = wider[np.argmin(residuals)], min(residuals), _MAX_RESIDUAL / 3
    growth = zip(grid, (shape / coarse).tolist(), strict=True)
    return tuple(n if factor == 1 else 8 * math.ceil(n * factor / 8) for n, factor in growth), residual


def compressed(values: Array) -> Array:
    """The values of the few strongest virtual coils, scaled to a norm of about 1."""
    values = values / (norm(values) or 1)
    return np.linalg.eigh(values @ values.conj().T)[1][:, -_JUDGING_COILS:].conj().T @ values


def alike_contrasts(trajectory: Array, samples: Array) -> Array:
    """The strongest of the contrasts, and those that agree with it at the centre of k-space, as frames of a cine do."""
    centres = samples[np.arange(len(samples)), :, np.abs(trajectory).sum(-1).argmin(1)].astype(complex)
    strongest = centres[np.argmax([norm(contrast) for contrast in samples])]
    return np.flatnonzero(np.linalg.norm(centres - strongest, axis=1) <= _MAX_CONTRAST_CHANGE * norm(strongest))


@dataclass(frozen=True, eq=False)
class _Centre:
    """The part of a trajectory that a coarse image explains.

    Attributes:
        is_central: A flag for each of the trajectory's points.
        points: The central ones, in cycles per coarse pixel.
        nufft: From the coarse image to them.
    """

    is_central: Array
    points: Array
    nufft: NonuniformFourier

    @classmethod
    def of(cls, trajectories: list[Array], grid: Shape) -> _Centre:
        coarse = tuple(n + 2 * _GRIDDING_MARGIN for n in centre_of(np.broadcast_to(0, grid), len(grid)).shape)
        points = trajectories[0] * np.array(grid, float) / coarse
        is_central = np.abs(points).max(1) < 0.5
        if len(points) and not is_central.any():
            raise InputError("the trajectory misses the centre of k-space. Check --units and --matrix.")
        return cls(is_central, points[is_central], _weighted_nufft(points[is_central], coarse))

    def weighted(self, values: Array) -> Array:
        return (values[:, self.is_central] / (norm(values) or 1) * np.sqrt(self.nufft.weights)).astype(np.complex64)

    @cached_property
    def determined(self) -> Array:
        """A flag for each position of the ACS: whether these points determine it."""
        coarse = self.nufft.in_shape
        # Objects are rounder than their field of view, and trajectories count on it.
        inside = np.linalg.norm(np.indices(coarse).T / coarse - 0.5, axis=-1).T < 0.45
        images = (np.random.default_rng(0).standard_normal((_TEST_IMAGES, *coarse)) * inside).astype(np.float32)
        errors = _least_squares(self.nufft, PerChannel(self.nufft, _TEST_IMAGES)(images)) - images
        return squared_modulus(_kspace_without_margin(errors)).mean(0) < _MAX_GRIDDING_ERROR**2 * np.mean(images**2)


def _weighted_nufft(points: Array, grid: Shape) -> NonuniformFourier:
    return NonuniformFourier(points, grid, NonuniformFourier(points, grid).density_weights())


def _least_squares(nufft: NonuniformFourier, samples: Array) -> Array:
    images = PerChannel(nufft, len(samples)).adjoint(samples)
    return conjugate_gradients(nufft.normal, images, tol=1e-4, max_iter=_GRIDDING_ITERATIONS)


def _kspace_without_margin(images: Array) -> Array:
    return to_kspace(images, images.ndim - 1)[:, *[slice(_GRIDDING_MARGIN, -_GRIDDING_MARGIN)] * (images.ndim - 1)]
