"""The orthonormal FFT of planes in single precision, in under half the time that NumPy's or SciPy's takes."""

from functools import lru_cache
from typing import Any

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging._kernels import plain
from cs_imaging._kernels.buffers import aligned_empty
from cs_imaging._kernels.butterflies import WIDTH, Plan, frequencies, plan, radices, transform
from cs_imaging._kernels.compiling import defined_by, kernel, subroutine
from cs_imaging._kernels.packs import LANES
from cs_imaging._kernels.simd import load, spread, store, transpose_complex

_PLAIN, _CONJUGATING = np.ones(LANES, np.float32), np.array([1, -1] * WIDTH, np.float32)


def fits(shape: Shape) -> bool:
    return all(n >= WIDTH and radices(n) is not None for n in shape[-2:])


@defined_by(plain.fft2)
def fft2(images: Array, inverse: bool, centred: bool = False) -> Array:
    """For a shape that `fits`. The inverse is the forward transform between two conjugations."""
    rows, columns = images.shape[-2:]
    stack = np.ascontiguousarray(images).reshape(-1, rows, columns).view(np.float32)
    result, halfway = aligned_empty(stack.shape), aligned_empty((columns, 2 * rows))
    work, scale = aligned_empty(((max(rows, columns) + WIDTH) * LANES,)), (rows * columns) ** -0.25
    down, across = _axis(rows, centred), _axis(columns, centred)
    _planes(stack, halfway, result, down, across, work, _CONJUGATING if inverse else _PLAIN, scale)
    return result.view(np.complex64).reshape(images.shape)


@lru_cache
def _axis(n: int, centred: bool) -> tuple[Plan, int, Array]:
    """Its plan, its origin, and where the butterflies leave each frequency, in floats from the start of a column."""
    origin = n // 2 * centred
    return plan(n), origin, np.roll(np.argsort(frequencies(n)), origin) * LANES


@kernel
def _planes(
    stack: Array, halfway: Array, result: Array, down: Any, across: Any, work: Array, signs: Array, scale: float
) -> None:
    for k in range(len(stack)):
        _columns(stack[k], halfway, down, work, load(signs, 0) * scale, spread(1.0))
        _columns(halfway, result[k], across, work, spread(scale), load(signs, 0))


@subroutine
def _columns(source: Array, target: Array, axis: Any, work: Array, before: Any, after: Any) -> None:
    """The transforms of the columns become the rows of `target`. The last tiles overlap their neighbours."""
    rows, columns, (down, origin, places) = len(source), len(target), axis
    tile = rows * LANES
    for strip in range(0, columns, WIDTH):
        column = min(strip, columns - WIDTH)
        for row in range(rows):
            point = row - origin if row >= origin else row - origin + rows
            store(work, point * LANES, load(source, 2 * (row * columns + column)) * before)
        transform(work, 0, down, False)
        for band in range(0, rows, WIDTH):
            row = min(band, rows - WIDTH)
            for k in range(WIDTH):
                store(work, tile + k * LANES, load(work, places[row + k]) * after)
            transpose_complex(work, tile, LANES, target, 2 * (column * rows + row), 2 * rows)
