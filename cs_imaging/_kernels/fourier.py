"""The orthonormal FFT of planes in single precision, in under half the time that NumPy's or SciPy's takes."""

from functools import lru_cache

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging._kernels import plain
from cs_imaging._kernels.buffers import aligned_empty
from cs_imaging._kernels.butterflies import WIDTH, Plan, frequencies, plan, radices, transform
from cs_imaging._kernels.compiling import defined_by, kernel
from cs_imaging._kernels.packs import LANES
from cs_imaging._kernels.simd import load, store, transpose_complex


def fits(shape: Shape) -> bool:
    return all(n >= WIDTH and radices(n) is not None for n in shape[-2:])


@defined_by(plain.fft2)
def fft2(images: Array, inverse: bool, centred: bool = False) -> Array:
    """For a shape that `fits`. The inverse is the forward transform between two conjugations."""
    rows, columns = images.shape[-2:]
    stack = np.ascontiguousarray(images).reshape(-1, rows, columns).view(np.float32)
    result, halfway = aligned_empty(stack.shape), aligned_empty((columns, 2 * rows))
    work, ones = aligned_empty(((max(rows, columns) + WIDTH) * LANES,)), np.ones(LANES, np.float32)
    signs = np.array([1, -1 if inverse else 1] * WIDTH, np.float32)
    down, across = ((plan(n), n // 2 * centred, _places(n, centred), work) for n in (rows, columns))
    for source, target in zip(stack, result, strict=True):
        _columns(source, halfway, *down, signs * rows**-0.5, ones)
        _columns(halfway, target, *across, ones * columns**-0.5, signs)
    return result.view(np.complex64).reshape(images.shape)


@lru_cache
def _places(n: int, centred: bool) -> Array:
    """Where the butterflies leave each frequency, in floats from the start of a column."""
    return np.roll(np.argsort(frequencies(n)), n // 2 * centred) * LANES


@kernel
def _columns(
    source: Array, target: Array, down: Plan, origin: int, places: Array, work: Array, before: Array, after: Array
) -> None:
    """The transforms of the columns become the rows of `target`. The last tiles overlap their neighbours."""
    rows, columns = len(source), len(target)
    tile = rows * LANES
    for strip in range(0, columns, WIDTH):
        column = min(strip, columns - WIDTH)
        for row in range(rows):
            point = row - origin if row >= origin else row - origin + rows
            store(work, point * LANES, load(source, 2 * (row * columns + column)) * load(before, 0))
        transform(work, 0, down, False)
        for band in range(0, rows, WIDTH):
            row = min(band, rows - WIDTH)
            for k in range(WIDTH):
                store(work, tile + k * LANES, load(work, places[row + k]) * load(after, 0))
            transpose_complex(work, tile, LANES, target, 2 * (column * rows + row), 2 * rows)
