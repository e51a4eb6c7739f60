"""Faults of a single-pixel camera's readings: outliers, a drifting lamp, and readings out of step with the patterns.

Any readings fit some image exactly, so no residual shows these. They show under a Gaussian prior on images, with the
spectrum of natural scenes. The readings are then Gaussian too, and their likelihood and leave-one-out residuals have
closed forms (Rasmussen and Williams, Gaussian Processes for Machine Learning, 2006, section 5.4).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape, norm
from cs_imaging._text import counted
from cs_imaging.data import Measurements
from cs_imaging.operators import Matrix
from cs_imaging.problem import Problem
from cs_imaging.solvers.least_squares import least_squares

# Fewer readings cannot check each other.
_MIN_READINGS = 32
# The prior models this number of the lowest frequencies. The others count as noise.
_N_FREQUENCIES = 512
# A reading is an outlier if its leave-one-out residual is this number of robust standard deviations.
_OUTLIER_SCORE = 8.0
# At most this fraction of the readings is left out.
_MAX_OUTLIER_FRACTION = 0.1
# The lamp's drift is a polynomial in time of at most this degree.
_MAX_DRIFT_DEGREE = 8
# A lamp that falls to this fraction of its mean has failed, and not drifted.
_MIN_GAIN = 0.5
# Readings are tried this number of places early and late.
_MAX_LAG = 3
# A gain in log-likelihood that chance does not give. Half of it will do where the prior fits well.
_DECISIVE = 20.0
# The gain at which noise is taken to be there: z²/2, for z = 3 standard deviations.
_SIGNIFICANT_NOISE = 4.5
# Patterns are spread if their participation ratio, ‖a‖₂⁴ / (n‖a‖₄⁴), is above this. White noise has 1/3.
_MIN_PARTICIPATION = 1 / 8
# An error is gross if it is this fraction of the largest reading.
_GROSS_ERROR = 1 / 8
# The negative part of a least-squares image, as a fraction of its norm, that noise may explain.
_NEGATIVE_NOISE = 0.1
# The same for rounding. It holds for readings of exactly zero, which a noisy detector does not give.
_NEGATIVE_ROUNDING = 1e-3


@dataclass(frozen=True)
class Doubts:
    """What the prior suspects. A scene of a few points looks like noise to it, so only a method can confirm that.

    Attributes:
        noise: The standard deviation of a reading, if there is more than a natural scene's fine detail explains.
        is_all_noise: White noise explains the readings about as well as a natural scene does.
    """

    noise: float = 0.0
    is_all_noise: bool = False


def corrected(data: Measurements) -> tuple[Measurements, Doubts]:
    """The readings less their outliers and the lamp's drift. Sound readings are returned as they are."""
    if not _can_be_checked(data):
        return data, Doubts()
    model, values = _Prior(data.sensing, data.grid), data.values.astype(float)
    is_sound = np.logical_not(np.any([_outliers(model, channel) for channel in values], axis=0))
    if not is_sound.all():
        numbers = np.flatnonzero(~is_sound) + 1
        listed = ", ".join(map(str, numbers[:8])) + (", …" if numbers.size > 8 else "")
        remarks.note(f"{counted(numbers.size, 'reading')} did not agree with the others, and went unused: {listed}.")
        data = replace(data, values=data.values[:, is_sound], sensing=data.sensing[is_sound])
    total = _filled(model, values.sum(0), ~is_sound)
    if (gain := _lamp_gain(model, total)) is not None:
        remarks.note(f"The light drifted by {np.ptp(gain):.1%} during the scan, and the readings were corrected.")
        data, total = replace(data, values=(data.values / gain[is_sound]).astype(data.values.dtype)), total / gain
    if slip := _slip(model, total):
        start, lag = slip
        remarks.warn(
            f"The readings{f' from about number {start + 1} on' if start else ''} seem to be "
            f"{counted(abs(lag), 'pattern')} {'late' if lag > 0 else 'early'}, so the image is probably wrong. "
            "Check the trigger, and move them."
        )
        return data, Doubts()
    likelihoods = model.likelihoods(total)
    is_all_noise = bool(np.ptp(total)) and likelihoods.max() - likelihoods[-1] < _DECISIVE / 2
    return data, Doubts(model.noise(total) / math.sqrt(len(values)) if model.is_random else 0.0, is_all_noise)


