"""The noise of one detector, which can fit any data and so leaves no residual to tell of it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array, inner, norm, on_device_of, to_numpy
from cs_imaging.methods.default.state import State

# If a step lets noise σ into a pixel and restores the share m of an image, the threshold is this multiple of σ/∛m:
# the less is measured, the more noise the Onsager term gathers.
NOISE_THRESHOLD = 1.27
# Noise is read in square tiles of this side. The image is blurred over a quarter of that to tell it from its details.
TILE = 6
# It is read in the tile at this quantile of flatness.
FLAT_QUANTILE = 0.15
# Up to this share of a bright pixel it is a photograph's own grain, and is kept.
GRAIN = 0.011
# Noise is white. If all details together are this many times as strong as the finest ones, they are texture.
MAX_SPECTRAL_SLOPE = 1.8
# The residual shows the noise if no image explains this share of it. Less may be left by unfinished iterations.
MIN_OUT_OF_RANGE = 0.1


@dataclass(frozen=True)
class NoiseGain:
    """What one step towards the data does with one detector's noise.

    Attributes:
        threshold: The threshold that removes what it lets through.
        restored: The share of an image that it restores.
    """

    threshold: float = 0.0
    restored: float = 0.0

    @classmethod
    def of(cls, state: State) -> NoiseGain:
        if not state.noise or state.coils > 1:
            return cls()
        seen = state.adjoint(_white_noise(state))
        passed = state.preconditioned(seen)
        restored = min(inner(seen, passed) / seen.size, 1.0)
        in_pixel = state.noise * norm(passed) / math.sqrt(seen.size)
        return cls(NOISE_THRESHOLD * in_pixel / math.cbrt(restored or 1), restored)


def from_out_of_range_residual(state: State) -> float | None:
    """The noise in what no image explains, or None if an image explains any data.

    Such are the frequencies that a blur stops, and the part of a real picture's spectrum that is not Hermitian.
    """

    def residual(y: Array) -> float:
        x = state.least_squares(state.adjoint(y))
        return norm(state.problem.A.forward(state.to_problem_units(x)) / state.measurement_scale - y)

    of_unit_noise = residual(_white_noise(state))
    if of_unit_noise**2 < MIN_OUT_OF_RANGE * state.problem.y.size:
        return None
    return residual(state.problem.y / state.measurement_scale) / of_unit_noise


def from_flat_regions(state: State, undersampling: float) -> float:
    """The noise in the finest details of the flattest regions, or 0 if they hold texture.

    Where all frequencies are undersampled alike, the picture's grain aliases, and grows by the `undersampling` factor.
    """
    from scipy import ndimage

    def blurred(image: Array) -> Array:
        return ndimage.gaussian_filter(image, TILE / 4, axes=(-2, -1))

    def descent(image: Array) -> Array:
        return to_numpy(state.descent(on_device_of(image, state.x))[0])

    if min((x := to_numpy(state.x)).shape[-2:]) < TILE + 2:
        return 0.0
    # Shot noise spares a black background, and clipping hides noise in it, so tiles count only if they have half
    # the brightness of a typical lit one.
    brightness = _tile_means(np.abs(x[..., 1:-1, 1:-1]))
    is_lit = 2 * brightness * brightness.sum() >= (brightness**2).sum()

    def flat_level(details: Array) -> float:
        return math.sqrt(np.quantile(_tile_means(np.abs(details) ** 2)[is_lit], FLAT_QUANTILE))

    def finest(image: Array) -> float:
        return flat_level(np.diff(np.diff(image, 2, axis=-1), 2, axis=-2))

    # Both hold all of the noise. The first holds the errors of the iterate too, and the second the image's edges.
    fitted, details = x + descent(x), descent(blurred(x))
    level = min(finest(fitted), finest(details))
    # Grain and texture belong to the image, so a blur weakens them and not the noise: they are compared in its units.
    white_image = state.normal(np.random.default_rng(1).standard_normal(x.shape).astype(x.dtype))
    in_image = level / (finest(white_image) or math.inf)
    all_details, of_white = (
        flat_level(each[..., 1:-1, 1:-1]) for each in (details, white_image - blurred(white_image))
    )
    # A snapshot's masks make every detail white, so there the slope tells nothing.
    is_white = state.problem.A.sums_channels or all_details < MAX_SPECTRAL_SLOPE * in_image * of_white
    if not is_white or in_image <= GRAIN * max(undersampling, 1):
        return 0.0
    return level / finest(state.adjoint(_white_noise(state))) * math.sqrt(1 - (GRAIN / in_image) ** 2)


def _white_noise(state: State) -> Array:
    """Measurements that are noise of size 1, the same in every run."""
    y = state.problem.y
    real, imaginary = np.random.default_rng(1).standard_normal((2, *y.shape))
    return ((real + 1j * imaginary) / math.sqrt(2) if np.iscomplexobj(y) else real).astype(y.dtype)


def _tile_means(values: Array) -> Array:
    rows, columns = (n // TILE for n in values.shape[-2:])
    return values[..., : rows * TILE, : columns * TILE].reshape(-1, rows, TILE, columns, TILE).mean((2, 4))
