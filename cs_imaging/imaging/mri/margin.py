"""K-space does not wrap, so the image is solved for on a finer grid, whose margin in k-space counts as not sampled.

On the measured grid, multiplying by a coil map is a circular convolution, which predicts each edge of k-space from the
opposite one, and a sharp edge in the image rings. That model is right only for k-space that was simulated as the DFT of
an image. The samples tell which they are.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cs_imaging._arrays import Array, Shape, divided, nonzero, norm, squared_modulus
from cs_imaging.coils import mix, orthonormal, to_kspace
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.encoding import Coils, through_map
from cs_imaging.operators.partial import fast_length

# Samples correlate up to this many places apart, through the coil maps and the outline of the object. Each side of
# k-space gets a margin at least this wide.
_REACH = 4
# A fully sampled readout that is longer than this gets none. Its ends hold little, and the FFT along it would no
# longer cancel.
_MAX_EXTENDED_READOUT = 160
# The correlation is measured in this many of the strongest virtual coils, on this many samples nearest to an edge.
_TESTED_COILS = 4
_TESTED_SAMPLES = 2000
# K-space is taken to wrap unless the samples refute it by this many standard deviations. A margin costs a simulated
# phantom more than it gains a scan.
_SIGNIFICANCE = 3
# The margin is compared with the opposite edge to this depth. They correlate by 0.75 or more if k-space wraps, and
# otherwise by 0.3 or less.
_PREDICTED_DEPTH = 2
_MIN_WRAPPED_CORRELATION = 0.5
# Maps that change by more than this fraction on their way to the finer grid and back hold only on the measured one.
_MAX_RESAMPLING_ERROR = 0.05


def with_margin(acquisition: Acquisition, coils: Coils) -> Coils:
    """The coils with maps on a finer grid too, if this is a Cartesian slice whose k-space does not wrap."""
    grid = acquisition.grid
    is_on_grid = acquisition.mask is not None and acquisition.field_map is None
    if not is_on_grid or len(grid) != 2 or min(grid) < 8 * _REACH or _may_wrap(acquisition, coils):
        return coils
    finer = _resampled(coils.maps, _finer_grid(acquisition.sampled))
    if acquisition.maps is not None:
        change = orthonormal(_resampled(finer, grid)) - coils.maps
        if norm(change) > _MAX_RESAMPLING_ERROR * norm(coils.maps):
            return coils
    return replace(coils, finer_maps=finer)


def wraps_after_all(acquisition: Acquisition, coils: Coils, images: Array) -> bool:
    """Whether the solution's margin predicts the samples at the opposite edge, which it was not fitted to.

    The thin rings of a phantom can hide from the samples alone that its k-space wraps.
    """
    if coils.finer_maps is None:
        return False
    kspace = to_kspace(through_map(images, coils.finer_maps[:, 0]), 2)
    opposite, depths = [], []
    for n, m, shift in zip(acquisition.grid, kspace.shape[1:], acquisition.peak_shift, strict=True):
        unrolled = (np.arange(m) - shift) % m - m // 2 + n // 2
        opposite.append((unrolled + shift) % n)
        depths.append(np.maximum(-unrolled, unrolled - n + 1))
    depth = np.maximum.outer(*depths)
    rows, columns = nonzero((depth > 0) & (depth <= _PREDICTED_DEPTH))
    samples = acquisition.samples[..., opposite[0][rows], opposite[1][columns]]
    measured = mix(coils.virtual.whitening[:1], samples, 1)[:, 0].astype(complex)
    predicted = kspace[:, rows, columns] * (measured != 0)
    return bool(np.vdot(predicted, measured).real > _MIN_WRAPPED_CORRELATION * norm(predicted) * norm(measured))


def _may_wrap(acquisition: Acquisition, coils: Coils) -> bool:
    """Whether samples on opposite edges of k-space may correlate as neighbours on the same edge do."""
    whitening = coils.virtual.whitening[:_TESTED_COILS]
    observed, expected, variance = _across_edge(acquisition, whitening, 0) + _across_edge(acquisition, whitening, 1)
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
    rows = np.arange(edge - half, edge + half) % len(by_row)
    contrast, row, column = nonzero(mask[:, rows])
    vectors = samples[contrast, :, rows[row], column]
    vectors = divided(vectors, norm(vectors) or 1) @ whitening.T.astype(vectors.dtype)
    vectors *= 1 / np.sqrt(np.vecdot(vectors, vectors).real[:, None] + np.float32(1e-30))
    band = np.zeros((len(mask), len(rows) + _REACH, mask.shape[2] + 2 * _REACH, len(whitening)), vectors.dtype)
    band[contrast, row, column + _REACH] = vectors
    # Each sample's neighbours along a row, as (lag, coil), in one run of memory.
    beside = sliding_window_view(band.reshape(*band.shape[:2], -1), (2 * _REACH + 1) * len(whitening), 2)
    totals = np.zeros(3)
    for down in range(1, _REACH + 1):
        second = beside[contrast, row + down, column * len(whitening)]
        crosses = (row < half) & (row + down >= half)
        pairs, crossing_pairs = np.array([~crosses, crosses], np.float32) @ (second[:, :: len(whitening)] != 0)
        sums = (vectors.conj() * ~crosses[:, None]).T @ second  # (coil of a, lag and coil of b)
        products = (vectors[crosses] @ sums) * second[crosses].conj()
        scores = products.reshape(-1, len(pairs), len(whitening)).sum(2) / np.maximum(pairs, 1)
        # ‖C‖², without each pair's product with itself
        squares = squared_modulus(sums).sum(0).reshape(len(pairs), -1).sum(1) - pairs
        totals += (
            scores.real.sum(),
            crossing_pairs @ (squares / np.maximum(pairs * (pairs - 1), 1)),
            norm(scores) ** 2 / 2,
        )
    return totals


def _finer_grid(mask: Array) -> Shape:
    def length(axis: int) -> int:
        n = mask.shape[axis]
        if n > _MAX_EXTENDED_READOUT and (mask == mask.take([0], axis)).all():
            return n
        return fast_length(n + 2 * _REACH, largest_prime=11, step=2)

    return length(1), length(2)


def _resampled(maps: Array, grid: Shape) -> Array:
    """By linear interpolation, which keeps the centre at index n // 2 and raises no map's gain."""

    for axis in 3, 2:
        if (n := grid[axis - 2]) != (old := maps.shape[axis]):
            places = np.clip((np.arange(n) - n // 2) * old / n + old // 2, 0, old - 1)
            before, maps = (maps.take(rounded(places).astype(int), axis) for rounded in (np.floor, np.ceil))
            maps -= before
            maps *= (places % 1).astype(maps.dtype).reshape(n, *[1] * (3 - axis))
            maps += before
    return maps
