"""What the centre of a trajectory tells: how far the object reaches, and the coils' k-space on a grid.

`points` is (point, axis), in cycles per pixel, and `values` is (coil, point).
"""

from __future__ import annotations

import math

import numpy as np

from cs_imaging._arrays import Array, Shape, norm, squared_modulus
from cs_imaging.coils import Calibration, centre_of
from cs_imaging.errors import InputError
from cs_imaging.operators import NonuniformFourier, PartialFourier, PerChannel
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


def weighted(points: Array, grid: Shape) -> NonuniformFourier:
    return NonuniformFourier(points, grid, NonuniformFourier(points, grid).density_weights())


def calibration(points: Array, values: Array, grid: Shape) -> Calibration:
    """Each coil's centre of k-space by least squares, where the samples determine it."""
    sampling, _, samples = _centre(points, values, grid)
    small, inner = sampling.in_shape, (slice(None), *[slice(_MARGIN, -_MARGIN)] * len(grid))
    everywhere = PerChannel(PartialFourier(np.ones(small, bool)), _PROBES)
    # Objects are rounder than their field of view, and trajectories count on it.
    radius = np.linalg.norm(np.indices(small).T / small - 0.5, axis=-1).T
    probes = np.random.default_rng(0).standard_normal((_PROBES, *small)) * (radius < 0.45)
    errors = everywhere(_fitted(sampling, PerChannel(sampling, _PROBES)(probes)) - probes).reshape(probes.shape)
    known = squared_modulus(errors[inner]).mean(0) < _LARGEST_ERROR**2 * np.mean(probes**2)
    centre = PerChannel(everywhere.operators[0], len(samples))(_fitted(sampling, samples)).reshape(-1, *small)
    return Calibration((centre[inner] * known)[None], known[None])


def field_of_view(points: Array, values: Array, grid: Shape) -> Shape:
    """`grid`, or a larger one if the object reaches beyond it: what lies outside would be fitted as streaks."""
    sampling, offsets, samples = _centre(points, values, grid)
    samples = np.linalg.eigh(samples @ samples.conj().T)[1][:, -_JUDGING_COILS:].conj().T @ samples
    small = np.array(sampling.in_shape)

    def unexplained(shape: Array) -> float:
        wider = NonuniformFourier(offsets / small, tuple(shape), sampling.weights)
        return norm(PerChannel(wider, len(samples))(_fitted(wider, samples)) - samples) / (norm(samples) or 1)

    shape, share = small, unexplained(small)
    while share > _UNEXPLAINED / (1 if shape is small else 3):
        wider = [shape + step for step in np.diag(small // 4) if all(shape + step <= _WIDEST * small)]
        shares = [unexplained(each) for each in wider]
        if min(shares, default=share) > _WORTHWHILE * share:
            break
        shape, share = wider[np.argmin(shares)], min(shares)
    growth = (shape / small).tolist()
    return tuple(n if factor == 1 else 8 * math.ceil(n * factor / 8) for n, factor in zip(grid, growth, strict=True))


def _centre(points: Array, values: Array, grid: Shape) -> tuple[NonuniformFourier, Array, Array]:
    """The operator from a coarse image to the central samples, their places in samples, and their weighted values."""
    small = tuple(n + 2 * _MARGIN for n in centre_of(np.broadcast_to(0, grid), len(grid)).shape)
    offsets = points * np.array(grid, float)
    near = np.abs(offsets / small).max(1) < 0.5
    if not near.any():
        raise InputError("the trajectory misses the centre of k-space. Check --units and --matrix.")
    sampling = weighted(offsets[near] / small, small)
    return sampling, offsets[near], values[:, near] / (norm(values) or 1) * np.sqrt(sampling.weights)


def _fitted(sampling: NonuniformFourier, samples: Array) -> Array:
    each = PerChannel(sampling, len(samples))
    return conjugate_gradients(each.normal, each.adjoint(samples), tol=1e-4, max_iter=_ITERATIONS)
