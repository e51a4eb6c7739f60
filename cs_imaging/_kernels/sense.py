"""The normal operator of 2-D SENSE, fused so that each coil's image stays in cache.

Images are cut into strips of eight columns, with a pack for each row, which the butterflies transform as they lie.
The inverse transform is the forward one between two conjugations.
"""

import itertools

import numpy as np

from cs_imaging import _threads
from cs_imaging._arrays import Array, Shape
from cs_imaging._kernels import plain
from cs_imaging._kernels.buffers import aligned_empty
from cs_imaging._kernels.butterflies import WIDTH, Plan, frequencies, plan, radices, transform
from cs_imaging._kernels.compiling import defined_by, inlined, kernel
from cs_imaging._kernels.packs import LANES
from cs_imaging._kernels.simd import (
    conjugate,
    copy_pair,
    load,
    product,
    spread,
    store,
    transpose_complex,
    zip_high,
    zip_low,
)

_TILE = WIDTH * LANES
# Fewer take less time than waking a thread does.
_PIXELS_FOR_A_THREAD = 2**15


class SenseNormal:
    """`plain.SenseNormal`, with the maps and weights laid out once for the kernel."""

    def __init__(self, maps: Array, weights: Array) -> None:
        # If whole lines are sampled, the transform along them cancels. They are put across the strips.
        self.transposed = bool((weights == weights[:, :1]).all())
        maps, weights = self._oriented(maps), self._oriented(weights)
        self.maps = _strips(maps, np.complex64)
        self.lines = bool((weights == weights[..., :1]).all())
        weights = _scrambled(
            weights[..., :1] if self.lines else _scrambled(weights, 2, maps.shape[3]), 1, maps.shape[2]
        )
        self.lengths = weights.shape[1:]
        weights = weights.repeat(WIDTH, 2) if self.lines else weights.swapaxes(1, 2)
        self.weights = _strips(np.pad(weights, ((0, 0), (0, weights.shape[1] % 2), (0, 0))), np.float32)

    def __call__(self, x: Array) -> Array:
        """Threads share out the contrasts."""
        x, result = np.ascontiguousarray(x), np.empty(x.shape, np.complex64)
        down, across = map(plan, self.lengths)
        column = _TILE * -(-max(self.lengths) // WIDTH)
        threads = min(_threads.available(), x.shape[1], 1 + x.size // _PIXELS_FOR_A_THREAD)
        oriented = self._oriented(result)
        layout = (oriented.shape[-1], *(stride // 4 for stride in oriented.strides[-2:]))
        images = x.view(np.float32), result.view(np.float32), layout

        def apply(first: int) -> None:
            strips = aligned_empty((2, len(x), *self.maps.shape[2:]))
            work = aligned_empty((1 if self.lines else 1 + strips.shape[2], column + LANES))
            _each_contrast(*images, first, threads, self.maps, self.weights, self.lines, down, across, strips, work)

        list(_threads.in_parallel(apply, range(threads), threads))
        return result

    def _oriented(self, images: Array) -> Array:
        return images.swapaxes(-1, -2) if self.transposed else images


normal_operator = defined_by(plain.SenseNormal)(SenseNormal)


def _scrambled(weights: Array, axis: int, extent: int) -> Array:
    """Normalised, and in the butterflies' order along an axis.

    If there are none for its length, these are the weights of a longer convolution that does the same to `extent`
    pixels.
    """
    n = weights.shape[axis]
    if radices(n) is None:
        longer = next(length for length in itertools.count(2 * extent - 1) if radices(length) is not None)
        offsets = np.fft.ifftshift(np.arange(longer) - longer // 2)
        weights, n = np.fft.fft(np.fft.ifft(weights, axis=axis).take(offsets % n, axis), axis=axis).real, longer
    return weights.take(frequencies(n), axis) * np.float32(1 / n)


def _strips(images: Array, dtype: type) -> Array:
    """(…, strip, row, floats of eight columns), with zeros beyond the last column."""
    *others, rows, columns = images.shape
    whole, left = divmod(columns, WIDTH)
    strips = aligned_empty((*others, whole + (left > 0), rows, WIDTH), dtype)
    strips[..., :whole, :, :] = images[..., : whole * WIDTH].reshape(*others, rows, whole, WIDTH).swapaxes(-2, -3)
    strips[..., whole:, :, :left], strips[..., whole:, :, left:] = images[..., None, :, whole * WIDTH :], 0
    return strips.view(np.float32)


@kernel
def _each_contrast(
    x: Array,
    result: Array,
    layout: Shape,
    first: int,
    step: int,
    maps: Array,
    weights: Array,
    lines: bool,
    down: Plan,
    across: Plan,
    strips: Array,
    work: Array,
) -> None:
    """`layout` is the number of columns, and the floats from row to row and from column to column."""
    for contrast in range(first, x.shape[1], step):
        for map_set in range(len(x)):
            _copy_strips(x[map_set, contrast], layout, strips[0, map_set], True)
        _normal(strips[0], maps, weights[contrast % len(weights)], strips[1], lines, down, across, work)
        for map_set in range(len(x)):
            _copy_strips(result[map_set, contrast], layout, strips[1, map_set], False)


@inlined
def _copy_strips(image: Array, layout: Shape, strips: Array, inwards: bool) -> None:
    columns, down, along = layout
    for strip in range(len(strips)):
        width = min(WIDTH, columns - strip * WIDTH)
        for row in range(strips.shape[1]):
            at, pack = row * down + strip * WIDTH * along, strips[strip, row]
            if inwards:
                store(pack, 0, spread(0.0))
                _copy_pixels(image, at, along, pack, 0, 2, width)
            else:
                _copy_pixels(pack, 0, 2, image, at, along, width)


@inlined
def _copy_pixels(source: Array, first: int, stride: int, target: Array, at: int, step: int, count: int) -> None:
    if count == WIDTH and stride == step == 2:
        store(target, at, load(source, first))
        return
    for k in range(count):
        copy_pair(source, first + k * stride, target, at + k * step)


@inlined
def _normal(
    image: Array, maps: Array, weights: Array, out: Array, lines: bool, down: Plan, across: Plan, work: Array
) -> None:
    """`work` has one column for the transforms across, and then one for each strip of a coil's image."""
    coils, strips = maps.shape[1:3]
    column, start = work.shape[1], 0
    if lines:
        for strip in range(strips):
            for coil in range(coils):
                _apply_map(work, start, image, maps, coil, strip)
                transform(work, start, down, False)
                _weigh(work, weights[0])
                transform(work, start, down, True)
                _combine(work, start, maps, coil, strip, out)
        return
    for coil in range(coils + 1):
        # While a strip is in cache, one coil leaves it and the next enters.
        for strip in range(strips):
            at = (1 + strip) * column
            if coil:
                transform(work, at, down, True)
                _combine(work, at, maps, coil - 1, strip, out)
            if coil < coils:
                _apply_map(work, at, image, maps, coil, strip)
                transform(work, at, down, False)
        for band in range(len(weights) * (coil < coils)):
            for strip in range(strips):
                transpose_complex(work, (1 + strip) * column + band * _TILE, LANES, work, strip * _TILE, LANES)
            _clear(work, strips * _TILE, column)
            transform(work, start, across, False)
            _weigh(work, weights[band])
            transform(work, start, across, True)
            for strip in range(strips):
                transpose_complex(work, strip * _TILE, LANES, work, (1 + strip) * column + band * _TILE, LANES)


@inlined
def _clear(work: Array, first: int, last: int) -> None:
    for i in range(first, last, LANES):
        store(work, i, spread(0.0))


@inlined
def _apply_map(work: Array, at: int, image: Array, maps: Array, coil: int, strip: int) -> None:
    """Fill a column of `work` with what a coil sees of a strip."""
    for map_set in range(len(maps)):
        pixels, sensitivity = image[map_set, strip], maps[map_set, coil, strip]
        for i in range(0, pixels.size, LANES):
            seen = product(load(pixels, i), load(sensitivity, i))
            store(work, at + i, load(work, at + i) + seen if map_set else seen)
    _clear(work, at + image.shape[2] * LANES, at + work.shape[1])


@inlined
def _weigh(work: Array, weights: Array) -> None:
    for i in range(0, weights.size, LANES):
        two_rows = load(weights, i)
        store(work, 2 * i, conjugate(load(work, 2 * i)) * zip_low(two_rows, two_rows))
        store(work, 2 * i + LANES, conjugate(load(work, 2 * i + LANES)) * zip_high(two_rows, two_rows))


@inlined
def _combine(work: Array, at: int, maps: Array, coil: int, strip: int, out: Array) -> None:
    for map_set in range(len(maps)):
        pixels, sensitivity = out[map_set, strip], maps[map_set, coil, strip]
        for i in range(0, pixels.size, LANES):
            seen = conjugate(product(load(work, at + i), load(sensitivity, i)))
            store(pixels, i, load(pixels, i) + seen if coil else seen)
