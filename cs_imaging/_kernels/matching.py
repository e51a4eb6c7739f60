"""Block matching. One pack holds a row of candidates, and a sorting network picks the nearest."""

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging._kernels import plain
from cs_imaging._kernels.buffers import aligned_zeros
from cs_imaging._kernels.compiling import defined_by, kernel
from cs_imaging._kernels.packs import LANES, Code
from cs_imaging._kernels.plain import RADIUS
from cs_imaging._kernels.simd import load, on_square, spread, store

_CANDIDATES = LANES * LANES
# Bits of a float: all but its sign, and those of 2⁻¹²⁶ and 2¹²⁶. Distances are made ordinary numbers, even from NaN.
_MAGNITUDE, _SMALLEST, _LARGEST = 0x7FFFFFFF, 0x00800000, 0x7E800000


@defined_by(plain.match)
def match(planes: Array, references: Array, centres: Array, pixels: Array, members: Array) -> None:
    work = aligned_zeros((2, _CANDIDATES))
    image, width = planes.reshape(-1), planes.shape[-1]
    _match(image, width, references, centres, pixels, members, *work, work.view(np.int32).ravel())


@kernel
def _match(
    image: Array,
    width: int,
    references: Array,
    centres: Array,
    pixels: Array,
    members: Array,
    distances: Array,
    nearest: Array,
    bits: Array,
) -> None:
    """`bits` are those of `distances` and then of `nearest`."""
    for number, reference in enumerate(references):
        corner = centres[number] - RADIUS * (width + 1)
        for row in range(0, LANES, 4):
            first = corner + row * width
            a = b = c = d = spread(0.0)
            for pixel in pixels:
                value, at = image[np.uintp(reference + pixel)], first + pixel
                e, f = load(image, at) - value, load(image, at + width) - value
                g, h = load(image, at + 2 * width) - value, load(image, at + 3 * width) - value
                a, b, c, d = a + e * e, b + f * f, c + g * g, d + h * h
            store(distances, row * LANES, a)
            store(distances, (row + 1) * LANES, b)
            store(distances, (row + 2) * LANES, c)
            store(distances, (row + 3) * LANES, d)
        # The candidate's number goes in the last byte of its distance, which breaks ties and survives the sorting.
        for candidate in range(_CANDIDATES):
            size = min(np.int32(bits[candidate] & _MAGNITUDE), np.int32(_LARGEST)) + _SMALLEST
            bits[candidate] = size & ~0xFF | candidate
        if centres[number] == reference:
            distances[RADIUS * (LANES + 1)] *= -1  # the reference comes first, even among equals
        for member in range(members.shape[1]):
            if member % LANES == 0:
                _select_nearest(distances, 0, LANES, nearest, 0, LANES)
            candidate = bits[_CANDIDATES + member % LANES * LANES] & 0xFF
            members[number, member] = corner + (candidate >> 4) * width + (candidate & 15)
            distances[candidate] = np.inf


def _least(rows: list[Code]) -> list[Code]:
    """The 16 least values in rising order, down every column, by bitonic merges (Batcher, 1968)."""
    rows = _sorted(rows)
    for bit in 1, 2, 4, 8:
        others = [row.permuted(lambda lane, bit=bit: lane ^ bit) for row in reversed(rows)]
        rows = _merged([row.ordered(other)[0] for row, other in zip(rows, others, strict=True)])
    return rows


def _sorted(rows: list[Code]) -> list[Code]:
    half = len(rows) // 2
    return _merged(_sorted(rows[:half]) + _sorted(rows[half:])[::-1]) if half else rows


def _merged(rows: list[Code]) -> list[Code]:
    """Sort columns that rise and then fall."""
    half = len(rows) // 2
    pairs = [rows[k].ordered(rows[k + half]) for k in range(half)]
    return _merged([low for low, _ in pairs]) + _merged([high for _, high in pairs]) if half else rows


_select_nearest = on_square(_least)
