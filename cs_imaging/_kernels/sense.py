"""Σ over coils of Sᴴ Fᴴ W F S x for a 2-D image, fused so that each coil's image stays in cache.

Images are cut into strips of eight columns, with a pack for each row, which the butterflies transform as they lie.
The inverse transform is the forward one between two conjugations.
"""

from typing import Any

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging._kernels.butterflies import LARGEST_FACTOR, Plan, plan, transform
from cs_imaging._kernels.compiling import aligned_zeros, inlined, kernel
from cs_imaging._kernels.simd import (
    LANES,
    conjugate,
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
_TILE = _WIDTH * LANES


def supports(grid: Shape) -> bool:
    return len(grid) == 2 and all(plan(n).radices.max(initial=1) <= LARGEST_FACTOR for n in grid)


class FusedNormal:
    """The map for `maps` (set, coil, y, x) and `weights` (contrast, y, x), whose frequency zero is at index 0.

    The images may be smaller than the weights, and are then padded with zeros. It acts on (set, contrast, y, x).
    """

    def __init__(self, maps: Array, weights: Array) -> None:
        # If whole lines are sampled, the transform along them cancels. They are put across the strips.
        self.transposed = bool((weights == weights[:, :1]).all())
        self.maps = self._strips(maps, self.transposed)
        weights = weights.swapaxes(1, 2) if self.transposed else weights
        self.lines = bool((weights == weights[..., :1]).all())
        self.down, self.across = plan(weights.shape[1]), plan(weights.shape[2])
        length = weights.shape[1] if self.lines else weights[0].size
        weights = (weights[..., :1].repeat(_WIDTH, -1) if self.lines else weights) / length
        self.weights = self._strips(weights[None] * (1 + 1j), not self.lines)[0]

    def __call__(self, x: Array) -> Array:
        strips = self._strips(x.swapaxes(0, 1), self.transposed)
        result = aligned_zeros(strips.shape)
        column = _TILE * -(-max(self.down.roots.size, self.across.roots.size) // _WIDTH)
        work = aligned_zeros((2 if self.lines else 2 + strips.shape[2], column + LANES))
        for image, weights, out in zip(strips, self.weights, result, strict=True):
            _normal(image, self.maps, weights, out, self.lines, self.down, self.across, work)
        joined = np.empty((x.shape[1], x.shape[0], *x.shape[2:]), np.complex64)
        _rearrange(joined, result, self.transposed, False)
        return joined.swapaxes(0, 1)

    @staticmethod
    def _strips(images: Array, transposed: bool) -> Array:
        rows, columns = images.shape[:1:-1] if transposed else images.shape[2:]
        strips = aligned_zeros((*images.shape[:2], -(-columns // _WIDTH), rows, LANES))
        _rearrange(np.require(images, np.complex64, ("C", "W")), strips, transposed, True)
        return strips


@kernel
def _rearrange(images: Array, strips: Array, transposed: bool, cutting: bool) -> None:
    width, columns = np.uintp(_WIDTH), np.uintp(images.shape[2 if transposed else 3])
    for a in range(strips.shape[0]):
        for b in range(strips.shape[1]):
            for number in range(np.uintp(strips.shape[2])):
                image, strip, first = images[a, b], strips[a, b, number], number * width
                for row in range(np.uintp(len(strip))):
                    for lane in range(min(width, columns - first)):
                        place = (first + lane, row) if transposed else (row, first + lane)
                        if cutting:
                            strip[row, lane], strip[row, lane + width] = image[place].real, image[place].imag
                        else:
                            image[place] = complex(strip[row, lane], strip[row, lane + width])


@kernel
def _normal(
    image: Array, maps: Array, weights: Array, out: Array, lines: bool, down: Plan, across: Plan, work: Array
) -> None:
    """`work` has two columns for the transforms, and then one for each strip of a coil's image."""
    sets, coils, strips, rows = maps.shape[:4]
    column, start = work.shape[1], np.intp(0)
    for coil in range(coils):
        for strip in range(strips):
            for i in range(0, down.roots.size * LANES, LANES):
                store(work, i, spread(0.0))
            for map_set in range(sets):
                pixels, sensitivity = image[map_set, strip], maps[map_set, coil, strip]
                for i in range(0, rows * LANES, LANES):
                    store(work, i, load(work, i) + _times(load(pixels, i), load(sensitivity, i)))
            at = transform(work, start, column, down)
            if lines:
                _weigh(work, at, weights[0])
                _gather(work, transform(work, at, column - at, down), maps, coil, strip, out)
            else:
                for i in range(0, down.roots.size * LANES, LANES):
                    store(work, (2 + strip) * column + i, load(work, at + i))
        if lines:
            continue
        for band in range(len(weights)):
            for strip in range(strips):
                _transpose(work, (2 + strip) * column + band * _TILE, strip * _TILE)
            for i in range(strips * _TILE, across.roots.size * LANES, LANES):
                store(work, i, spread(0.0))
            at = transform(work, start, column, across)
            _weigh(work, at, weights[band])
            at = transform(work, at, column - at, across)
            for strip in range(strips):
                _transpose(work, at + strip * _TILE, (2 + strip) * column + band * _TILE)
        for strip in range(strips):
            _gather(work, transform(work, (2 + strip) * column, start, down), maps, coil, strip, out)


@inlined
def _times(a: Any, b: Any) -> Any:
    return a * real_parts(b) + times_i(a) * imaginary_parts(b)


@inlined
def _weigh(work: Array, at: int, weights: Array) -> None:
    for i in range(0, weights.size, LANES):
        store(work, at + i, conjugate(load(work, at + i)) * load(weights, i))


@inlined
def _gather(work: Array, at: int, maps: Array, coil: int, strip: int, out: Array) -> None:
    for map_set in range(len(maps)):
        pixels, sensitivity = out[map_set, strip], maps[map_set, coil, strip]
        for i in range(0, pixels.size, LANES):
            store(pixels, i, load(pixels, i) + conjugate(_times(load(work, at + i), load(sensitivity, i))))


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
def _transpose(work: Array, i: int, target: int) -> None:
    """Transpose a tile of 8×8 complex numbers: three riffles do it."""
    upper = (load(work, i), load(work, i + LANES), load(work, i + 2 * LANES), load(work, i + 3 * LANES))
    i += 4 * LANES
    lower = (load(work, i), load(work, i + LANES), load(work, i + 2 * LANES), load(work, i + 3 * LANES))
    columns = _riffle(_riffle(_riffle(upper + lower)))
    for row in range(_WIDTH):
        store(work, target + row * LANES, columns[row])
