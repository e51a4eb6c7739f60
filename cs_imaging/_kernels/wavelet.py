"""Group shrinkage of an undecimated wavelet transform, from image to image.

A padded image is read as one flat row, so that a step down is an offset like a step across. What wraps around from
one row to the next stays in the padding.
"""

import math
from typing import Any

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging._kernels.compiling import aligned_zeros, kernel, subroutine
from cs_imaging._kernels.simd import LANES, load, maximum, power, spread, store

_ROOT_3 = math.sqrt(3)
# Low-pass filters, scaled for a tight frame.
LOW_PASS = {
    "haar": np.array([0.5, 0.5], np.float32),
    "db2": np.array([1 + _ROOT_3, 3 + _ROOT_3, 3 - _ROOT_3, 1 - _ROOT_3], np.float32) / np.float32(8),
}
_ORIENTATIONS = 3
_TINY = 1e-30


def reach(levels: int) -> int:
    """How far a pixel's result depends on others: the padding that an image needs."""
    return 4 * (2**levels - 1)


class WaveletKernel:
    """Shrinks padded planes of one shape in place. It holds its own work space, so each thread needs its own."""

    def __init__(self, shape: Shape, levels: int) -> None:
        channels, rows, self.width = shape
        self.size = rows * self.width
        self.margin = -(-(reach(levels) * (self.width + 1)) // LANES) * LANES
        length = self.size + 2 * self.margin + LANES
        self.smooth = aligned_zeros((channels, length))
        self.details = aligned_zeros((levels, _ORIENTATIONS, channels, length))
        self.work = aligned_zeros((2, length))

    def __call__(self, planes: Array, wavelet: str, thresholds: Array, near: float, exponent: float) -> None:
        """
        Args:
            planes: (channel, row, column), with a width that is a multiple of `LANES`.
            wavelet: A key of `LOW_PASS`.
            thresholds: For each level, from the finest.
            near: A coefficient's energy is the mean square over channels, with this share from its 3×3 neighbours.
            exponent: The gain is max(0, 1 − (threshold²/energy)^exponent).
        """
        inside = self.smooth[:, self.margin : self.margin + self.size]
        inside[...] = planes.reshape(len(planes), -1)
        scales = (np.asarray(thresholds, float) ** (2 * exponent)).astype(np.float32)
        span = (self.margin, self.margin + self.size, self.width)
        _shrink(
            self.smooth,
            self.details,
            self.work,
            span,
            LOW_PASS[wavelet],
            scales,
            np.float32(near),
            np.float32(exponent),
        )
        planes[...] = inside.reshape(planes.shape)


@kernel
def _shrink(
    smooth: Array, details: Array, work: Array, span: Any, low: Array, scales: Array, near: float, exponent: float
) -> None:
    width = span[2]
    for level in range(len(details)):
        across = 1 << level
        for channel in range(len(smooth)):
            image, bands = smooth[channel], details[level]
            _split(image, work[0], work[1], span, across * width, low)
            _split(work[0], image, bands[0, channel], span, across, low)
            _split(work[1], bands[1, channel], bands[2, channel], span, across, low)
        for orientation in range(_ORIENTATIONS):
            _attenuate(details[level, orientation], work[0], span, across, scales[level], near, exponent)
    for level in range(len(details) - 1, -1, -1):
        across = 1 << level
        for channel in range(len(smooth)):
            image, bands = smooth[channel], details[level]
            _merge(image, bands[0, channel], work[0], span, across, low)
            _merge(bands[1, channel], bands[2, channel], work[1], span, across, low)
            _merge(work[0], work[1], image, span, across * width, low)


@subroutine
def _split(source: Array, smooth: Array, detail: Array, span: Any, gap: int, low: Array) -> None:
    if low.size == 2:
        for i in range(span[0], span[1], LANES):
            a, b = load(source, i), load(source, i + gap)
            store(smooth, i, (a + b) * 0.5)
            store(detail, i, (a - b) * 0.5)
        return
    h0, h1, h2, h3 = low[0], low[1], low[2], low[3]
    for i in range(span[0], span[1], LANES):
        a, b, c, d = load(source, i - gap), load(source, i), load(source, i + gap), load(source, i + 2 * gap)
        store(smooth, i, a * h0 + b * h1 + c * h2 + d * h3)
        store(detail, i, a * h3 - b * h2 + c * h1 - d * h0)


@subroutine
def _merge(smooth: Array, detail: Array, target: Array, span: Any, gap: int, low: Array) -> None:
    if low.size == 2:
        for i in range(span[0], span[1], LANES):
            store(target, i, (load(smooth, i) + load(detail, i) + load(smooth, i - gap) - load(detail, i - gap)) * 0.5)
        return
    h0, h1, h2, h3 = low[0], low[1], low[2], low[3]
    for i in range(span[0], span[1], LANES):
        a = load(smooth, i + gap) * h0 + load(smooth, i) * h1 + load(smooth, i - gap) * h2
        b = load(detail, i + gap) * h3 - load(detail, i) * h2 + load(detail, i - gap) * h1
        store(target, i, a + b + load(smooth, i - 2 * gap) * h3 - load(detail, i - 2 * gap) * h0)


@subroutine
def _attenuate(
    bands: Array, columns: Array, span: Any, across: int, scale: float, near: float, exponent: float
) -> None:
    """`bands` is one orientation in every channel. `columns` is work space."""
    channels, down = len(bands), across * span[2]
    own_weight, near_weight = (1 - near) / channels, near / (9 * channels)
    for channel in range(channels):
        band = bands[channel]
        for i in range(span[0], span[1], LANES):
            a, b, c = load(band, i - down), load(band, i), load(band, i + down)
            store(columns, i, (load(columns, i) if channel else spread(0.0)) + a * a + b * b + c * c)
    length = bands.shape[1]
    for i in range(span[0], span[1], LANES):
        energy = (load(columns, i - across) + load(columns, i) + load(columns, i + across)) * near_weight + _TINY
        for at in range(i, i + channels * length, length):
            energy += load(bands, at) * load(bands, at) * own_weight
        gain = maximum(1.0 - power(energy, -exponent) * scale, 0.0)
        for at in range(i, i + channels * length, length):
            store(bands, at, load(bands, at) * gain)
