"""Group shrinkage of an undecimated wavelet transform, from image to image.

Each level runs down the image once, keeping only the last few rows of its bands, in ring buffers that stay in cache.
What shrinkage removes is synthesised and taken off the image, so the coarsest smooth band is never needed.
"""

from typing import Any

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging._kernels.buffers import aligned_zeros
from cs_imaging._kernels.compiling import inlined, is_compiled_for, kernel, subroutine
from cs_imaging._kernels.packs import LANES
from cs_imaging._kernels.plain import LOW_PASS, MIN_THRESHOLD, shrink_wavelet
from cs_imaging._kernels.simd import load, minimum, power, spread, store

_ORIENTATIONS = 3
# The rings, in order: three for rows in passing, each orientation's energy, and then for each channel its
# orientations and its two halves after the synthesis along rows.
_ENERGIES, _CHANNELS, _PER_CHANNEL = 3, 6, 5


def reach(levels: int) -> int:
    """How far a pixel's result depends on others: the padding that an image needs."""
    return 4 * (2**levels - 1)


class WaveletKernel:
    """`plain.shrink_wavelet` for padded planes of one shape. It holds work space, so each thread needs its own."""

    def __init__(self, shape: Shape, levels: int) -> None:
        self.smooth = aligned_zeros((levels, *shape))
        # A row of a ring has a pack of zeros at each end, which is enough for the filters of four levels.
        self.rings = aligned_zeros((_CHANNELS + _PER_CHANNEL * shape[0], 2 << levels, shape[2] + 2 * LANES))

    def __call__(
        self, planes: Array, wavelet: str, thresholds: Array, neighbour_weight: float, exponent: float
    ) -> None:
        if not is_compiled_for(planes):
            shrink_wavelet(planes, wavelet, thresholds, neighbour_weight, exponent)
            return
        low_pass = np.array(LOW_PASS[wavelet], np.float32)
        scales = (np.maximum(np.asarray(thresholds, float), MIN_THRESHOLD) ** -2).astype(np.float32)
        _shrink(planes, self.smooth, self.rings, low_pass, scales, float(neighbour_weight), float(exponent))


@kernel
def _shrink(
    planes: Array, smooth: Array, rings: Array, low: Array, scales: Array, neighbour_weight: float, exponent: float
) -> None:
    """`smooth[level]` holds the next level's input, and then the change that the coarser levels make to it."""
    channels, rows, width = planes.shape
    taps = (low.size == 2, low[0], low[1], low[-2], low[-1])
    for level in range(len(scales)):
        image, gap = smooth[level - 1] if level else planes, 1 << level
        for i in range(0, rings.size, LANES):
            store(rings, i, spread(0.0))
        for row in range(rows + 2 * gap):
            for channel in range(channels):
                _analyse(taps, image[channel], smooth[level, channel], rings, channel, row, gap)
            for orientation in range(_ORIENTATIONS):
                _keep_removed(
                    rings, channels, width, orientation, row - gap, gap, scales[level], neighbour_weight, exponent
                )
            for channel in range(channels):
                _synthesise(taps, image[channel], rings, channel, row - gap, gap, np.float32(level == 0))
    for level in range(len(scales) - 2, -1, -1):
        for channel in range(channels):
            target = smooth[level - 1, channel] if level else planes[channel]
            _add_smooth(taps, smooth[level, channel], target, rings, 1 << level)


@inlined
def _slot(rings: Array, ring: int, row: int, gap: int) -> int:
    """Where a ring holds this row. It holds the last 4 × gap."""
    return (ring * rings.shape[1] + (row & (4 * gap - 1))) * rings.shape[2] + LANES


@inlined
def _split(taps: Any, source: Array, a: int, b: int, c: int, d: int) -> Any:
    """The smooth part and the detail of the four packs at −1, 0, 1 and 2 gaps."""
    is_haar, h0, h1, h2, h3 = taps
    q, r = load(source, b), load(source, c)
    if is_haar:
        return (q + r) * h0, (q - r) * h0
    p, s = load(source, a), load(source, d)
    return p * h0 + q * h1 + r * h2 + s * h3, p * h3 - q * h2 + r * h1 - s * h0


@inlined
def _from_smooth(taps: Any, source: Array, a: int, b: int, c: int, d: int) -> Any:
    """The adjoint of the first half of `_split`, from the packs at 1, 0, −1 and −2 gaps."""
    is_haar, h0, h1, h2, h3 = taps
    if is_haar:
        return (load(source, b) + load(source, c)) * h0
    return load(source, a) * h0 + load(source, b) * h1 + load(source, c) * h2 + load(source, d) * h3


@inlined
def _from_detail(taps: Any, source: Array, a: int, b: int, c: int, d: int) -> Any:
    is_haar, h0, h1, h2, h3 = taps
    if is_haar:
        return (load(source, b) - load(source, c)) * h0
    return load(source, a) * h3 - load(source, b) * h2 + load(source, c) * h1 - load(source, d) * h0


