"""Shrinking the singular values of groups of patches, and averaging the patches.

The gain of `plain.shrink` can be applied from the left with YYᵀ or from the right with YᵀY. The smaller is taken.
"""

from functools import lru_cache

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging._kernels import plain, simd
from cs_imaging._kernels.buffers import aligned_zeros
from cs_imaging._kernels.compiling import defined_by, inlined, kernel, subroutine
from cs_imaging._kernels.packs import LANES, Code
from cs_imaging._kernels.plain import MIN_RELATIVE_LEVEL, TINY
from cs_imaging._kernels.simd import QUAD, add_quads, load, load_one, load_quads, spread, store


@defined_by(plain.shrink)
def shrink(planes: Array, members: Array, pixels: Array, level: float, squarings: int, sums: Array) -> None:
    quads, used = _as_quads(tuple(pixels.tolist()))
    count, length = members.shape[1], used.size
    size = min(count, length)
    patches, square = aligned_zeros((2, count * length + LANES)), aligned_zeros((3, size * size))
    square[2, :: size + 1] = 1
    arrays = planes.reshape(-1), sums.reshape(-1), members, quads, used, patches, square, aligned_zeros((length,))
    _shrink(*arrays, float(level), squarings)


@defined_by(plain.average)
@kernel
def average(sums: Array, cover: Array, planes: Array, margin: int) -> None:
    for channel in range(len(sums)):
        for y in range(margin, len(cover) - margin):
            row, counts = sums[channel, y], cover[y]
            for x in range(len(row)):
                row[x] /= max(counts[x], np.float32(1))
            above, own, below = planes[channel, y - 1], planes[channel, y], planes[channel, y + 1]
            for x in range(margin, len(row) - margin):
                if counts[x] == 0:
                    for near in range(x - 1, x + 2):
                        row[x] += (above[near] + own[near] + below[near]) * np.float32(1 / 9)


