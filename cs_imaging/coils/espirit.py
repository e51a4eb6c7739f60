"""Coil maps by ESPIRiT (Uecker et al., 2014), without an eigendecomposition for each pixel."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cs_imaging._arrays import Array, Shape, norm, squared_modulus

# The side of a k-space kernel, for a slice and for a volume. Wider follows faster changes, and needs more lines.
KERNEL = {2: 6, 3: 4}
# The side of the centre of k-space that is searched for fully sampled kernels.
CENTRE = {2: 24, 3: 20}
# Singular values above this share of the largest are signal. Lower trusts more of the noise.
_SIGNAL = 0.02
# Maps are found on a grid this fine, and interpolated.
_COARSE = {2: 48, 3: 24}
_POWER_ITERATIONS = 30


def centre_of(array: Array, dimensions: int) -> Array:
    """The part of centred k-space that calibration looks at."""
    side = CENTRE[dimensions]
    cut = (slice(max(n // 2 - side // 2, 0), n // 2 + side // 2) for n in array.shape[-dimensions:])
    return array[(..., *cut)]


def espirit(centre: Array, mask: Array, grid: Shape) -> Array:
    """Maps (set, coil, *grid) of unit norm, from `centre` (contrast, coil, …) and its `mask` (contrast, …)."""
    centre = (centre / (norm(centre) or 1)).astype(np.complex64)
    kernel = tuple(min(KERNEL[len(grid)], n) for n in mask.shape[1:])
    rows = _calibration_matrix(centre, mask, kernel)
    coarse = tuple(min(_COARSE[len(grid)], n) for n in grid)
    gram = _pixel_operators(_signal_projector(rows), kernel, coarse)
    coil_rows = np.moveaxis(centre, 1, 0).reshape(centre.shape[1], -1)
    principal = np.linalg.eigh(coil_rows @ coil_rows.conj().T)[1][:, -1]
    vectors = _unit(np.einsum("ijp,j->ip", gram, principal))
    for _ in range(_POWER_ITERATIONS):
        vectors = _unit((gram * vectors).sum(1))
    vectors *= np.exp(-1j * np.angle(principal.conj() @ vectors))
    return _unit(_interpolate(vectors.reshape(-1, *coarse), grid))[None]


def _calibration_matrix(centre: Array, mask: Array, kernel: Shape) -> Array:
    """A row (coil, *kernel) for each place at which the kernel is fully sampled."""
    space = tuple(range(-len(kernel), 0))
    whole = sliding_window_view(mask, kernel, space).all(space)
    windows = np.moveaxis(sliding_window_view(centre, kernel, space), 1, -len(kernel) - 1)
    return windows[whole].reshape(-1, centre.shape[1] * math.prod(kernel))


def _signal_projector(rows: Array) -> Array:
    energies, vectors = np.linalg.eigh(rows.T @ rows.conj())
    signal = vectors[:, energies > _SIGNAL**2 * energies[-1]]
    return signal @ signal.conj().T


def _pixel_operators(projector: Array, kernel: Shape, coarse: Shape) -> Array:
    """For each pixel, the matrix (coil, coil, pixel) that has its sensitivities as an eigenvector of eigenvalue 1."""
    coils, dimensions = len(projector) // math.prod(kernel), len(kernel)
    blocks = np.moveaxis(projector.reshape(2 * (coils, *kernel)), dimensions + 1, 1)
    correlation = np.zeros((coils, coils, *(2 * k - 1 for k in kernel)), np.complex64)
    for place in np.ndindex(kernel):
        shifted = (slice(k - 1 - p, 2 * k - 1 - p) for k, p in zip(kernel, place, strict=True))
        correlation[(..., *shifted)] += blocks[(..., *place)]
    for k, n in zip(kernel, coarse, strict=True):
        waves = np.exp(2j * np.pi * np.outer(np.arange(1 - k, k), np.arange(n) - n // 2) / n) / k
        correlation = np.tensordot(correlation, waves.astype(np.complex64), (2, 0))
    return correlation.reshape(coils, coils, -1)


def _interpolate(maps: Array, grid: Shape) -> Array:
    """Periodic cubic interpolation (Keys, 1981) of (coil, …), which keeps the centre at index n // 2."""
    for n in grid:
        m = maps.shape[1]
        offsets = (np.arange(n) - n // 2) * m / n - (np.arange(m) - m // 2)[:, None]
        d = np.abs((offsets + m / 2) % m - m / 2)
        weights = np.where(d < 1, (1.5 * d - 2.5) * d * d + 1, np.where(d < 2, ((2.5 - 0.5 * d) * d - 4) * d + 2, 0))
        maps = np.tensordot(maps, weights.astype(np.complex64), (1, 0))
    return maps


def _unit(vectors: Array) -> Array:
    vectors *= 1 / np.sqrt(squared_modulus(vectors).sum(0) + np.float32(1e-30))
    return vectors
