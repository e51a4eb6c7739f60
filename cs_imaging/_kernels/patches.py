"""Shrinking the singular values of groups of patches, without a decomposition.

A group is a matrix Y with a row for each pixel and a column for each member, less the members' mean. Multiplying it
by (I − (I + YᵀY/τ)⁻¹)ⁿ multiplies each singular value s by (s² / (s² + τ))ⁿ.
"""

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging._kernels.compiling import aligned_zeros, kernel, subroutine
from cs_imaging._kernels.simd import LANES, load, spread, store, total

# τ is at least this share of a group's energy, which keeps the inverse accurate in single precision.
_SMALLEST_LEVEL = 2e-6


def shrink(planes: Array, members: Array, pixels: Array, level: float, squarings: int, sums: Array) -> None:
    """Add each group's shrunk patches to `sums`, which is shaped like `planes`.

    Args:
        planes: (channel, row, column).
        members: (group, member), from `match`. Their number is a multiple of `LANES`.
        pixels: The flat offsets of a patch's pixels from its place, in all channels.
        level: τ.
        squarings: n is 2 to this power.
        sums: The result.
    """
    size, rows = members.shape[1], -(-len(pixels) // 4) * 4
    patches, square = aligned_zeros((2, rows, size)), aligned_zeros((2, size, size))
    identity, means = np.eye(size, dtype=np.float32), aligned_zeros((rows, LANES))
    flat = planes.reshape(-1), sums.reshape(-1)
    _shrink(*flat, members, pixels, np.float32(level), squarings, patches, square, identity, means)


@kernel
def _shrink(
    image: Array,
    sums: Array,
    members: Array,
    pixels: Array,
    level: float,
    squarings: int,
    patches: Array,
    square: Array,
    identity: Array,
    means: Array,
) -> None:
    size, group, shrunk = members.shape[1], patches[0], patches[1]
    for places in members:
        for row, pixel in enumerate(pixels):
            values = group[row]
            for member in range(size):
                values[member] = image[np.uintp(places[member] + pixel)]
        for row in range(len(pixels)):
            mean = spread(0.0)
            for i in range(row * size, (row + 1) * size, LANES):
                mean += load(group, i)
            mean = total(mean) * (1 / size)
            store(means, row * LANES, mean)
            for i in range(row * size, (row + 1) * size, LANES):
                store(group, i, load(group, i) - mean)
        gain, other = square[0], square[1]
        _multiply(group, True, group, gain)
        _wiener(gain, level, identity)
        for _ in range(squarings):
            _multiply(gain, False, gain, other)
            gain, other = other, gain
        _multiply(group, False, gain, shrunk)
        for member in range(size):
            place = places[member]
            for row, pixel in enumerate(pixels):
                sums[np.uintp(place + pixel)] += shrunk[row, member] + means[row, 0]


@subroutine
def _multiply(left: Array, transposed: bool, right: Array, out: Array) -> None:
    """Four rows at a time, which keeps the processor's multipliers busy."""
    size = right.shape[1]
    along, down = (left.shape[1], 1) if transposed else (1, left.shape[1])
    flat = left.flat
    for row in range(0, len(out), 4):
        for column in range(0, size, LANES):
            a = b = c = d = spread(0.0)
            for k in range(len(right)):
                pack, at = load(right, k * size + column), row * down + k * along
                a, b = a + pack * flat[at], b + pack * flat[at + down]
                c, d = c + pack * flat[at + 2 * down], d + pack * flat[at + 3 * down]
            store(out, row * size + column, a)
            store(out, (row + 1) * size + column, b)
            store(out, (row + 2) * size + column, c)
            store(out, (row + 3) * size + column, d)


@subroutine
def _wiener(gram: Array, level: float, identity: Array) -> None:
    """Turn G into I − (I + G/τ)⁻¹ in place, by Gauss-Jordan elimination. No pivot is below 1."""
    size, energy = len(gram), np.float32(0)
    for k in range(size):
        energy += gram[k, k]
    scale = 1 / max(level, _SMALLEST_LEVEL * float(energy), 1e-30)
    for i in range(0, gram.size, LANES):
        store(gram, i, load(gram, i) * scale + load(identity, i))
    for k in range(size):
        pivot = np.float32(1) / gram[k, k]
        last = k // LANES * LANES + LANES  # the pack with column k goes last, since the others read that column
        for step in range(0, size, LANES):
            column = last + step - (size if last + step >= size else 0)
            unit = load(identity, k * size + column)
            others = 1.0 - unit
            row = (load(gram, k * size + column) * others + unit) * pivot
            for i in range(size):
                store(gram, i * size + column, load(gram, i * size + column) * others - row * gram[i, k])
            store(gram, k * size + column, row)
    for i in range(0, gram.size, LANES):
        store(gram, i, load(identity, i) - load(gram, i))
