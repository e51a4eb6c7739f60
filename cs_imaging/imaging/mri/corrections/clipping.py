"""A receiver that was overdriven, or a cast to integers, has cut the peak of k-space off.

The calibration matrix of several coils has a null space, which its unclipped rows show (as in PRUNO; Zhang, Liu and
Moseley, 2011). Each clipped value grows, in the direction in which it was cut, until the rows that hold it have the
least energy in that null space.
"""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, middle
from cs_imaging.assembly.raw.grid import crop_view
from cs_imaging.coils.subspace import windows
from cs_imaging.data.raw import is_imaging
from cs_imaging.imaging.mri.acquisition import Acquisition

# Values within this fraction of the limit are at it. The two limits of 16-bit integers differ by 3e-5.
_EXACT = 5e-5
# The same, if noise was added after the clipping, or interference was taken off.
_BLURRED = 0.01
# The largest probability that values are tied at the top by chance.
_FALSE_ALARM = 1e-5
# The values below the top that show how dense they are.
_SPACINGS = 16
# The limit is at least this multiple of the median sample. The flat spectrum of a few points has ties of its own.
_MIN_DYNAMIC_RANGE = 2.5
# The side of the region that shows whether a scan is clipped, and that of the region that is mended, by dimensions.
_SEARCHED = 12
_MENDED = {2: 48, 3: 24}
# On a trajectory, this many of the strongest points are searched.
_SEARCHED_POINTS = 1024
# The sides of the kernel that are tried in turn, until the unclipped rows outnumber the columns by this factor.
_KERNELS = {2: (5, 4, 3), 3: (3, 2)}
_ROWS_PER_COLUMN = 1.25
# The null space is this fraction of the singular vectors. More take in signal, which shrinks the peak.
_NULL_FRACTION = 1 / 3
# Later rounds find it from the mended rows too, which have the highest SNR.
_ROUNDS = 3
# The time goes as the cube of the number of unknowns.
_MAX_CLIPPED = 4000


def without_clipping(acquisition: Acquisition, tolerance: float = _EXACT) -> Acquisition:
    samples, mask = (
        _as_received(acquisition, _SEARCHED) if tolerance == _EXACT else (acquisition.samples, acquisition.mask)
    )
    if (limits := _limits(samples, acquisition, tolerance)) is None:
        return acquisition
    if mask is not None and samples.shape[1] > 1:
        side = _MENDED[len(acquisition.grid)]
        samples, mask = (samples, mask) if samples is acquisition.samples else _as_received(acquisition, side)
        assert mask is not None
        region: tuple[Any, ...] = (..., *middle(mask.shape[1:], tuple(min(n, side) for n in mask.shape[1:])))
        places, directions = _clipped(samples[region], *limits)
        if (growth := _growth(samples[region], mask[region], places, directions)) is not None:
            remarks.note("The centre of k-space was clipped, and was recovered from the other coils and samples.")
            change = np.zeros_like(samples)
            change[region] = growth
            change = change if samples is acquisition.samples else crop_view(change, acquisition.grid[-1])
            return replace(acquisition, samples=acquisition.samples + change * acquisition.sampled[:, None])
    remarks.warn(
        "The strongest samples were clipped, by the receiver or a cast to integers, and the others do not determine "
        "them. The image may be shaded, with a halo. Export the scan again, or repeat it with less gain."
    )
    return acquisition


def without_blurred_clipping(acquisition: Acquisition) -> Acquisition:
    return without_clipping(acquisition, _BLURRED)


