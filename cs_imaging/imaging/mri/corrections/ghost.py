"""The Nyquist ghost of EPI, and lines that still run backwards.

A late gradient moves forward lines one way along kx, and reversed lines the other. After an inverse FFT along the
readout they differ by a phase θ(x) = φ + slope·x. Navigators, which read one line in both directions, show θ itself.
Otherwise it is the one that lets neighbouring lines and coils predict each other best: it minimises Σₓ log det C(x),
where C is the covariance of short runs of lines. That holds for undersampled lines too.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cs_imaging import remarks
from cs_imaging._arrays import Array, norm
from cs_imaging.coils import to_kspace
from cs_imaging.data.scan import Polarity
from cs_imaging.imaging.mri.acquisition import Acquisition

# θ is estimated from this many samples around the centre of each line, and from this many central lines.
_COLUMNS = 32
_LINES = 96
# A run holds at most this many values, from at most this many virtual coils, and at least this many lines.
_RUN_VALUES = 24
_COILS = 8
_MIN_RUN_LINES = 3
# It takes this many equispaced lines for each of its values. With fewer runs than values, any θ may gain by chance.
_GAPS_PER_VALUE = 2
# Runs are scaled down to this quantile of their norms, and that to 1.
_CAPPED_QUANTILE = 0.7
# Added to the mean C, so that data without noise has a determinant.
_RIDGE = 1e-7
# The search starts from a grid of shifts between the two directions, in samples, and from this many values of θ.
_SHIFTS = np.arange(-6, 6.1, 0.2)
_PHASES = 24
# A ghost is removed if that lowers the mean log det C by this much: where lines are flagged as reversed, and where not.
# Real scans from several coils gain under 0.3 with no ghost, and over 2 with a shift of 0.3 samples.
_MIN_GAIN = 0.1
_MIN_GAIN_UNFLAGGED = 0.5
# Few lines from one coil gain more by chance: gain × runs × coils reaches 45, and must exceed this.
_MIN_LIKELIHOOD_GAIN = 70
# Unflagged lines are first probed at these θ, in this many columns, and searched only if a probe gains this much.
_PROBES = np.array([-1.2, -0.3, 0.3, 1.2])
_PROBED_COLUMNS = 4
_MIN_PROBED_GAIN = 0.25
# Those columns are spread over the object: over all that have this fraction of a bright column's energy.
_MIN_BRIGHTNESS = 0.2
# The gap between the lines of a train changes at most twice on either side of its ACS.
_MAX_GAP_CHANGES = 4
# The numbers of interleaved shots that are tried on unflagged lines.
_SHOTS = (1, 2, 3, 4, 5, 6, 8)

# From θ as (…, column) to a cost of the same shape.
Cost = Callable[[Array], Array]


def without_ghost(acquisition: Acquisition) -> Acquisition:
    if acquisition.mask is None or acquisition.readout not in (-1, -2):
        return acquisition
    axis, polarity = acquisition.readout, acquisition.polarity
    samples, mask = (each.swapaxes(axis, -1) for each in (acquisition.samples, acquisition.mask))
    if polarity is not None:
        ramps = _of_flagged(samples, polarity)
        if not ramps.any():
            return acquisition
    elif acquisition.shots is None and (found := _of_unflagged(samples, mask)):  # Motion can mimic a ghost.
        signs, is_backwards, ramp = found
        polarity, ramps = Polarity(signs, np.ones(samples.shape[-1])), np.tile(ramp, (len(samples), 1))
        if is_backwards:
            remarks.note("The lines alternate in direction, as in EPI, and the reversed ones were turned round.")
            turned = (signs < 0)[..., None]
            samples = np.where(turned[:, None], samples[..., ::-1], samples)
            mask = np.where(turned, mask[..., ::-1], mask)
    else:
        return acquisition

    source = "image" if polarity.navigators is None else "navigators"
    remarks.note(f"The Nyquist ghost was removed, with a phase between forward and reversed lines from the {source}.")
    aligned = [_aligned(*each, polarity.speed) for each in zip(samples, polarity.signs, ramps, strict=True)]
    samples, calibration = np.stack(aligned) * mask[:, None], acquisition.calibration
    if calibration is not None and polarity.calibration_signs is not None:
        calibration = _aligned(calibration, polarity.calibration_signs, ramps[0], polarity.speed) * (calibration != 0)
    samples, mask = (np.ascontiguousarray(each.swapaxes(axis, -1)) for each in (samples, mask))
    return replace(acquisition, samples=samples, mask=mask, calibration=calibration, polarity=None, place=None)


def _aligned(kspace: Array, signs: Array, ramp: Array, speed: Array) -> Array:
    """(coil, …, kx) without θ, of which each direction has half. On the ramps a delay moves a sample less."""
    positions, (phase, shift) = np.arange(len(speed)) - len(speed) // 2, ramp
    aligned, hybrid = kspace.copy(), to_kspace(kspace, 1, inverse=True)
    for sign in (1, -1):
        cycles = np.outer(positions / len(speed), positions + sign * shift / 2 * speed)
        transform = np.exp(-2j * np.pi * cycles - 0.5j * sign * phase) / np.sqrt(len(speed))
        aligned[:, signs == sign] = hybrid[:, signs == sign] @ transform.astype(kspace.dtype)
    return aligned


def _fitted(cost: Cost, columns: int, max_phase: float = np.pi / 2) -> tuple[Array, float]:
    """(φ, shift) in θ = φ + 2π·shift·x/FOV, and the mean cost with that θ.

    A descent from zero would stop where ghost and object swap in part. They swap wholly if φ changes by π.
    """
    angles = 2 * np.pi * np.arange(_PHASES) / _PHASES
    table = cost(np.repeat(angles[:, None], columns, 1))
    starts = np.stack(np.meshgrid(angles[np.abs(angles - np.pi) < max_phase] - np.pi, _SHIFTS), -1).reshape(-1, 2)
    totals = table[np.rint(_theta(starts, columns) / angles[1]).astype(int) % _PHASES, np.arange(columns)].sum(1)
    return _descended(cost, columns, starts[totals.argmin()])


def _descended(cost: Cost, columns: int, start: Array) -> tuple[Array, float]:
    from scipy.optimize import minimize

    options = {"initial_simplex": start + 0.1 * np.eye(3, 2), "xatol": 2e-3, "fatol": np.inf}
    best = minimize(lambda ramp: cost(_theta(ramp, columns)).mean(), start, method="Nelder-Mead", options=options)
    return best.x, float(best.fun)


def _theta(ramp: Array, columns: int) -> Array:
    return ramp[..., :1] + 2 * np.pi * ramp[..., 1:] * (np.arange(columns) - columns // 2) / columns


def _of_flagged(samples: Array, polarity: Polarity) -> Array:
    """θ for each contrast. The image refines that of the navigators, which come before eddy currents have settled."""
    at, navigators = _strongest_plane(samples), polarity.navigators
    ramps = np.zeros((len(samples), 2)) if navigators is None else np.array([_from_navigators(*n) for n in navigators])
    signs = polarity.signs[at]
    runs = _Runs.of(_aligned(np.moveaxis(samples, 1, -3)[at], signs, ramps[at[0]], polarity.speed), signs != 0)
    if runs is None:
        if navigators is None:
            remarks.warn("This EPI has no navigators, and too few lines or coils to find its ghost. Add navigators.")
        return ramps
    cost = runs.cost(signs)
    ramp, after = _fitted(cost, runs.columns) if navigators is None else _descended(cost, runs.columns, np.zeros(2))
    is_better = after < cost(np.zeros(runs.columns)).mean() - _MIN_GAIN
    return ramps + runs.sharpened(signs, ramp) if is_better else ramps


def _from_navigators(forward: Array, reverse: Array) -> Array:
    size = norm(forward) or 1
    products = (to_kspace(forward / size, 1, inverse=True) * to_kspace(reverse / size, 1, inverse=True).conj()).sum(0)
    if not products.any():
        return np.zeros(2)
    return _fitted(lambda theta: -(products * np.exp(-1j * theta)).real, len(products), max_phase=4)[0]


def _strongest_plane(samples: Array) -> tuple[int, ...]:
    """Its contrast, and its partition if there are several."""
    middle = np.abs(samples[..., samples.shape[-1] // 2]).sum((1, -1))
    return tuple(map(int, np.unravel_index(middle.argmax(), middle.shape)))


@dataclass(frozen=True, eq=False)
class _Runs:
    """Short runs of equispaced lines from the centre of one plane.

    Attributes:
        hybrid: (x, line, virtual coil), after an inverse FFT along the readout.
        lines: Their indices in the plane.
        groups: For each spacing, such as that of the ACS and that around it, the lines of each run, and the coils used.
    """

    hybrid: Array
    lines: Array
    groups: list[tuple[Array, int]]

    @classmethod
    def of(cls, plane: Array, sampled: Array) -> _Runs | None:
        """From (coil, line, kx), or None if too few lines are equispaced."""
        lines = np.flatnonzero(sampled)
        lines = np.sort(lines[np.argsort(np.abs(lines - len(sampled) // 2), kind="stable")[:_LINES]])
        margin = max(0, (plane.shape[-1] - _COLUMNS) // 2)
        centre = plane[..., margin : plane.shape[-1] - margin][:, lines].astype(complex)
        if not centre.any():
            return None
        flat = centre.reshape(len(centre), -1) / norm(centre)
        strongest = np.linalg.eigh(flat @ flat.conj().T)[1][:, ::-1][:, :_COILS]
        virtual = (strongest.conj().T @ flat).reshape(-1, *centre.shape[1:])
        groups = []
        for gap, count in zip(*np.unique(np.diff(lines), return_counts=True), strict=True):
            if (values := min(_RUN_VALUES, int(count) // _GAPS_PER_VALUE)) >= 2 * _MIN_RUN_LINES:
                coils = min(len(virtual), values // _MIN_RUN_LINES)
                runs = sliding_window_view(np.arange(len(lines)), min(values // coils, values // 2))
                runs = runs[(np.diff(lines[runs]) == gap).all(1)]
                if len(runs) > coils * runs.shape[1] and (gap == 1 or coils > gap):  # Else nothing is redundant.
                    groups.append((runs, coils))
        return cls(to_kspace(virtual, 1, inverse=True).T, lines, groups) if groups else None

    @property
    def columns(self) -> int:
        return len(self.hybrid)

    def cost(self, signs: Array, columns: Array | slice = slice(None), cap: float = _CAPPED_QUANTILE) -> Cost:
        """log det C. With F and R the parts of the runs from forward and reversed lines, they are F·e^(−iθ) + R."""
        hybrid, terms, scaling = self.hybrid[columns], [], 0
        parts = [hybrid * own[self.lines, None] for own in (signs > 0, signs < 0)]
        for runs, coils in self.groups:
            forward, reverse = (part[:, runs, :coils].reshape(len(hybrid), len(runs), -1) for part in parts)
            # The few lines at the centre would outweigh the rest, and some θ suits a few lines by chance.
            sizes = np.linalg.norm(forward + reverse, axis=2, keepdims=True)
            weights = 1 / np.maximum(sizes, np.sort(sizes, 1)[:, [int(cap * (len(runs) - 1))]] + 1e-30)
            forward, reverse = forward * weights, reverse * weights
            scaling -= 2 * forward.shape[-1] * np.log(weights).mean((1, 2))  # So that turned lines compare fairly.
            same = _gram(forward, forward) + _gram(reverse, reverse)
            terms.append((same + _RIDGE * len(runs) * np.eye(same.shape[-1]), _gram(forward, reverse)))

        def log_determinant(theta: Array) -> Array:
            turned = ((same, cross * np.exp(1j * theta)[..., None, None]) for same, cross in terms)
            covariances = (same + cross + cross.conj().swapaxes(-1, -2) for same, cross in turned)
            return np.sum([np.linalg.slogdet(each)[1] for each in covariances], 0) + scaling

        return log_determinant

    def sharpened(self, signs: Array, ramp: Array) -> Array:
        """Once θ is known roughly, the strong central lines tell it best."""
        return _descended(self.cost(signs, cap=1), self.columns, ramp)[0]


def _gram(first: Array, second: Array) -> Array:
    return first.conj().swapaxes(1, 2) @ second


def _of_unflagged(samples: Array, mask: Array) -> tuple[Array, bool, Array] | None:
    """If lines with no flags are EPI: their signs, whether the reversed ones have yet to be turned, and θ."""
    at = _strongest_plane(samples)
    plane, sampled = np.moveaxis(samples, 1, -3)[at], np.asarray(mask.any(-1))
    if not _could_be_a_train(mask[at]) or (runs := _Runs.of(plane, sampled[at])) is None:
        return None
    order, rows = np.cumsum(sampled, -1) - 1, np.indices(sampled.shape)[-1]
    has_acs = np.diff(runs.lines, 2).any()  # Then it is one shot, or was undersampled afterwards.
    lobes = [order, rows] if has_acs else [order // shots for shots in _SHOTS]
    patterns = [sampled * (1 - 2 * (each % 2)) for each in lobes]
    candidates = [(pattern, False, runs) for pattern in patterns]

    # Lines that still run backwards are more like their neighbours' mirror image than like their neighbours.
    mirror = to_kspace(to_kspace(runs.hybrid.T, 1)[..., ::-1], 1, inverse=True).T
    sizes = np.linalg.norm(runs.hybrid, axis=(0, 2)) + 1e-30
    direct, mirrored = (np.abs(np.vecdot(runs.hybrid[:, 1:], each[:, :-1])).sum(0) for each in (runs.hybrid, mirror))
    advantage = (mirrored - direct) / (sizes[1:] * sizes[:-1])
    likeness = np.diff([pattern[at][runs.lines] for pattern in patterns]).astype(bool) @ advantage
    pattern = patterns[likeness.argmax() * (likeness.max() > 0)]
    turned = replace(runs, hybrid=np.where(pattern[at][runs.lines, None] < 0, mirror, runs.hybrid))
    candidates.append((pattern, True, turned))

    # A clean scan ends after a few values of θ in a few of the brighter columns, whatever the pattern.
    energy = (np.abs(runs.hybrid) ** 2).sum((1, 2))
    bright = np.flatnonzero(energy >= _MIN_BRIGHTNESS * np.sort(energy)[-min(_PROBED_COLUMNS, len(energy))])
    probed = bright[((np.arange(_PROBED_COLUMNS) + 0.5) * len(bright) / _PROBED_COLUMNS).astype(int)]
    as_it_is = runs.cost(patterns[0][at], probed)(np.zeros(len(probed)))
    gains = [(as_it_is - own.cost(each[at], probed)(_PROBES[:, None]).min(0)).mean() for each, _, own in candidates]
    if max(gains) <= _MIN_PROBED_GAIN:
        return None

    evidence = sum(len(lines) * coils for lines, coils in runs.groups)
    needed = max(_MIN_GAIN_UNFLAGGED, _MIN_LIKELIHOOD_GAIN / evidence)
    found, least = None, runs.cost(patterns[0][at])(np.zeros(runs.columns)).mean() - needed
    for (pattern, is_backwards, own), gain in zip(candidates, gains, strict=True):
        if gain > _MIN_PROBED_GAIN:
            ramp, cost = _fitted(own.cost(pattern[at]), runs.columns)
            if cost < least:
                found, least = (pattern, is_backwards, own.sharpened(pattern[at], ramp)), cost
    return found


def _could_be_a_train(mask: Array) -> bool:
    """Whether a plane has whole lines that are equispaced, but for one block of ACS. Random samples are no EPI."""
    lengths = np.count_nonzero(mask, 1)
    lines = np.flatnonzero(lengths)
    return bool(np.count_nonzero(np.diff(lines, 2)) <= _MAX_GAP_CHANGES and (2 * lengths[lines] > lengths.max()).all())
