"""Narrow-band RF interference, which paints a zipper across the image.

A tone adds pattern[coil] · amplitude[line] · exp(2πi·f·t) to sample t of each readout. Its phase differs from line to
line. Unlike the object's signal it is as strong at both ends of a readout as in the middle, so it is found in the
outer lines, and fitted by least squares in which each sample is weighted by the inverse of the object's energy there.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cs_imaging import remarks
from cs_imaging._arrays import Array, squared_modulus
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.corrections.lines import Lines

# The lines that are searched. With fewer than the minimum, or shorter ones, a tone cannot be told from the object.
_SEARCHED_LINES = 32
_MIN_LINES = 16
_MIN_SAMPLES = 32
# A peak of the periodogram is compared with the bins at these distances, which a tone between two bins hardly reaches.
_NEIGHBOURS = (-4, -3, 3, 4)
# It is a candidate above this ratio. A weaker tone has under 4/samples of the noise's energy, and cannot be seen.
_MIN_PEAK_RATIO = 5
_CANDIDATES = 3
# In noise, the correlation ρ between the two ends of n lines passes r with the probability (1 − r²)ⁿ⁻¹.
_FALSE_ALARM = 1e-7
# An edge's energy falls to a quarter from the second fifth of a line to the first. A tone keeps this fraction.
_MIN_FLATNESS = 0.6
_MAX_TONES = 8
_FIT_ROUNDS = 3
# The object's energy is averaged over this many samples of a readout.
_SMOOTHING = 15


def without_interference(acquisition: Acquisition) -> Acquisition:
    # An array does not say which axis was read out, and its mask may have been applied afterwards.
    is_sure = acquisition.readouts is not None or acquisition.mask is None
    for axis in [acquisition.readout or -1] if is_sure else range(-len(acquisition.grid), 0):
        pixels: list[int] = []
        while len(pixels) < _MAX_TONES and (lines := Lines.of(acquisition, axis)) and (found := _less_a_tone(lines)):
            acquisition, frequency = found
            length = lines.sampled.shape[-1]
            pixels.append(round(length // 2 - frequency * length) % length)
        if pixels:
            where = f"at {'zyx'[axis]} = {', '.join(map(str, sorted(set(pixels))))}"
            remarks.note(f"RF interference was removed{'' if acquisition.mask is None else f': a zipper {where}'}.")
        if len(pixels) == _MAX_TONES:
            remarks.warn("The RF interference has many frequencies, and some may remain. Check the room's shielding.")
    return acquisition


def _less_a_tone(lines: Lines) -> tuple[Acquisition, float] | None:
    """The acquisition without its clearest tone, and that tone's frequency in cycles per sample."""
    if len(lines.indices) < _MIN_LINES or lines.sampled.shape[-1] < _MIN_SAMPLES:
        return None
    # A mask of points leaves the outermost lines too few samples, so only the fuller half counts.
    outer, counts = np.argsort(-lines.distances, kind="stable"), lines.sampled.sum(-1)[*lines.indices.T]
    outer = outer[counts[outer] >= 0.9 * np.median(counts)]
    outer = outer[: max(_SEARCHED_LINES, len(outer) // 2 if lines.offsets.any() else len(outer))]
    values, sampled = lines.read(outer[:: max(len(outer) // _SEARCHED_LINES, 1)][:_SEARCHED_LINES])
    # Each line counts alike, so that a burst in one is no tone.
    sizes = np.abs(values[..., ::3]).max((1, 2), keepdims=True)
    if not (scale := sizes.max()):
        return None
    values *= 1 / np.where(sizes > 0, sizes, scale)
    for coil, frequency in _peaks(values, sampled):
        if not _is_tone(values[:, coil], sampled, frequency):
            continue
        frequency, pattern, beam = _fitted(values, sampled, coil, frequency)
        everything, flags = lines.read()
        tone = _tone(beam @ everything / scale, flags, frequency)[0]
        if not _is_object(lines, tone @ _wave(-frequency, tone.shape[1])):
            everything -= (scale * pattern[:, None]).astype(values.dtype) * tone[:, None].astype(values.dtype)
            return lines.replaced(everything), frequency
    return None


def _peaks(values: Array, sampled: Array) -> list[tuple[int, float]]:
    """The coil and the frequency of the narrowest peaks in the lines' mean periodogram."""
    profile = squared_modulus(values).sum((0, 1)) / np.maximum(sampled.sum(0), 1)
    flattened = values * (_smoothed(profile, sampled.max(0)) ** -0.5).astype(np.float32)
    power = squared_modulus(np.fft.fft(flattened)).sum(0)
    bins = np.arange(power.shape[1])
    around = power.take(bins + np.array(_NEIGHBOURS)[:, None], 1, mode="wrap").mean(1)
    ratios = power / (around + 1e-30)
    best = ratios.max(0)
    peaks = np.flatnonzero((best > _MIN_PEAK_RATIO) & (best >= np.maximum(np.roll(best, 1), np.roll(best, -1))))
    coils = ratios[:, peaks].argmax(0)
    # Regular gaps give a peak aliases, which are lower than it is.
    order = np.argsort(-power[coils, peaks] / power.mean(1)[coils])[:_CANDIDATES]
    return list(zip(coils[order].tolist(), (peaks[order] / len(bins)).tolist(), strict=True))


def _is_tone(values: Array, sampled: Array, frequency: float) -> bool:
    """Whether the first and the last fifth of each line (line, sample) share as much as the second and the fourth."""
    start, last_sample = np.flatnonzero(sampled.any(0))[[0, -1]]
    edges = np.linspace(start, last_sample + 1, 5, endpoint=False).astype(int)
    sums = np.add.reduceat(values * _wave(-frequency, values.shape[1]), edges, 1)
    first, second, _, fourth, last = (sums / np.maximum(np.add.reduceat(sampled, edges, 1, int), 1)).T
    shared, count = abs(np.vdot(first, last)), np.count_nonzero(first * last)
    if count < _MIN_LINES or shared < _MIN_FLATNESS * abs(np.vdot(second, fourth)):
        return False
    is_whole = first * last != 0
    correlation = shared**2 / (squared_modulus(first[is_whole]).sum() * squared_modulus(last[is_whole]).sum())
    return bool(1 - correlation < _FALSE_ALARM ** (1 / (count - 1)))


def _fitted(values: Array, sampled: Array, coil: int, frequency: float) -> tuple[float, Array, Array]:
    """The exact frequency, the coils' pattern, and the coils' weights that measure the tone with the least noise."""
    from scipy.optimize import minimize_scalar

    beam, weights, length = np.eye(values.shape[1])[coil], sampled.astype(float), values.shape[-1]
    for _ in range(_FIT_ROUNDS):
        weighted = beam @ values * weights / np.sqrt(weights.sum(1, keepdims=True))
        frequency = minimize_scalar(
            lambda trial, lines=weighted: -squared_modulus(lines @ _wave(-trial, length)).sum(),
            bounds=(frequency - 0.7 / length, frequency + 0.7 / length),
            options={"xatol": 1e-5 / length},
        ).x
        tone, weights = _tone(beam @ values, sampled, frequency)
        pattern = np.einsum("lcs,ls->c", values, weights * tone.conj()) / (weights * squared_modulus(tone)).sum()
        # The minimum-variance beam (Capon, 1969), against whatever else lies near that frequency.
        rest = (values - pattern[:, None] * tone[:, None]) * np.sqrt(weights[:, None]) * _wave(-frequency, length)
        rest = _moving_mean(rest).swapaxes(0, 1).reshape(len(pattern), -1)
        covariance = rest @ rest.conj().T
        beam = np.linalg.solve(covariance + 1e-6 * covariance.trace() * np.eye(len(pattern)), pattern).conj()
        beam /= beam @ pattern
    return float(frequency), pattern, beam


def _tone(values: Array, sampled: Array, frequency: float) -> tuple[Array, Array]:
    """The tone in each line of (line, sample), and the weights of its fit."""
    wave, weights = _wave(frequency, values.shape[1]), sampled.astype(float)
    for _ in range(_FIT_ROUNDS):
        tone = ((values * weights) @ wave.conj() / weights.sum(1))[:, None] * wave * sampled
        # The floor keeps a line with few samples from being fitted through one of them.
        energy = squared_modulus(values - tone)
        weights = sampled / (_smoothed(energy, sampled) + np.median(energy[sampled]))
    return tone, weights


def _is_object(lines: Lines, amplitudes: Array) -> bool:
    """A bright point, or the tangent of a sharp edge, is a tone too, but its phase is not random across the lines.

    A point's is linear, so that the lines add up in one pixel. An edge's changes smoothly from line to line, but
    for changes of sign, which squaring removes.
    """
    phases = np.zeros(lines.sampled.shape[:-1], complex)
    phases[*lines.indices.T] = np.exp(1j * np.angle(amplitudes))
    axes = tuple(range(1, phases.ndim))
    for lag, smooth in itertools.product(range(1, 5), (phases, phases**2)):
        steps = smooth[..., lag:] * smooth[..., :-lag].conj()
        if abs(steps.sum()) ** 2 > -math.log(1e-4) * np.count_nonzero(steps):
            return True
    brightest = squared_modulus(np.fft.fftn(phases, np.multiply(2, phases.shape[1:]).tolist(), axes)).max(axes)
    # For random phases, each pixel's energy is exponentially distributed, with the number of lines as its mean.
    counts = np.count_nonzero(phases, axes)
    chance = math.log(phases[0].size) - math.log(1e-4) / math.sqrt(len(phases))
    return bool(brightest.sum() > (counts * np.minimum(chance, 0.75 * counts)).sum())


def _smoothed(energy: Array, sampled: Array) -> Array:
    """The local mean over the samples of each line. It is never zero."""
    total, count = (_moving_mean(each.astype(float)) for each in (energy, sampled))
    return np.maximum(total / np.maximum(count, 1 / _SMOOTHING), 1e-12 * energy.max() + 1e-30)


def _moving_mean(values: Array) -> Array:
    """Along the last axis. Importing SciPy's filters would take longer than reconstructing a slice."""
    padding = [(0, 0)] * (values.ndim - 1) + [(_SMOOTHING // 2,) * 2]
    return sliding_window_view(np.pad(values, padding, "symmetric"), _SMOOTHING, -1).mean(-1)


def _wave(frequency: float, length: int) -> Array:
    return np.exp(2j * np.pi * frequency * np.arange(length))
