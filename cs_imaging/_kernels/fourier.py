"""The orthonormal FFT of planes in single precision, in under half the time that NumPy's or SciPy's takes."""

from functools import lru_cache

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging._kernels.butterflies import WIDTH, Plan, frequencies, plan, radices, transform, transposed
from cs_imaging._kernels.compiling import aligned_empty, kernel
from cs_imaging._kernels.simd import LANES, load, store


def fits(shape: Shape) -> bool:
    return all(n >= WIDTH and radices(n) is not None for n in shape[-2:])


def planes(images: Array, inverse: bool) -> Array:
    """Along the last two axes, for a shape that `fits`. The inverse is the same between two conjugations."""
    rows, columns = images.shape[-2:]
    stack = np.ascontiguousarray(images).reshape(-1, rows, columns).view(np.float32)
    result, turned = aligned_empty(stack.shape), aligned_empty((columns, 2 * rows))
    work, ones = aligned_empty((max(rows, columns) * LANES,)), np.ones(LANES, np.float32)
    signs = np.array([1, -1 if inverse else 1] * WIDTH, np.float32)
    down, across = ((plan(n), _places(n), work) for n in (rows, columns))
    for source, target in zip(stack, result, strict=True):
        _columns(source, turned, *down, signs * rows**-0.5, ones)
        _columns(turned, target, *across, ones * columns**-0.5, signs)
    return result.view(np.complex64).reshape(images.shape)


@lru_cache
def _places(n: int) -> Array:
    """Where the butterflies leave each frequency."""
    return np.argsort(frequencies(n)) * LANES


@kernel
def _columns(source: Array, target: Array, down: Plan, places: Array, work: Array, before: Array, after: Array) -> None:
    """The transforms of the columns become the rows of `target`. The last tiles overlap their neighbours."""
    rows, columns = len(source), len(target)
    for strip in range(0, columns, WIDTH):
        column = min(strip, columns - WIDTH)
        for row in range(rows):
            store(work, row * LANES, load(source, 2 * (row * columns + column)) * load(before, 0))
        transform(work, np.intp(0), down, False)
        for band in range(0, rows, WIDTH):
            row = min(band, rows - WIDTH)
            at = places[row:]
            upper = load(work, at[0]), load(work, at[1]), load(work, at[2]), load(work, at[3])
            tile = transposed(upper, (load(work, at[4]), load(work, at[5]), load(work, at[6]), load(work, at[7])))
            for k in range(WIDTH):
                store(target, 2 * ((column + k) * rows + row), tile[k] * load(after, 0))
