"""Coil maps by ESPIRiT (Uecker et al., 2014), without an eigendecomposition for each pixel."""

import math

import numpy as np

from cs_imaging._arrays import Array, Shape, divided, squared_modulus

# Maps are found on a grid this fine, for a slice and for a volume, and interpolated.
_COARSE_GRID = {2: 32, 3: 20}
_POWER_ITERATIONS = 10
# The width in samples of the Gaussian window of the blurred coil images that the power iteration starts from.
_WINDOW_WIDTH = 4
# The second set of maps fades in between these eigenvalues. Lower lets more noise through; higher leaves more fold.
_SECOND_SET_EIGENVALUES = (0.85, 0.95)
# A second set is worth its cost if it is fully there in this fraction of the pixels that hold signal.
_MIN_FOLDED_FRACTION = 0.005
# A pixel holds signal if it has this fraction of the brightest one's energy, with a window twice as wide. Any more
# blurred, an object that is only near both edges would seem to reach them.
_MIN_SIGNAL_ENERGY = 0.005
# Cropped maps fade out between these eigenvalues. Higher cuts faint tissue off.
_CROP_EIGENVALUES = (0.75, 0.85)


def espirit(projector: Array, centre: Array, kernel: Shape, grid: Shape, crop: bool = False) -> Array:
    """Maps (set, coil, *grid), in the phase of the first coil. There are two sets if the object folds over.

    Args:
        projector: Onto the signal in a window (coil, *kernel) of k-space.
        centre: (coil, …), the centre of k-space.
        kernel: The size of the window.
        grid: The size of the image.
        crop: Make them zero where there is no object.
    """
    coarse = tuple(min(_COARSE_GRID[len(grid)], n) for n in grid)
    operators = _pixel_operators(projector, kernel, coarse)
    first, eigenvalues = _dominant(operators, _blurred_images(centre, coarse, _WINDOW_WIDTH) + np.float32(1e-9))
    maps = _unit(_interpolate(_in_phase(first, first[0]).reshape(-1, *coarse), grid))[None]
    if crop:
        maps *= _ramp(_interpolate(eigenvalues.reshape(1, *coarse), grid).real, *_CROP_EIGENVALUES)

    rest = operators - first[:, None] * (first.conj()[:, None] * operators).sum(0)
    energy = squared_modulus(_blurred_images(centre, coarse, 2 * _WINDOW_WIDTH)).sum(0)
    holds_signal = energy >= _MIN_SIGNAL_ENERGY * energy.max()

    def folds(eigenvalues: Array) -> bool:
        return bool(np.mean(eigenvalues[holds_signal] > _SECOND_SET_EIGENVALUES[1]) >= _MIN_FOLDED_FRACTION)

    if not folds(np.sqrt(squared_modulus(rest).sum((0, 1)))):  # which no eigenvalue exceeds
        return maps
    second, eigenvalues = _dominant(rest, np.roll(first, 1, 0).conj() + np.float32(0.1))
    if not folds(eigenvalues):
        return maps
    weight = _ramp(eigenvalues, *_SECOND_SET_EIGENVALUES)
    common = np.linalg.eigh((second * weight) @ second.conj().T)[1][:, -1]
    fine = _interpolate(_in_phase(second, common.conj() @ second).reshape(-1, *coarse), grid)
    maps = orthonormal(np.stack([maps[0], fine]))
    maps[1] *= np.clip(_interpolate(weight.reshape(1, *coarse), grid).real, 0, 1)
    return maps


def orthonormal(maps: Array) -> Array:
    """A copy of (set, coil, *grid) whose sets are orthonormal at each pixel. Zeros stay zeros."""
    maps = divided(maps, float(np.abs(maps).max()) or 1)
    for index, vectors in enumerate(maps):
        for earlier in maps[:index]:
            vectors -= earlier * (earlier.conj() * vectors).sum(0)
        if index:  # what is left of a repeated set is rounding
            vectors *= squared_modulus(vectors).sum(0) > 1e-9
        _unit(vectors)
    return maps


def _pixel_operators(projector: Array, kernel: Shape, coarse: Shape) -> Array:
    """For each pixel, the matrix (coil, coil, pixel) that has its sensitivities as an eigenvector of eigenvalue 1."""
    coils, dimensions = len(projector) // math.prod(kernel), len(kernel)
    blocks = np.moveaxis(projector.reshape(2 * (coils, *kernel)), dimensions + 1, 1)
    correlation: Array = np.zeros((coils, coils, *(2 * k - 1 for k in kernel)), np.complex64)
    for place in np.ndindex(kernel):
        shifted = (slice(k - 1 - p, 2 * k - 1 - p) for k, p in zip(kernel, place, strict=True))
        correlation[:, :, *shifted] += blocks[(..., *place)]
    for k, n in zip(kernel, coarse, strict=True):
        correlation = np.tensordot(correlation, _waves(np.arange(1 - k, k), n) / k, (2, 0))
    return correlation.reshape(coils, coils, -1)


def _blurred_images(centre: Array, coarse: Shape, window_width: float) -> Array:
    for n in coarse:
        frequencies = np.arange(centre.shape[1]) - centre.shape[1] // 2
        window = np.exp(-0.5 * (frequencies / window_width) ** 2).astype(np.float32)
        centre = np.tensordot(centre, _waves(frequencies, n) * window[:, None], (1, 0))
    return centre.reshape(len(centre), -1)


def _waves(frequencies: Array, n: int) -> Array:
    return np.exp(2j * np.pi * np.outer(frequencies, np.arange(n) - n // 2) / n).astype(np.complex64)


def _dominant(operators: Array, vectors: Array) -> tuple[Array, Array]:
    """Each pixel's first eigenvector and eigenvalue. Where two eigenvalues tie, a smooth start stays smooth."""
    for _ in range(_POWER_ITERATIONS):
        vectors = (operators * _unit(vectors)).sum(1)
    eigenvalues = np.sqrt(squared_modulus(vectors).sum(0))
    return _unit(vectors), eigenvalues


def _ramp(values: Array, low: float, high: float) -> Array:
    return np.clip((values - low) / (high - low), 0, 1)


def _in_phase(vectors: Array, reference: Array) -> Array:
    return vectors * np.exp(-1j * np.angle(reference))


def _interpolate(maps: Array, grid: Shape) -> Array:
    """Periodic cubic interpolation (Keys, 1981) of (coil, …), which keeps the centre at index n // 2."""
    for axis, n in reversed(list(enumerate(grid, 1))):
        m = maps.shape[axis]
        offsets = (np.arange(n) - n // 2) * m / n - (np.arange(m) - m // 2)[:, None]
        d = np.abs((offsets + m / 2) % m - m / 2)
        weights = np.where(d < 1, (1.5 * d - 2.5) * d * d + 1, np.where(d < 2, ((2.5 - 0.5 * d) * d - 4) * d + 2, 0))
        parts = np.ascontiguousarray(maps, np.complex64).reshape(math.prod(maps.shape[:axis]), m, -1).view(np.float32)
        finer = (*maps.shape[:axis], n, *maps.shape[axis + 1 :])
        maps = (weights.T.astype(np.float32) @ parts).view(np.complex64).reshape(finer)
    return maps


def _unit(vectors: Array) -> Array:
    vectors *= 1 / np.sqrt(squared_modulus(vectors).sum(0) + np.float32(1e-36))
    return vectors
