"""Σ over coils of Sᴴ Fᴴ W F S x for a 2-D image, fused so that each coil's image stays in cache.

Images are cut into strips of eight columns, (strip, row, 8), which the butterflies transform as they lie.
"""

from typing import Any

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging._kernels.butterflies import LARGEST_FACTOR, Plan, forward, inverse, plan
from cs_imaging._kernels.compiling import aligned_zeros, inlined, kernel, subroutine
from cs_imaging._kernels.simd import (
    LANES,
    imaginary_parts,
    interleave_high,
    interleave_low,
    load,
    real_parts,
    spread,
    store,
    times_i,
)

_WIDTH = LANES // 2


def supports(grid: Shape) -> bool:
    return len(grid) == 2 and all(plan(n).radices.max(initial=1) <= LARGEST_FACTOR for n in grid)


class FusedNormal:
    """The map for `maps` (set, coil, y, x) and `weights` (contrast, y, x), whose frequency zero is at index 0.

    The images may be smaller than the weights, and are then padded with zeros. It acts on (set, contrast, y, x).
    """

    def __init__(self, maps: Array, weights: Array) -> None:
        # If whole lines are sampled, the transform along them cancels. They are put across the strips.
        self.transposed = bool((weights == weights[:, :1]).all())
        if self.transposed:
            maps, weights = maps.swapaxes(-1, -2), weights.swapaxes(-1, -2)
        self.lines = self.transposed or bool((weights == weights[..., :1]).all())
        self.down, self.across = plan(weights.shape[1]), plan(weights.shape[2])
        self.maps = _to_strips(maps).view(np.float32)
        weights = weights[:, self.down.order].astype(np.float32) / weights.shape[1]
        if self.lines:
            weights = weights[:, :, :_WIDTH].mean(-1, keepdims=True).repeat(_WIDTH, -1)
        else:
            weights = weights[:, :, self.across.order].swapaxes(1, 2) / weights.shape[2]
        self.weights = _to_strips(weights * np.complex64(1 + 1j)).view(np.float32)

    def __call__(self, x: Array) -> Array:
        x = x.swapaxes(-1, -2) if self.transposed else x
        strips = _to_strips(x.swapaxes(0, 1))
        result = aligned_zeros(strips.shape, np.complex64)
        rows, columns = (-(-side.order.size // _WIDTH) * _WIDTH for side in (self.down, self.across))
        coil_image = aligned_zeros((1 if self.lines else strips.shape[2], rows, LANES))
        block, spare = aligned_zeros((columns, LANES)), aligned_zeros((LARGEST_FACTOR + 1, LANES))
        for image, weights, out in zip(strips.view(np.float32), self.weights, result.view(np.float32), strict=True):
            _normal(image, self.maps, weights, out, self.lines, self.down, self.across, coil_image, block, spare)
        joined = _joined(result.transpose(1, 0, 3, 2, 4))[..., : x.shape[-1]]
        return np.ascontiguousarray(joined.swapaxes(-1, -2) if self.transposed else joined)


def _joined(strips: Array) -> Array:
    return np.ascontiguousarray(strips.view(f"V{4 * LANES}")).view(np.complex64).reshape(*strips.shape[:-2], -1)


def _to_strips(images: Array) -> Array:
    *leading, rows, columns = images.shape
    whole, rest = divmod(columns, _WIDTH)
    strips = aligned_zeros((*leading, whole + bool(rest), rows, _WIDTH), np.complex64)
    strips[..., :whole, :, :] = images[..., : whole * _WIDTH].reshape(*leading, rows, whole, _WIDTH).swapaxes(-2, -3)
    if rest:
        strips[..., whole, :, :rest] = images[..., whole * _WIDTH :]
    return strips


@kernel
def _normal(
    image: Array,
    maps: Array,
    weights: Array,
    out: Array,
    lines: bool,
    down: Plan,
    across: Plan,
    coil_image: Array,
    block: Array,
    spare: Array,
) -> None:
    coils, strips = maps.shape[1:3]
    strip_size, origin = coil_image.shape[1] * LANES, np.intp(0)
    if lines:
        for strip in range(strips):
            for coil in range(coils):
                _modulate(image, maps, coil, strip, coil_image, origin)
                forward(coil_image, origin, down, spare)
                _weigh(coil_image, weights, origin)
                inverse(coil_image, origin, down, spare)
                _demodulate(coil_image, origin, maps, coil, strip, out)
        return
    for coil in range(coils):
        for strip in range(strips):
            _modulate(image, maps, coil, strip, coil_image, strip * strip_size)
            forward(coil_image, strip * strip_size, down, spare)
        for band in range(weights.shape[0]):
            tile = _WIDTH * LANES
            for strip in range(strips):
                _transpose(coil_image, strip * strip_size + band * tile, block, strip * tile)
            for i in range(strips * tile, block.size, LANES):
                store(block, i, spread(0.0))
            forward(block, origin, across, spare)
            _weigh(block, weights, band)
            inverse(block, origin, across, spare)
            for strip in range(strips):
                _transpose(block, strip * tile, coil_image, strip * strip_size + band * tile)
        for strip in range(strips):
            inverse(coil_image, strip * strip_size, down, spare)
            _demodulate(coil_image, strip * strip_size, maps, coil, strip, out)


@subroutine
def _modulate(image: Array, maps: Array, coil: int, strip: int, target: Array, start: int) -> None:
    size = image.shape[2] * LANES
    for i in range(start, start + target.shape[1] * LANES, LANES):
        store(target, i, spread(0.0))
    for map_set in range(maps.shape[0]):
        pixels, sensitivity = image[map_set, strip], maps[map_set, coil, strip]
        for i in range(0, size, LANES):
            x, s = load(pixels, i), load(sensitivity, i)
            store(target, start + i, load(target, start + i) + x * real_parts(s) + times_i(x) * imaginary_parts(s))


@subroutine
def _demodulate(source: Array, start: int, maps: Array, coil: int, strip: int, out: Array) -> None:
    for map_set in range(maps.shape[0]):
        pixels, sensitivity = out[map_set, strip], maps[map_set, coil, strip]
        for i in range(0, out.shape[2] * LANES, LANES):
            x, s = load(source, start + i), load(sensitivity, i)
            store(pixels, i, load(pixels, i) + x * real_parts(s) - times_i(x) * imaginary_parts(s))


@subroutine
def _weigh(block: Array, weights: Array, band: int) -> None:
    size = weights.shape[1] * LANES
    for i in range(0, size, LANES):
        store(block, i, load(block, i) * load(weights, band * size + i))


@inlined
def _riffle(p: Any) -> Any:
    return (
        interleave_low(p[0], p[4]),
        interleave_high(p[0], p[4]),
        interleave_low(p[1], p[5]),
        interleave_high(p[1], p[5]),
        interleave_low(p[2], p[6]),
        interleave_high(p[2], p[6]),
        interleave_low(p[3], p[7]),
        interleave_high(p[3], p[7]),
    )


@inlined
def _transpose(source: Array, i: int, target: Array, start: int) -> None:
    """Transpose a tile of 8×8 complex numbers: three riffles do it."""
    upper = (load(source, i), load(source, i + LANES), load(source, i + 2 * LANES), load(source, i + 3 * LANES))
    i += 4 * LANES
    lower = (load(source, i), load(source, i + LANES), load(source, i + 2 * LANES), load(source, i + 3 * LANES))
    columns = _riffle(_riffle(_riffle(upper + lower)))
    for row in range(_WIDTH):
        store(target, start + row * LANES, columns[row])