def _as_received(acquisition: Acquisition, side: int) -> tuple[Array, Array | None]:
    """Removing a raw file's oversampling has hidden the limit, so this many central lines are read again."""
    if acquisition.readouts is None or acquisition.place is None:
        return acquisition.samples, acquisition.mask
    lines = acquisition.readouts.lines[is_imaging(acquisition.readouts.lines)]
    central = lines[np.maximum(np.abs(lines["y"]), np.abs(lines["z"])) <= side // 2]
    by_contrast = [central[central["contrast"] == contrast] for contrast in range(len(acquisition.samples))]
    if lines["samples"].max() <= acquisition.grid[-1] or np.ptp(lines["average"]) or not all(map(len, by_contrast)):
        return acquisition.samples, acquisition.mask
    samples, masks = zip(*(acquisition.place(own, oversampled=True) for own in by_contrast), strict=True)
    return np.stack(samples), np.stack(masks)


def _limits(samples: Array, acquisition: Acquisition, tolerance: float) -> tuple[Array, bool] | None:
    """Each coil's limit, and whether it bounds the modulus and not the real and imaginary parts."""
    space, coils = samples.shape[2:], samples.shape[1]
    if acquisition.trajectory is None:
        strong = samples[:, :, *middle(space, tuple(min(n, _SEARCHED) for n in space))]
        radii: Array = sum(np.ix_(*((np.arange(n) - n // 2) ** 2 for n in strong.shape[2:]))) + np.zeros(
            strong[:, 0].shape
        )
    else:
        chosen = np.argpartition(-np.abs(samples[0, 0]), min(_SEARCHED_POINTS, space[0] - 1))[:_SEARCHED_POINTS]
        strong = samples[..., chosen]
        radii = np.linalg.norm(acquisition.trajectory[:, chosen] * acquisition.grid, axis=2).round(1)
    strong, radii = strong.swapaxes(0, 1).reshape(coils, -1), radii.ravel()
    for is_modulus, sizes in (False, np.abs(np.hstack([strong.real, strong.imag]))), (True, np.abs(strong)):
        tops, at = sizes.max(1), np.resize(radii, sizes.shape)
        limits: Array = np.full(coils, tops.max() if _is_limit(sizes, at, tolerance) else np.inf)
        for coil in np.flatnonzero(
            (sizes > (1 - tolerance) * tops[:, None]).sum(1) > (1 if tolerance == _EXACT else 4)
        ):
            limits[coil] = tops[coil] if _is_limit(sizes[coil], at[coil], tolerance) else limits[coil]
        if (np.isfinite(limits) & (limits > (1 - tolerance) * tops.max())).any():  # One coil shows the limit of all.
            limits = np.minimum(limits, tops.max())
        if np.isfinite(limits).any():
            is_flat = tops.max() < _MIN_DYNAMIC_RANGE * np.median(np.abs(samples[samples != 0]))
            return None if is_flat else ((1 - 2 * tolerance) * limits, is_modulus)
    return None


def _is_limit(sizes: Array, radii: Array, tolerance: float) -> bool:
    """Whether too many `sizes` are tied at the top. A symmetric object repeats values, but at equal `radii`."""
    top = float(sizes.max())
    is_tied = sizes > (1 - tolerance) * top
    if (ties := len(np.unique(radii[is_tied])) - 1) < 1 or len(below := np.unique(sizes[~is_tied])) < _SPACINGS:
        return False
    # By chance, the number of ties is Poisson. Its mean is their spread, in spacings of the next largest values.
    spread = max(np.diff(below).min(), 1e-7 * top, np.ptp(sizes[is_tied]))
    mean = float(spread * _SPACINGS / (top - below[-_SPACINGS]))
    if mean >= ties:
        return False
    # The tail is at most its first term, summed as a geometric series.
    first_term = math.exp(ties * math.log(mean) - mean - math.lgamma(ties + 1))
    return first_term / (1 - mean / (ties + 1)) < _FALSE_ALARM


def _clipped(centre: Array, limits: Array, is_modulus: bool) -> tuple[Array, Array]:
    """The flat index of each clipped value, and the complex direction in which it was cut."""
    parts = [centre] if is_modulus else [centre.real, 1j * centre.imag]
    places = [np.flatnonzero(np.abs(part) >= limits.reshape(-1, *[1] * (centre.ndim - 2))) for part in parts]
    values = np.concatenate([part.ravel()[own] for part, own in zip(parts, places, strict=True)])
    return np.concatenate(places), values / np.abs(values)


def _growth(centre: Array, mask: Array, places: Array, directions: Array) -> Array | None:
    """What `centre` (contrast, coil, …) has lost. None if too few rows of its calibration matrix are whole."""
    coils, sampled = centre.shape[1], np.broadcast_to(mask[:, None], centre.shape).ravel()
    for side in _KERNELS[mask.ndim - 1] if 0 < len(places) <= _MAX_CLIPPED else ():
        kernel = tuple(min(side, n) for n in mask.shape[1:])
        rows = windows(np.arange(centre.size).reshape(centre.shape), kernel).reshape(-1, coils * np.prod(kernel))
        is_whole, is_hit = sampled[rows].all(1), np.isin(rows, places).any(1)
        if np.count_nonzero(is_whole & ~is_hit) >= _ROWS_PER_COLUMN * rows.shape[1]:
            break
    else:
        return None
    # Each coil is divided by its noise, which is what the other columns do not predict of it.
    values = centre.astype(complex) / np.abs(centre).max()
    gram = _gram(values.ravel()[rows[is_whole & ~is_hit]])
    noise = np.linalg.inv(gram).diagonal().real.reshape(coils, -1).mean(1) ** -0.5
    noise = noise.reshape(-1, *[1] * (centre.ndim - 2))
    values, growth = (values / noise).ravel(), np.zeros(centre.size, complex)
    for is_used in [is_whole & ~is_hit] + [is_whole] * (_ROUNDS - 1):
        null = np.linalg.eigh(_gram((values + growth)[rows[is_used]]))[1][:, : int(_NULL_FRACTION * len(gram))]
        growth[:] = 0
        np.add.at(
            growth, places, directions * _steps(null @ null.conj().T, values, rows[is_hit], sampled, places, directions)
        )
    return growth.reshape(centre.shape) * noise * np.abs(centre).max()


def _gram(rows: Array) -> Array:
    """The rows are scaled by the root of their norm, so that neither the few strongest nor the noise prevail."""
    rows = rows / np.sqrt(np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30)
    gram = rows.T @ rows.conj()
    return gram + 1e-9 * gram.diagonal().mean() * np.eye(len(gram))


def _steps(projector: Array, values: Array, rows: Array, sampled: Array, places: Array, directions: Array) -> Array:
    """The growth of each clipped value that minimises Σ‖projector · row‖². What a row lacks is free to be anything."""

    @cache
    def form(flags: bytes) -> Array:
        gaps = ~np.frombuffer(flags, bool)
        lacking = projector[np.ix_(gaps, gaps)] + 1e-3 * np.eye(gaps.sum())
        return projector - projector[:, gaps] @ np.linalg.solve(lacking, projector[gaps])

    hessian, gradient = 1e-6 * np.eye(len(places)), np.zeros(len(places))
    column = np.full(len(values), -1)
    for row in rows:
        column[row] = range(len(row))
        unknowns = np.flatnonzero(column[places] >= 0)
        columns = column[places[unknowns]]
        slopes = directions[unknowns, None].conj() * form(sampled[row].tobytes())[columns]
        hessian[np.ix_(unknowns, unknowns)] += (slopes[:, columns] * directions[unknowns]).real
        gradient[unknowns] += (slopes @ values[row]).real
        column[row] = -1
    return np.maximum(np.linalg.solve(hessian, -gradient), 0)