def _can_be_checked(data: Measurements) -> bool:
    """Readings check each other if there are enough, and each sees much of the scene, as those of a raster do not."""
    if data.kind != "matrix" or not data.real or not isinstance(data.sensing, np.ndarray):
        return False
    return len(data.sensing) >= _MIN_READINGS and _is_spread(data.sensing[:: len(data.sensing) // _MIN_READINGS])


def _is_spread(rows: Array) -> bool:
    squares = (rows / (np.abs(rows).max(initial=0) or 1)) ** 2
    return bool(np.mean(squares.sum(1) ** 2 > _MIN_PARTICIPATION * rows.shape[1] * np.sum(squares**2, axis=1)) > 0.5)


class _Prior:
    """Readings y ~ N(c·1, s·(FFᵀ + λI)). F holds the patterns' lowest DCT coefficients, each over its frequency.

    The constant c is ambient light, and is projected out. The scale s and the noise-to-signal ratio λ are fitted.
    """

    def __init__(self, patterns: Array, grid: Shape) -> None:
        from scipy.fft import dctn

        self.patterns, count = Matrix(patterns, grid), patterns.shape[0]
        frequency = np.sqrt(sum(np.ix_(*((np.arange(n) / n) ** 2 for n in grid)))).ravel()
        lowest = np.argsort(frequency, kind="stable")[:_N_FREQUENCIES]
        frequency[0] = 0.1 / max(grid)  # a scene's mean outweighs its largest features

        def spectra(rows: Array) -> Array:
            return dctn(rows.reshape(-1, *grid), axes=range(1, len(grid) + 1), norm="ortho").reshape(rows.shape)

        # No scene resembles a random pattern. One may resemble a Hadamard or Fourier pattern.
        sample = spectra(patterns[:: count // _MIN_READINGS]).astype(float)
        self.is_random = _is_spread(sample[:, 1:])
        F = np.concatenate([spectra(rows)[:, lowest] for rows in np.array_split(patterns, _MIN_READINGS)])
        F = F / frequency[lowest]
        self.basis, singular, _ = np.linalg.svd(F - F.mean(0), full_matrices=False)
        unit = np.sum(singular**2) / count or 1
        self.variances = singular**2 / unit
        # The λ of noiseless readings: what the prior expects of the frequencies that F leaves out.
        self.least_ratio = np.delete(np.mean(sample**2, axis=0) / frequency**2, lowest).sum() / unit
        self.ratios = np.logspace(-6, 6, 49)

    def likelihoods(self, y: Array) -> Array:
        """The log-likelihood for each λ, up to a constant. The last is that of pure noise. Columns are separate."""
        y, ratios = y - y.mean(0, dtype=float), self.ratios[:, None]
        energies = (self.basis.T @ y) ** 2
        total = np.sum(y**2, axis=0)
        misfit = total - (self.variances / (self.variances + ratios)) @ energies
        log_determinants = np.log1p(self.variances / ratios).sum(1)
        return -((len(y) - 1) * np.log(misfit + 1e-12 * total + 1e-300).T + log_determinants).T / 2

    def noise(self, y: Array) -> float:
        """The standard deviation √(s·(λ − λ₀)), or 0 unless λ is significantly above the λ₀ of noiseless readings."""
        likelihoods = self.likelihoods(y)
        best, ratio = likelihoods.argmax(), self.ratios[likelihoods.argmax()]
        noiseless = np.interp(self.least_ratio, self.ratios, likelihoods)
        if ratio <= self.least_ratio or likelihoods[best] - noiseless < _SIGNIFICANT_NOISE:
            return 0.0
        return math.sqrt(abs(float(y @ (self.precision(y) @ y))) / (len(y) - 1) * (1 - self.least_ratio / ratio))

    def precision(self, y: Array) -> _Precision:
        """At the likeliest λ."""
        return _Precision(self.basis, self.variances / (self.variances + self.ratios[self.likelihoods(y).argmax()]))


class _Precision:
    """The inverse of the readings' covariance, up to a factor: I − 11ᵀ/m − U·diag(shrinkage)·Uᵀ."""

    def __init__(self, basis: Array, shrinkage: Array) -> None:
        self.basis, self.shrinkage = basis, shrinkage
        self.diagonal = np.maximum(1 - 1 / len(basis) - basis**2 @ shrinkage, 1e-12)

    def __matmul__(self, y: Array) -> Array:
        y = y - y.mean(0)
        return y - self.basis @ (self.shrinkage * (y.T @ self.basis)).T


def _filled(model: _Prior, y: Array, missing: Array, precision: _Precision | None = None) -> Array:
    """The readings, with the missing ones predicted from the others."""
    if not missing.any():
        return y
    precision = precision or model.precision(np.where(missing, np.median(y), y))
    units = (np.arange(len(y))[:, None] == np.flatnonzero(missing)).astype(float)
    return y - units @ np.linalg.lstsq((precision @ units)[missing], (precision @ y)[missing], rcond=None)[0]


def _outliers(model: _Prior, y: Array) -> Array:
    """Leave out the worst reading and refit, for as long as one stands out."""
    out, mended = np.zeros(len(y), bool), y
    while out.mean() < _MAX_OUTLIER_FRACTION:
        precision = model.precision(mended)
        mended = _filled(model, y, out, precision)
        scores = np.abs(precision @ mended) / np.sqrt(precision.diagonal)
        # 1.48 times the median modulus is the deviation of a Gaussian. The floor is for noiseless readings.
        deviation = max(1.48 * np.median(scores[~out]), 1e-4 * np.abs(y).mean())
        if scores.max() <= _OUTLIER_SCORE * deviation:
            break
        out |= scores > max(scores.max() / 2, _OUTLIER_SCORE * deviation)
        mended = _filled(model, y, out, precision)
    if model.is_random or not out.any():
        return out
    # A scene may be a grating. Such a reading is false only if it is gross, and asks for negative light.
    out &= np.abs(y - mended) > _GROSS_ERROR * np.abs(y).max()
    before, after = (_negative_part(model, values) for values in (y, np.where(out, mended, y)))
    is_dropout = not y[out].any()
    return out & (before > 2 * after + (_NEGATIVE_ROUNDING if is_dropout else _NEGATIVE_NOISE))


def _negative_part(model: _Prior, y: Array) -> float:
    """‖min(x, 0)‖ / ‖x‖ for the least-squares image x."""
    x = least_squares(Problem(model.patterns, y), max_iter=20)
    return norm(np.minimum(x, 0)) / (norm(x) or 1)


def _lamp_gain(model: _Prior, y: Array) -> Array | None:
    """The lamp's brightness at each reading, if it drifts: by generalised least squares, of the degree BIC prefers."""
    level = np.median(y)
    if np.median(np.abs(y - level)) > level / 4:  # Only a steady level shows the lamp.
        return None
    trends = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(y)), _MAX_DRIFT_DEGREE)[:, 1:]
    gains, precision = [np.ones(len(y))], model.precision(y)
    for _ in range(2):  # The second round weighs the readings as they are without the drift.
        weighted = precision @ trends
        gram, moments = weighted.T @ trends, weighted.T @ y / level
        fits = [np.linalg.lstsq(gram[:n, :n], moments[:n], rcond=None)[0] for n in range(1, _MAX_DRIFT_DEGREE + 1)]
        gains[1:] = [1 + trends[:, : len(fit)] @ fit for fit in fits]
        precision = model.precision(y - level * gains[-1])
    scores = model.likelihoods(y[:, None] - level * np.transpose(gains)).max(0)
    scores -= np.arange(len(gains)) * math.log(len(y)) / 2
    is_decisive = scores.max() - scores[0] > (_DECISIVE / 2 if model.is_random else _DECISIVE)
    return gains[scores.argmax()] if is_decisive and gains[scores.argmax()].min() > _MIN_GAIN else None


def _slip(model: _Prior, y: Array) -> tuple[int, int] | None:
    """From which reading on, and by how many places, the readings lag behind: a lost trigger moves all later ones."""
    starts = np.linspace(0, len(y), _MIN_READINGS, endpoint=False).astype(int) if model.is_random else [0]
    slips = [(0, 0), *((start, lag) for start in starts for lag in range(-_MAX_LAG, _MAX_LAG + 1) if lag)]
    scores = model.likelihoods(np.transpose([np.r_[y[:start], np.roll(y, -lag)[start:]] for start, lag in slips])).max(
        0
    )
    # The prior fits ordered patterns less well, so there the gain must grow with their number.
    needed = _DECISIVE if model.is_random else max(_DECISIVE, len(y) / 4)
    return slips[scores.argmax()] if scores.max() - scores[0] > needed else None