@inlined
def _start(image: Array, row: int) -> int:
    return min(max(row, 0), len(image) - 1) * image.shape[1]


@subroutine
def _analyse(taps: Any, image: Array, smooth: Array, rings: Array, channel: int, row: int, gap: int) -> None:
    a, b, c, d = _start(image, row - gap), _start(image, row), _start(image, row + gap), _start(image, row + 2 * gap)
    low, high, ring = _slot(rings, 0, 0, gap), _slot(rings, 1, 0, gap), rings.shape[1] * rings.shape[2]
    for i in range(0, image.shape[1], LANES):
        coarse, fine = _split(taps, image, a + i, b + i, c + i, d + i)
        store(rings, low + i, coarse)
        store(rings, high + i, fine)
    bands, energies = _slot(rings, _CHANNELS + _PER_CHANNEL * channel, row, gap), _slot(rings, _ENERGIES, row, gap)
    for i in range(0, image.shape[1], LANES):
        coarse, across = _split(taps, rings, low + i - gap, low + i, low + i + gap, low + i + 2 * gap)
        down, diagonal = _split(taps, rings, high + i - gap, high + i, high + i + gap, high + i + 2 * gap)
        store(smooth, b + i, coarse)
        _record(rings, bands + i, energies + i, across, channel)
        _record(rings, bands + ring + i, energies + ring + i, down, channel)
        _record(rings, bands + 2 * ring + i, energies + 2 * ring + i, diagonal, channel)


@inlined
def _record(rings: Array, band: int, energy: int, values: Any, channel: int) -> None:
    store(rings, band, values)
    store(rings, energy, load(rings, energy) + values * values if channel else values * values)


@subroutine
def _keep_removed(
    rings: Array,
    channels: int,
    width: int,
    orientation: int,
    row: int,
    gap: int,
    scale: float,
    neighbour_weight: float,
    exponent: float,
) -> None:
    """Leave in a row of one orientation's bands what shrinkage takes off them."""
    ring, column = _ENERGIES + orientation, _slot(rings, 2, 0, gap)
    own = _slot(rings, ring, row, gap)
    above, below = _slot(rings, ring, row - gap, gap), _slot(rings, ring, row + gap, gap)
    for i in range(0, width, LANES):
        store(rings, column + i, load(rings, above + i) + load(rings, own + i) + load(rings, below + i))
    own_weight = spread(scale * (1 - neighbour_weight) / channels)
    around_weight = spread(scale * neighbour_weight / (9 * channels))
    for i in range(0, width, LANES):
        around = load(rings, column + i - gap) + load(rings, column + i) + load(rings, column + i + gap)
        energy = load(rings, own + i) * own_weight + around * around_weight
        removed = minimum(power(energy, -exponent), 1.0)
        for channel in range(channels):
            at = _slot(rings, _CHANNELS + _PER_CHANNEL * channel + orientation, row, gap) + i
            store(rings, at, load(rings, at) * removed)


@subroutine
def _synthesise(taps: Any, image: Array, rings: Array, channel: int, row: int, gap: int, kept: float) -> None:
    """Along this row of the bands, and then down to the image's row one gap earlier, which is no longer needed."""
    first, ring = _CHANNELS + _PER_CHANNEL * channel, rings.shape[1] * rings.shape[2]
    bands = _slot(rings, first, row, gap)
    for i in range(bands, bands + image.shape[1], LANES):
        j, k = i + ring, i + 2 * ring
        store(rings, i + 3 * ring, _from_detail(taps, rings, i + gap, i, i - gap, i - 2 * gap))
        down = _from_smooth(taps, rings, j + gap, j, j - gap, j - 2 * gap)
        store(rings, i + 4 * ring, down + _from_detail(taps, rings, k + gap, k, k - gap, k - 2 * gap))
    if row < gap:
        return
    a, b = _slot(rings, first + 3, row, gap), _slot(rings, first + 3, row - gap, gap)
    c, d = _slot(rings, first + 3, row - 2 * gap, gap), _slot(rings, first + 3, row - 3 * gap, gap)
    target = (row - gap) * image.shape[1]
    for i in range(0, image.shape[1], LANES):
        j = i + ring
        removed = _from_smooth(taps, rings, a + i, b + i, c + i, d + i)
        removed += _from_detail(taps, rings, a + j, b + j, c + j, d + j)
        store(image, target + i, load(image, target + i) * kept - removed)


@subroutine
def _add_smooth(taps: Any, smooth: Array, image: Array, rings: Array, gap: int) -> None:
    at = _slot(rings, 0, 0, gap)
    for row in range(len(image)):
        a, b = _start(image, row + gap), _start(image, row)
        c, d = _start(image, row - gap), _start(image, row - 2 * gap)
        for i in range(0, image.shape[1], LANES):
            store(rings, at + i, _from_smooth(taps, smooth, a + i, b + i, c + i, d + i))
        for i in range(0, image.shape[1], LANES):
            j = at + i
            store(image, b + i, load(image, b + i) + _from_smooth(taps, rings, j + gap, j, j - gap, j - 2 * gap))
