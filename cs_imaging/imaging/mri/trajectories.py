"""What the centre of a trajectory tells: how far the object reaches, and the coils' k-space on a grid.

`points` is (point, axis), in cycles per pixel, and `values` is (coil, point).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from cs_imaging._arrays import Array, Shape, norm, squared_modulus
from cs_imaging.coils import Calibration, centre_of
from cs_imaging.errors import InputError
from cs_imaging.operators import NonuniformFourier, PerChannel
from cs_imaging.solvers.least_squares import conjugate_gradients

# The centre is fitted on a grid this much wider than calibration needs, since the fit is poor at its edge.
_MARGIN = 4
_ITERATIONS = 25
# A place on the grid counts as sampled if the fit recovers random test images there to within this error.
_PROBES, _LARGEST_ERROR = 4, 0.35
# If an image of the size asked for leaves more than this share of the centre unexplained, the object may reach beyond
# it. Gradient delays and off-resonance leave up to about as much.
_UNEXPLAINED = 0.12
# The field then grows in steps of a quarter, up to twice its size, while a step cuts that share by this factor.
_WORTHWHILE = 0.9
_WIDEST = 2
# This many virtual coils are enough to judge by.
_JUDGING_COILS = 4
# Contrasts are alike if their samples at the centre of k-space differ by less than this share.
_ALIKE = 0.15


@dataclass(frozen=True, eq=False)
class _Paths:
    """The points of each contrast, as the key of a cache: slices and planes mostly share theirs."""

    points: tuple[Array, ...]

    def __hash__(self) -> int:
        return hash(tuple(map(len, self.points)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Paths) and all(map(np.array_equal, self.points, other.points))


def weighted(points: Array, grid: Shape) -> NonuniformFourier:
    return NonuniformFourier(points, grid, NonuniformFourier(points, grid).density_weights())


def sampling(points: list[Array], grid: Shape) -> PerChannel:
    """The weighted operator of each contrast."""
    return _sampling(_Paths(tuple(points)), grid)


def forget() -> None:
    """Free the operators that were kept for further slices."""
    _sampling.cache_clear()
    _centre.cache_clear()


def calibration(points: Array, values: Array, grid: Shape) -> Calibration:
    """Each coil's centre of k-space by least squares, where the samples determine it."""
    centre = _centre(_Paths((points,)), grid)
    spectra = _inner_spectra(_fitted(centre.sampling, centre.samples(values)))
    return Calibration((spectra * centre.known)[None], centre.known[None])


def field_of_view(points: Array, values: Array, grid: Shape) -> tuple[Shape, float]:
    """`grid`, or a larger one if the object reaches beyond it, and the share of the centre that stays unexplained.

    What lies outside the field would be fitted as streaks.
    """
    centre = _centre(_Paths((points,)), grid)
    samples = strongest_coils(centre.samples(values), _JUDGING_COILS)
    small = np.array(centre.sampling.in_shape)

    def unexplained(shape: Array) -> float:
        wider = NonuniformFourier(centre.places, tuple(shape), centre.sampling.weights)
        return norm(PerChannel(wider, len(samples))(_fitted(wider, samples)) - samples) / (norm(samples) or 1)

    shape, share = small, unexplained(small)
    while share > _UNEXPLAINED / (1 if shape is small else 3):
        wider = [shape + step for step in np.diag(small // 4) if all(shape + step <= _WIDEST * small)]
        shares = [unexplained(each) for each in wider]
        if min(shares, default=share) > _WORTHWHILE * share:
            break
        shape, share = wider[np.argmin(shares)], min(shares)
    growth = zip(grid, (shape / small).tolist(), strict=True)
    return tuple(n if factor == 1 else 8 * math.ceil(n * factor / 8) for n, factor in growth), share


def strongest_coils(values: Array, count: int) -> Array:
    """The values of this many virtual coils, scaled to a norm of about 1."""
    values = values / (norm(values) or 1)
    return np.linalg.eigh(values @ values.conj().T)[1][:, -count:].conj().T @ values


def alike_contrasts(trajectory: Array, samples: Array) -> Array:
    """The strongest of the contrasts, and those that agree with it at the centre of k-space, as frames of a cine do."""
    centres = samples[np.arange(len(samples)), :, np.abs(trajectory).sum(-1).argmin(1)].astype(complex)
    strongest = centres[np.argmax([norm(contrast) for contrast in samples])]
    return np.flatnonzero(np.linalg.norm(centres - strongest, axis=1) <= _ALIKE * norm(strongest))


@lru_cache(maxsize=2)
def _sampling(paths: _Paths, grid: Shape) -> PerChannel:
    operators: list[NonuniformFourier] = []
    for own in paths.points:
        earlier = (each for each, points in zip(operators, paths.points, strict=False) if np.array_equal(own, points))
        operators.append(next(earlier, None) or weighted(own, grid))
    return PerChannel(operators)


@dataclass(frozen=True, eq=False)
class _Centre:
    """The points `near` the centre, their `places` for a coarse image, and the operator from that image to them."""

    near: Array
    places: Array
    sampling: NonuniformFourier

    def samples(self, values: Array) -> Array:
        return (values[:, self.near] / (norm(values) or 1) * np.sqrt(self.sampling.weights)).astype(np.complex64)

    @cached_property
    def known(self) -> Array:
        """The places on the grid that these points determine."""
        small = self.sampling.in_shape
        # Objects are rounder than their field of view, and trajectories count on it.
        radius = np.linalg.norm(np.indices(small).T / small - 0.5, axis=-1).T
        probes = (np.random.default_rng(0).standard_normal((_PROBES, *small)) * (radius < 0.45)).astype(np.float32)
        errors = _inner_spectra(_fitted(self.sampling, PerChannel(self.sampling, _PROBES)(probes)) - probes)
        return squared_modulus(errors).mean(0) < _LARGEST_ERROR**2 * np.mean(probes**2)


@lru_cache(maxsize=4)
def _centre(paths: _Paths, grid: Shape) -> _Centre:
    small = tuple(n + 2 * _MARGIN for n in centre_of(np.broadcast_to(0, grid), len(grid)).shape)
    places = paths.points[0] * np.array(grid, float) / small
    near = np.abs(places).max(1) < 0.5
    if not near.any():
        raise InputError("the trajectory misses the centre of k-space. Check --units and --matrix.")
    return _Centre(near, places[near], weighted(places[near], small))


def _fitted(sampling: NonuniformFourier, samples: Array) -> Array:
    images = PerChannel(sampling, len(samples)).adjoint(samples)
    return conjugate_gradients(sampling.normal, images, tol=1e-4, max_iter=_ITERATIONS)


def _inner_spectra(images: Array) -> Array:
    axes = tuple(range(1, images.ndim))
    spectra = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(images, axes), axes=axes, norm="ortho"), axes)
    return spectra[:, *[slice(_MARGIN, -_MARGIN)] * len(axes)]
