"""Coils that are dead, or far noisier than the others, as the outer samples of k-space show.

Whitening alone would mend the solution, and not the root sum of squares, to which each coil adds its whole noise. So a
bad coil's samples are scaled down, and the noise covariance says by how much, so that the solver still uses them.
"""

import math
from dataclasses import replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, squared_modulus
from cs_imaging.coils import mix
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.corrections.lines import strongest_contrast

# The innermost and the outermost of the samples that are looked at. A level from 256 has a standard error of 9%.
_JUDGED_SAMPLES = 256
# A coil is noisy above this multiple of the median coil's variance. The coils of a sound array stay within 4.
_MAX_VARIANCE_RATIO = 6
# Its SNR must be this much lower too, in energy. Otherwise its gain is higher, or its outer samples hold signal.
_MIN_SNR_LOSS = 3
# A coil is dead if its centre has under this multiple of its noise's energy, where a live one has the second multiple.
_DEAD_RATIO = 1.6
_LIVE_RATIO = 10
# A dead coil is scaled by this, which leaves it a thousandth of its energy.
_DEAD_WEIGHT = 0.03


def with_bad_coils_weighted(acquisition: Acquisition) -> Acquisition:
    if acquisition.samples.shape[1] == 1 or (energies := _energies(acquisition)) is None:
        return acquisition
    centre, noise, outer = energies
    is_live = (centre > _LIVE_RATIO * noise) & (noise > 0)
    if not is_live.any():
        return acquisition
    # The lower median, so that one good coil of two sets the standard.
    typical = np.quantile(noise[is_live], 0.5, method="lower")
    is_quiet = noise <= _MAX_VARIANCE_RATIO * typical
    snr = centre[is_quiet].sum() / noise[is_quiet].sum()
    is_noisy = ~is_quiet & (_MIN_SNR_LOSS * centre < snr * noise)
    if is_noisy.any():
        is_noisy &= _unpredictable_fraction(acquisition, outer) > 1 / 2
    is_dead = is_quiet & (centre < _DEAD_RATIO * noise) & (snr > _LIVE_RATIO**2)
    if not (is_bad := is_noisy | is_dead).any():
        return acquisition
    for coil in np.flatnonzero(is_bad):
        fault = "has far more noise than the others" if is_noisy[coil] else "holds only noise"
        remarks.note(f"Coil {coil}, counted from 0, {fault}, and was weighted down.")

    weights = np.where(is_dead, _DEAD_WEIGHT, typical / np.where(is_noisy, noise, typical))
    covariance = acquisition.noise_covariance
    covariance = typical * np.eye(len(noise)) if covariance is None else covariance
    # A coil may have failed after the noise scan, so its variance is taken from the samples.
    stated = covariance.diagonal().real
    found = np.median(stated[~is_bad]) * np.maximum(noise / typical, 1)
    factors = weights * np.sqrt(np.where(is_bad & (stated > 0), found / np.where(stated > 0, stated, 1), 1))

    scaling, calibration, maps = np.diag(weights), acquisition.calibration, acquisition.maps
    return replace(
        acquisition,
        samples=mix(scaling, acquisition.samples, 1).copy(),
        calibration=None if calibration is None else mix(scaling, calibration),
        maps=None if maps is None else mix(scaling, maps, 1),
        noise_covariance=covariance * np.outer(factors, factors),
    )


def _energies(acquisition: Acquisition) -> tuple[Array, Array, Array] | None:
    """Of each coil in the strongest contrast: the mean energy of its central samples, and its noise's variance.

    The flat indices of the outer quarter of the samples come last.
    """
    samples, grid, contrast = acquisition.samples, acquisition.grid, strongest_contrast(acquisition)
    if acquisition.trajectory is None:
        squares = sum(np.ix_(*(((np.arange(n, dtype=np.float32) - n // 2) / n) ** 2 for n in grid)))
    else:
        squares = np.einsum("pa,pa->p", acquisition.trajectory[contrast], acquisition.trajectory[contrast])
    sampled = np.flatnonzero(acquisition.sampled[contrast])
    if len(sampled) < 4 * _JUDGED_SAMPLES:
        return None
    order = np.argpartition(np.ravel(squares)[sampled], (_JUDGED_SAMPLES, 3 * len(sampled) // 4))
    # All over the outer quarter, since a filter may have emptied the very corners.
    outer = order[3 * len(sampled) // 4 :: len(sampled) // (4 * _JUDGED_SAMPLES)]
    inner, rim = (
        squared_modulus(samples[contrast][:, *np.unravel_index(sampled[part], samples.shape[2:])].astype(complex))
        for part in (order[:_JUDGED_SAMPLES], outer)
    )
    return inner.mean(1), np.median(rim, axis=1) / math.log(2), sampled[order[3 * len(sampled) // 4 :]]


def _unpredictable_fraction(acquisition: Acquisition, places: Array) -> Array:
    """The fraction of each coil's energy at these flat indices that the other samples at and around them leave.

    It is near 1 for noise. In a very clean scan the outer samples are signal, which they predict as GRAPPA does.
    """
    samples = acquisition.samples[strongest_contrast(acquisition)]
    lags = np.array([0, -1, 1, -samples.shape[-1], samples.shape[-1]][: 3 if samples.ndim == 2 else 5])
    rows = samples.reshape(len(samples), -1).take(places + lags[:, None], 1, mode="wrap").astype(complex)
    rows = rows.swapaxes(0, 1).reshape(-1, len(places))
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(float).tiny)
    precision = np.linalg.inv(rows @ rows.conj().T + 1e-6 * np.eye(len(rows)))
    # A regression on so many rows explains that share of pure noise too.
    return 1 / precision.diagonal().real[: len(samples)] / max(1 - len(rows) / len(places), 1e-3)
