"""K-space does not wrap, so the image is solved for on a finer grid, whose margin in k-space counts as not sampled.

On the measured grid, multiplying by a coil map is a circular convolution, which predicts each edge of k-space from the
opposite one, and a sharp edge in the image rings. That model is right only for k-space that was simulated as the DFT of
an image. The samples tell which they are.
"""

import itertools
import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cs_imaging._arrays import Array, Shape, norm, squared_modulus
from cs_imaging.coils import orthonormal
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.encoding import Coils

# Samples correlate up to this many places apart, through the coil maps and the outline of the object. Each side of
# k-space gets a margin at least this wide.
_REACH = 4
# The correlation is measured in this many of the strongest virtual coils, on this many samples nearest to an edge.
_TESTED_COILS = 4
_TESTED_SAMPLES = 2000
# K-space is taken to wrap unless the samples refute it by this many standard deviations. A margin costs a simulated
# phantom more than it gains a scan.
_SIGNIFICANCE = 3
# Maps that change by more than this fraction on their way to the finer grid and back hold only on the measured one.
_MAX_RESAMPLING_ERROR = 0.05


def with_margin(acquisition: Acquisition, coils: Coils) -> Coils:
    """The coils with maps on a finer grid too, if this is a Cartesian slice whose k-space does not wrap."""
    grid = acquisition.grid
    is_on_grid = acquisition.mask is not None and acquisition.field_map is None
    if not is_on_grid or len(grid) != 2 or min(grid) < 8 * _REACH or _may_wrap(acquisition, coils):
        return coils
    finer = _resampled(coils.maps, tuple(_fast_length(n + 2 * _REACH) for n in grid))
    if acquisition.maps is not None:
        change = orthonormal(_resampled(finer, grid)) - coils.maps
        if norm(change) > _MAX_RESAMPLING_ERROR * norm(coils.maps):
            return coils
    return replace(coils, finer_maps=finer)


def _may_wrap(acquisition: Acquisition, coils: Coils) -> bool:
    """Whether samples on opposite edges of k-space may correlate as neighbours on the same edge do."""
    whitening = coils.virtual.whitening[:_TESTED_COILS]
    observed, expected, variance = sum(_across_edge(acquisition, whitening, axis) for axis in (0, 1))
    return bool(observed >= min(expected / 2, expected - _SIGNIFICANCE * math.sqrt(variance)))


def _across_edge(acquisition: Acquisition, whitening: Array, axis: int) -> Array:
    """The score Σ Re(aᴴCb) of the pairs of samples across the edge, its mean if k-space wraps, and its variance.

    A sample is a unit vector of coils. C is the mean of abᴴ over the other pairs that are the same lag apart.
    """
    samples, mask = (np.moveaxis(each, axis - 2, -2) for each in (acquisition.samples, acquisition.sampled))
    edge, by_row = acquisition.peak_shift[axis], np.roll(mask.sum((0, 2)), -acquisition.peak_shift[axis])
    half = int(
        np.clip(np.searchsorted(np.cumsum(by_row + by_row[::-1]), _TESTED_SAMPLES), 2 * _REACH, len(by_row) // 4)
    )
    band = np.moveaxis(samples.take(range(edge - half, edge + half), -2, mode="wrap"), 1, -1)
    band = band / (norm(band) or 1) @ whitening.T.astype(band.dtype)
    band *= 1 / np.sqrt(squared_modulus(band).sum(-1, keepdims=True) + np.float32(1e-30))
    contrast, row, column = np.nonzero(band[:, :-_REACH, :, 0])
    first, totals = band[contrast, row, column], np.zeros(3)
    beside = sliding_window_view(np.pad(band, [(0, 0), (0, 0), (_REACH, _REACH), (0, 0)]), 2 * _REACH + 1, 2)
    for down in range(1, _REACH + 1):  # The second samples of the pairs are (lag along the row, coil, pair).
        second, crosses = beside[contrast, row + down, column].T, (row < half) & (row + down >= half)
        pairs, crossing_pairs = (np.count_nonzero(second[:, 0, kind], axis=1) for kind in (~crosses, crosses))
        sums = second @ (first.conj() * ~crosses[:, None])
        scores = ((sums @ first[crosses].T) * second[..., crosses].conj()).sum(1) / np.maximum(pairs, 1)[:, None]
        # ‖C‖², without each pair's product with itself
        mean_scores = (squared_modulus(sums).sum((1, 2)) - pairs) / np.maximum(pairs * (pairs - 1), 1)
        totals += scores.real.sum(), crossing_pairs @ mean_scores, norm(scores) ** 2 / 2
    return totals


def _fast_length(least: int) -> int:
    """The next even length with no prime factor above 7."""
    return next(n for n in itertools.count(least + least % 2, 2) if pow(2 * 3 * 5 * 7, n.bit_length(), n) == 0)


def _resampled(maps: Array, grid: Shape) -> Array:
    """By linear interpolation, which keeps the centre at index n // 2 and raises no map's gain."""
    for axis, n in reversed(list(enumerate(grid, 2))):
        m = maps.shape[axis]
        places = np.clip((np.arange(n) - n // 2) * m / n + m // 2, 0, m - 1)
        before, after = (maps.take(rounded(places).astype(int), axis) for rounded in (np.floor, np.ceil))
        maps = before + (after - before) * np.expand_dims(places % 1, tuple(range(1, maps.ndim - axis))).astype("f4")
    return maps
