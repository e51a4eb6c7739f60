"""The noise of a scan, estimated from its own samples, and its removal from the combined image."""

from __future__ import annotations

import math
from numbers import Real

import numpy as np

from cs_imaging._arrays import Array, divided, norm, squared_modulus
from cs_imaging.errors import InputError
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.operators.rotation import smooth_phase
from cs_imaging.regularisers.patches import SimilarPatches

# Noise is read from this fraction of the samples, those farthest from the centre of k-space.
_OUTER_FRACTION = 0.15
# The estimate is this quantile over the contrasts, since edges add least to the weak ones.
_WEAK_CONTRASTS = 0.1
# Patches of 4×4 in groups of 32. Other sizes come within 0.1 dB.
_PATCH, _MEMBERS = 4, 32
# The result is the mean over this many grids of reference patches.
_GRIDS = 4
# The weight of the estimate from the part that is in phase. More gains where the phase is rough, and loses elsewhere.
_IN_PHASE_WEIGHT = 0.7


def check_noise_options(noise: object, denoise: object) -> None:
    if not (noise is None or (isinstance(noise, Real) and 0 <= float(noise) < math.inf)):
        raise InputError(f"the noise is a standard deviation, so it cannot be {noise!r}. Give 0 or more.")
    if denoise not in (True, False):
        raise InputError(f"denoise cannot be {denoise!r}. Give True, and the noise's size as `noise` if you know it.")


def coil_noise(acquisition: Acquisition) -> Array:
    """The standard deviation of one sample in each coil.

    The image of the outer samples alone holds noise and a few edges, which its median ignores (Donoho and Johnstone,
    1994). White noise of size 1 goes the same way, and gives the scale for any mask or trajectory.
    """
    sampling, sampled = acquisition.sampling, acquisition.sampled
    if not sampled.any():
        return np.zeros(acquisition.samples.shape[1])
    if acquisition.trajectory is None:
        squares = sum(np.ix_(*((np.arange(n, dtype=np.float32) / n - 0.5) ** 2 for n in acquisition.grid)))
    else:
        squares = (acquisition.trajectory**2).sum(-1)
    squares = np.broadcast_to(squares, sampled.shape)[sampled].reshape(sampling.out_shape)
    is_outer = squares >= np.quantile(squares, 1 - _OUTER_FRACTION)
    has_outer = np.zeros_like(sampled)
    has_outer[sampled] = is_outer.ravel()
    contrasts = has_outer.reshape(len(sampled), -1).any(1)

    def medians(values: Array) -> Array:
        return np.median(np.abs(sampling.adjoint(values * is_outer)[contrasts]).reshape(contrasts.sum(), -1), axis=1)

    white = np.random.default_rng(0).standard_normal((*is_outer.shape, 2), np.float32).view(np.complex64)[..., 0]
    weights = 1 if sampling.sample_weights is None else sampling.sample_weights.reshape(white.shape)
    levels = np.array([medians(coil) for coil in acquisition.measurements]) / medians(white * np.sqrt(weights / 2))
    return np.quantile(levels, _WEAK_CONTRASTS, axis=1)


def pixel_noise(acquisition: Acquisition) -> float:
    """The standard deviation of a pixel of the linearly combined image, with no allowance for the g-factor."""
    noise, weights = acquisition.noise, acquisition.sampling.sample_weights
    if noise is None:
        noise = norm(by_coil := coil_noise(acquisition)) / math.sqrt(len(by_coil))
    return noise * (math.sqrt(weights.mean()) if weights is not None and weights.size else 1)


def denoised(image: Array, noise: float) -> Array:
    """A real or complex image (contrast, *grid) without white noise of this standard deviation."""
    if not (noise and (scale := float(np.percentile(np.abs(image), 99)))):
        return image
    if not np.iscomplexobj(image):
        return _shrunk(divided(image, scale).astype(np.float32), noise / scale).astype(image.dtype) * scale
    unit, sigma = divided(image, scale).astype(np.complex64), noise / scale / math.sqrt(2)
    phase = smooth_phase(unit[None])[0]
    first = _shrunk(unit * phase.conj(), sigma) * phase
    # Where the phase is rough, as in the fat of a gradient echo, complex patches are not alike, and magnitudes are.
    # The part of the image that is in phase with the first estimate is a magnitude with less noise floor.
    phase = np.exp(1j * np.angle(first))
    second = _shrunk((unit * phase.conj()).real, sigma) * phase
    # In the background that phase follows the noise, so a floor would remain.
    weight = _IN_PHASE_WEIGHT * np.minimum(squared_modulus(second) / (2 * sigma) ** 2, 1)
    return (first + weight * (second - first)).astype(image.dtype) * scale


def _shrunk(image: Array, sigma: float) -> Array:
    """Patches are matched in a first estimate, where noise misleads less. `sigma` is that of each real part."""
    patches = SimilarPatches(_PATCH, _MEMBERS)
    patches.adapt(image)
    patches.adapt(estimate := patches.prox(image, sigma))
    patches.prox(estimate, sigma)  # The first image after `adapt` is the one in which patches are matched.
    return np.mean([patches.prox(image, sigma) for _ in range(_GRIDS)], axis=0)