@lru_cache(64)
def _as_quads(pixels: tuple[int, ...]) -> tuple[Array, Array]:
    """Runs of four floats that cover the pixels, as (pack, run), and a 1 for each of their floats that is a pixel."""
    starts: list[int] = []
    used = np.zeros(QUAD * len(pixels) + LANES, np.float32)
    for pixel in sorted(pixels):
        if not starts or pixel >= starts[-1] + QUAD:
            starts.append(pixel)
        used[QUAD * (len(starts) - 1) + pixel - starts[-1]] = 1
    quads = np.array(starts + starts[: -len(starts) % 4] + starts[:1] * 4, np.intp)[: -(-len(starts) // 4) * 4]
    return quads.reshape(-1, 4), used[: QUAD * quads.size]


@kernel
def _shrink(
    image: Array,
    sums: Array,
    members: Array,
    quads: Array,
    used: Array,
    patches: Array,
    square: Array,
    mean: Array,
    level: float,
    squarings: int,
) -> None:
    count, length, group, other = members.shape[1], len(used), patches[0], patches[1]
    for places in members:
        for pack in range(len(quads)):
            a, b, c, d = quads[pack, 0], quads[pack, 1], quads[pack, 2], quads[pack, 3]
            at, mask, middle = pack * LANES, load(used, pack * LANES), spread(0.0)
            for member in range(count):
                place = places[member]
                values = load_quads(image, place + a, place + b, place + c, place + d) * mask
                store(group, member * length + at, values)
                middle += values
            middle *= 1 / count
            store(mean, at, middle)
            for i in range(at, count * length, length):
                store(group, i, load(group, i) - middle)
        # With its sizes known, the usual case compiles to straight code.
        if count == LANES and length == LANES:
            _filter(group, other, square, LANES, LANES, level, squarings)
        elif count == LANES and length == 2 * LANES:
            _filter(group, other, square, LANES, 2 * LANES, level, squarings)
        else:
            _filter(group, other, square, count, length, level, squarings)
        for member in range(count):
            place = places[member]
            for pack in range(len(quads)):
                a, b, c, d = quads[pack, 0], quads[pack, 1], quads[pack, 2], quads[pack, 3]
                values = load(other, member * length + pack * LANES) + load(mean, pack * LANES)
                add_quads(sums, place + a, place + b, place + c, place + d, values)


@inlined
def _filter(group: Array, out: Array, square: Array, count: int, length: int, level: float, squarings: int) -> None:
    gain, spare, size = square[0], square[1], min(count, length)
    if count < length:
        for row in range(0, count, LANES):
            for column in range(0, length, LANES):
                simd.transpose_floats(group, row * length + column, length, out, column * count + row, count)
    tall = out if count < length else group
    _multiply(tall, 1, size, tall, gain, size, max(count, length), size)
    _wiener(gain, size, level, square[2])
    for _ in range(squarings):
        _multiply(gain, size, 1, gain, spare, size, size, size)
        gain, spare = spare, gain
    left, right = (gain, group) if count < length else (group, gain)
    _multiply(left, size, 1, right, out, count, size, length)


@inlined
def _multiply(left: Array, down: int, along: int, right: Array, out: Array, rows: int, inner: int, size: int) -> None:
    """Four rows at a time, which keeps the processor's multipliers busy. `down` and `along` are `left`'s strides."""
    for row in range(0, rows, 4):
        for column in range(0, size, LANES):
            a = b = c = d = spread(0.0)
            for k in range(inner):
                pack, at = load(right, k * size + column), row * down + k * along
                a, b = a + pack * load_one(left, at), b + pack * load_one(left, at + down)
                c, d = c + pack * load_one(left, at + 2 * down), d + pack * load_one(left, at + 3 * down)
            store(out, row * size + column, a)
            store(out, (row + 1) * size + column, b)
            store(out, (row + 2) * size + column, c)
            store(out, (row + 3) * size + column, d)


@inlined
def _wiener(gram: Array, size: int, level: float, identity: Array) -> None:
    """Turn G into I − (I + G/τ)⁻¹ in place."""
    energy = np.float32(0)
    for k in range(size):
        energy += gram[np.uintp(k * size + k)]
    scale = 1 / max(level, MIN_RELATIVE_LEVEL * float(energy), TINY)
    for i in range(0, size * size, LANES):
        store(gram, i, load(gram, i) * scale + load(identity, i))
    if size == LANES:
        _invert_small(gram)
    else:
        _invert(gram, size, identity)
    for i in range(0, size * size, LANES):
        store(gram, i, load(identity, i) - load(gram, i))


def _inverse(rows: list[Code]) -> list[Code]:
    """`_invert` for 16×16, in registers."""
    for k in range(LANES):
        pivot = rows[k].with_lane(k, 1.0) / rows[k].permuted(lambda _, k=k: k)
        rows = [row.with_lane(k, 0.0) - row.permuted(lambda _, k=k: k) * pivot for row in rows]
        rows[k] = pivot
    return rows


_invert_square = simd.on_square(_inverse)


@subroutine
def _invert_small(gram: Array) -> None:
    _invert_square(gram, 0, LANES, gram, 0, LANES)


@inlined
def _invert(gram: Array, size: int, identity: Array) -> None:
    """By Gauss-Jordan elimination. No pivot is below 1, so rows are never exchanged."""
    for k in range(size):
        pivot = np.float32(1) / gram[np.uintp(k * size + k)]
        last = k // LANES * LANES + LANES  # the pack with column k goes last, since the others read that column
        for step in range(0, size, LANES):
            column = last + step - (size if last + step >= size else 0)
            unit = load(identity, k * size + column)
            others = 1.0 - unit
            row = (load(gram, k * size + column) * others + unit) * pivot
            for i in range(size):
                at = i * size + column
                store(gram, at, load(gram, at) * others - row * load_one(gram, i * size + k))
            store(gram, k * size + column, row)
