"""GRAPPA (Griswold et al., 2002), which works on the coils' k-space and needs no maps."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape, norm
from cs_imaging.coils import Calibration
from cs_imaging.errors import InputError
from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Solver, Status, Step
from cs_imaging.solvers.options import option

# The default kernel's limits. Wider reaches across longer gaps, but needs more calibration lines and more time.
_NARROWEST = 5
_WIDEST = 13
# The kernel must fit into the calibration lines at this fraction of its own width in different places.
_PLACES_PER_WIDTH = 0.75
# The most windows that train the kernel, or that it is applied to at once. More takes memory.
_MOST_WINDOWS = 8192
# Calibration windows span few directions. This share of the weakest ones is taken to hold only noise.
_NOISE_QUANTILE = 0.25
# The default ridge on data with no noise. Smaller fits more exactly, until rounding is amplified.
_SMALLEST_WEIGHT = 1e-6

CANNOT = "grappa fills the gaps in Cartesian k-space from two or more coils, which this is not. Use cg-sense or auto."


@dataclass(frozen=True, kw_only=True)
class Grappa(Solver):
    """Fill each gap in each coil's k-space with a weighted sum of all coils' samples around it.

    Every arrangement of samples in the kernel's window gets its own weights, fitted to the calibration lines.
    """

    name = "grappa"
    tunable = "weight"
    on_images = fills_kspace = True
    takes_overlap = True

    weight: float | None = option(
        None, "The fit's ridge. Larger leaves less noise and more aliasing. Default: noise over signal power.", above=0
    )
    kernel: int | None = option(
        None, "The window's width across the gaps: odd. Default: enough to span them.", minimum=3
    )
    readout_kernel: int = option(5, "Its width along an axis that has no gaps: odd.", minimum=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.kernel or 1) % 2 == 0 or self.readout_kernel % 2 == 0:
            raise InputError("a kernel is centred on the gap that it fills, so its width is odd. Give 3, 5, 7 or so.")

    def steps(self, problem: Problem) -> Iterator[Step]:
        """A `Problem` does not say where in k-space its samples lie, so only `reconstruct` gets to `fill`."""
        if problem.y.any():
            raise InputError(CANNOT)
        yield Step(problem.start(), status=Status.COMPLETED)

    def fill(self, kspace: Array, mask: Array, calibration: Calibration) -> tuple[Array, Grappa]:
        """`kspace` (contrast, coil, *grid) with the gaps in `mask` filled, and this method with the options it used."""
        used = self._with_kernel(mask, calibration.mask)
        window = used._window(mask)
        covariance = _covariance(calibration, window)
        used = replace(used, weight=self.weight or _noise_over_signal(kspace, mask, covariance))
        filled = (used._fill_contrast(*own, covariance, window) for own in zip(kspace, mask, strict=True))
        return np.stack(list(filled)), used

    def _with_kernel(self, mask: Array, calibrated: Array) -> Grappa:
        spanning = min(max(2 * _longest_gap(mask) + 1, _NARROWEST), _WIDEST)
        for width in [self.kernel] if self.kernel else range(spanning, 1, -2):
            fitted = replace(self, kernel=width)
            if _calibrates(calibrated, fitted._window(mask), 0 if self.kernel else _PLACES_PER_WIDTH):
                return fitted
        raise InputError("grappa's kernel needs more fully sampled central lines. Give --calibration, or use auto.")

    def _fill_contrast(self, kspace: Array, mask: Array, covariance: Array, window: Shape) -> Array:
        margins = [(width // 2, width // 2) for width in window]
        padded = np.pad(np.moveaxis(kspace, 0, -1), [*margins, (0, 0)])
        samples, filled = padded.reshape(-1, len(kspace)), kspace.copy()
        offsets = np.ravel_multi_index(tuple(np.indices(window)), padded.shape[:-1]).ravel()
        for around, gaps in _arrangements(mask, window):
            if not around.any():
                remarks.note("Some of k-space has no sample within grappa's kernel, and was left empty.")
                continue
            weights = self._weights(covariance, around).astype(kspace.dtype)
            for part in np.split(gaps, range(_MOST_WINDOWS, len(gaps), _MOST_WINDOWS)):
                corners = np.ravel_multi_index(tuple(part.T), padded.shape[:-1])
                filled[:, *part.T] = (samples[corners[:, None] + offsets[around]].reshape(len(part), -1) @ weights).T
        return filled

    def _weights(self, covariance: Array, around: Array) -> Array:
        """From the samples at the places `around` a gap to its value in each coil, by ridge regression."""
        entries = np.arange(len(covariance)).reshape(around.size, -1)
        sources, targets = entries[around].ravel(), entries[around.size // 2]
        normal = covariance[np.ix_(sources, sources)]
        assert self.weight is not None
        ridge = self.weight * (norm(normal) or 1) / len(normal)
        return np.linalg.solve(normal + ridge * np.eye(len(normal)), covariance[np.ix_(sources, targets)])

    def _window(self, mask: Array) -> Shape:
        assert self.kernel is not None
        whole = [(mask == mask.take([0], axis)).all() for axis in range(1, mask.ndim)]
        return tuple(self.readout_kernel if readout else self.kernel for readout in whole)


def _longest_gap(mask: Array) -> int:
    """The most neighbouring lines that a contrast lacks between two of its own."""
    lines = (np.unique(places) for own in mask for places in np.nonzero(own))
    return max(int(np.diff(taken).max(initial=1)) - 1 for taken in lines)


def _whole_windows(mask: Array, window: Shape) -> Array:
    """(window, 1 + axis): the contrast and the corner of each window that is fully sampled."""
    for axis, width in enumerate(window, 1):
        if mask.shape[axis] < width:
            return np.empty((0, mask.ndim), int)
        mask = np.asarray(sliding_window_view(mask, width, axis).all(-1))
    return np.argwhere(mask)


def _calibrates(mask: Array, window: Shape, places_per_width: float) -> bool:
    corners = _whole_windows(mask, window)[:, 1:].T
    return all(len(np.unique(at)) > places_per_width * width for at, width in zip(corners, window, strict=True))


def _covariance(calibration: Calibration, window: Shape) -> Array:
    """The mean of wᴴw over the fully sampled windows w, which list their samples place by place and coil by coil."""
    mask, corners = calibration.mask, _whole_windows(calibration.mask, window)
    from_centre = np.linalg.norm(corners[:, 1:] - np.subtract(mask.shape[1:], window) / 2, axis=1)
    corners = corners[np.argsort(from_centre, kind="stable")[:_MOST_WINDOWS]]
    windows = sliding_window_view(calibration.centre, window, tuple(range(2, mask.ndim + 1)))
    rows = np.moveaxis(windows, 1, -1)[tuple(corners.T)].reshape(len(corners), -1).astype(complex)
    return rows.conj().T @ rows / len(rows)


def _noise_over_signal(kspace: Array, mask: Array, covariance: Array) -> float:
    """The kernel learns where the signal is strong. This ridge makes that as noisy as the edges of the gaps."""
    from scipy import ndimage

    edges = np.stack([own & ~ndimage.binary_erosion(own, border_value=1) for own in mask])
    samples = kspace.swapaxes(0, 1)[:, edges]
    noise = float(np.quantile(np.linalg.eigvalsh(covariance), _NOISE_QUANTILE))
    return min(max(noise * samples.size / (norm(samples) ** 2 or 1), _SMALLEST_WEIGHT), 1.0)


def _arrangements(mask: Array, window: Shape) -> Iterator[tuple[Array, Array]]:
    """Each way that samples lie around a gap, as flags for the window's places, with its gaps as (gap, axis)."""
    padded = np.pad(mask, [(width // 2, width // 2) for width in window])
    around = sliding_window_view(padded, window)[~mask].reshape(-1, math.prod(window))
    packed = np.packbits(around, axis=1)
    _, firsts, kinds = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    gaps = np.split(np.argwhere(~mask)[np.argsort(kinds, kind="stable")], np.cumsum(np.bincount(kinds))[:-1])
    return zip(around[firsts], gaps, strict=False)
