"""How a pixel's signal depends on TE or TI, and the least-squares fit of that model.

Signals are (pixel, time). Times are in milliseconds, in any order. `noise` is the standard deviation of one value.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array, squared_modulus

# Time constants are sought from this fraction of the smallest positive time to this multiple of the largest.
_SHORTEST, _LONGEST = 0.1, 50
# Tissues usually have time constants between these multiples of the largest time.
_TYPICAL = 0.06, 2
# Neighbours in the dictionary differ by this factor. A parabola through the best three comes within 0.1%.
_DICTIONARY_RATIO = 1.05
# The dictionary of fields has this many entries in each 1/(last TE − first TE), the width of the periodogram's peak.
_FIELD_OVERSAMPLING = 8
_MAX_FIELDS = 1024
# An inversion recovery may have this fraction of its energy out of phase: tissues in one pixel never null at once.
_NULL_ENERGY = 0.03


@dataclass(frozen=True, eq=False)
class Fit:
    """Each pixel's `parameter`, and the `signals` that the model gives for it, with their amplitude and phase."""

    parameter: Array
    signals: Array


@dataclass(frozen=True)
class SignalModel:
    """A row of `MODELS`.

    Attributes:
        fit: From signals, times and noise.
        unknowns: The fewest different times that determine it.
        timing: What the times are: TE or TI.
        is_phase: The parameter is in the phase, so it wraps, and its error does not grow with its size.
    """

    quantity: str
    unit: str
    fit: Callable[[Array, Array, float], Fit]
    unknowns: int
    timing: str
    is_phase: bool = False

    def dictionary(self, times: Array) -> Array:
        """(curve, time): the signals, of norm 1, that a sequence with these times is meant to tell apart."""
        decays = np.exp(-times / (times.max() * np.geomspace(*_TYPICAL, 40)[:, None]))
        return _normalised(np.vstack([1 - 2 * decays, 1 - 1.6 * decays]) if self.timing == "TI" else decays)


def fit_decay(signals: Array, times: Array, noise: float) -> Fit:
    """a·exp(−TE/T2), times a phase that is linear in TE, as that of gradient echoes is."""
    phase: Array | float = 1.0
    if np.iscomplexobj(signals):
        phase = _unit(fit_field(signals, times, noise).signals)
        signals, _, phase = _real_signals(signals, phase, noise)
    fit = _matched(signals, times, lambda t2: _normalised(np.exp(-(times - times.min()) / t2[:, None])))
    return Fit(fit.parameter, fit.signals * phase)


def fit_recovery(signals: Array, times: Array, noise: float) -> Fit:
    """a + b·exp(−TI/T1). Free a and b allow for an imperfect inversion and a short TR (Barral et al., 2010).

    Magnitudes have lost their sign, which changes just before or just after their minimum. Both are tried.
    """
    phase: Array | float = 1.0
    is_magnitude = np.asarray((signals.real >= 0).all(1))
    if np.iscomplexobj(signals):
        phase = np.sqrt(_unit((signals**2).sum(1, keepdims=True)))
        allowance = np.sqrt(noise**2 + _NULL_ENERGY * squared_modulus(signals).mean(1))
        signals, is_magnitude, phase = _real_signals(signals, phase, allowance)

    def atoms(t1: Array) -> Array:
        curves = np.exp(-(times - times.min()) / t1[:, None])
        return _normalised(curves - curves.mean(1, keepdims=True))

    def with_sign(is_negative: Array) -> tuple[Array, Array, Array]:
        sign = np.where(is_negative & is_magnitude[:, None], -1, 1)
        mean = (signed := sign * signals).mean(1, keepdims=True)
        fit = _matched(signed - mean, times, atoms)
        return fit.parameter, (fit.signals + mean) * sign, ((fit.signals + mean) ** 2).sum(1)

    null = times[signals.argmin(1), None]
    (t1, fitted, energy), (other_t1, other, other_energy) = with_sign(times < null), with_sign(times <= null)
    is_other = other_energy > energy
    return Fit(np.where(is_other, other_t1, t1), np.where(is_other[:, None], other, fitted) * phase)


def fit_field(signals: Array, times: Array, noise: float) -> Fit:
    """|signal|·exp(i·φ − 2πi·f·TE), with f within ±1/(2·ΔTE) for the two closest echoes.

    The peak of the periodogram needs no unwrapping along TE. A weighted regression of the remaining phase refines it.
    """
    seconds, sizes = times / 1000, np.abs(signals)
    period = 1 / np.diff(np.unique(seconds)).min()
    count = min(int(_FIELD_OVERSAMPLING * period * np.ptp(seconds)), _MAX_FIELDS)
    fields = np.fft.fftfreq(count) * period
    periodogram = (signals * sizes) @ np.exp(2j * np.pi * np.outer(seconds, fields))
    best = np.abs(periodogram).argmax(1)[:, None]
    field = fields[best]
    phase = _unit(np.take_along_axis(periodogram, best, 1)) * np.exp(-2j * np.pi * field * seconds)

    weights = _ratio(sizes**2, (sizes**2).sum(1, keepdims=True))
    offsets = seconds - weights @ seconds[:, None]
    remaining = np.angle(signals * phase.conj())
    slope = _ratio((weights * offsets * remaining).sum(1), (weights * offsets**2).sum(1))[:, None]
    field = field - slope / (2 * np.pi)
    return Fit(field[:, 0], sizes * phase * np.exp(1j * slope * offsets))


MODELS = {
    "t1": SignalModel("T1", "ms", fit_recovery, 3, "TI"),
    "t2": SignalModel("T2", "ms", fit_decay, 2, "TE"),
    "field": SignalModel("Field", "Hz", fit_field, 2, "TE", is_phase=True),
}


def _real_signals(signals: Array, phase: Array, noise: Array | float) -> tuple[Array, Array, Array]:
    """Real values, a flag for each pixel whose values are magnitudes, and the phase that was taken out.

    The part that is in the model's `phase` has no noise floor. Where the phase strays from the model, as with bipolar
    readouts or a drift between scans, that part would be too small, and the magnitude is taken.
    """
    turned = signals * phase.conj()
    strays = (turned.imag**2).mean(1) > noise**2  # Twice what noise alone puts out of phase.
    phase = np.where(strays[:, None], _unit(signals), phase)
    return (signals * phase.conj()).real, strays, phase


def _matched(signals: Array, times: Array, atoms: Callable[[Array], Array]) -> Fit:
    """Dictionary matching. `atoms` gives a curve of norm 1 for each time constant."""
    step = np.log(_DICTIONARY_RATIO)
    logarithms = np.arange(np.log(_SHORTEST * times[times > 0].min()), np.log(_LONGEST * times.max()), step)
    scores = squared_modulus(signals @ atoms(np.exp(logarithms)).T)
    best = scores.argmax(1).clip(1, len(logarithms) - 2)
    before, at, after = np.take_along_axis(scores, best[:, None] + [-1, 0, 1], 1).T
    vertex = _ratio(after - before, 2 * np.abs(2 * at - before - after)).clip(-1, 1)
    parameter = np.exp(logarithms[best] + step * vertex)
    curves = atoms(parameter)
    return Fit(parameter, curves * (signals * curves).sum(1, keepdims=True))


def _ratio(a: Array, b: Array) -> Array:
    """a/b, and 0 where b is."""
    return a / np.where(b, b, np.inf)


def _normalised(curves: Array) -> Array:
    return _ratio(curves, np.linalg.norm(curves, axis=1, keepdims=True))


def _unit(values: Array) -> Array:
    return np.exp(1j * np.angle(values))
