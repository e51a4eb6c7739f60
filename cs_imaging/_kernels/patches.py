"""Shrinking the singular values of groups of patches, and taking planes to and from their margins.

The gain of `plain.shrink` can be applied from the left with YYᵀ or from the right with YᵀY. The smaller is taken.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging._kernels import plain, simd
from cs_imaging._kernels.buffers import aligned_empty, aligned_zeros
from cs_imaging._kernels.compiling import Fixed, defined_by, inlined, instruction, kernel, subroutine
from cs_imaging._kernels.packs import FLOAT, INTEGER, LANES, Code, read
from cs_imaging._kernels.plain import MIN_RELATIVE_LEVEL, TINY
from cs_imaging._kernels.simd import QUAD, add_quads, load, load_one, load_quads, minimum, quotient, spread, store


@defined_by(plain.shrink)
def shrink(planes: Array, members: Array, pixels: Array, level: float, sums: Array) -> None:
    quads, used = _as_quads(tuple(pixels.tolist()))
    count, length = members.shape[1], used.size
    size = min(count, length)
    patches, square = aligned_empty((3, count * length + LANES)), aligned_zeros((3, size * size))
    square[2, :: size + 1] = 1
    arrays = planes.reshape(-1), sums.reshape(-1), members, quads, used, patches, square
    _shrink(*arrays, float(level), Fixed(count), Fixed(length))


@defined_by(plain.take_planes)
def take_planes(parts: Array, rows: Array, columns: Array) -> Array:
    planes = aligned_empty((parts.shape[0] * parts.shape[1], len(rows), len(columns)))
    _take_planes(parts, rows, columns, planes)
    return planes


@kernel
def _take_planes(parts: Array, rows: Array, columns: Array, planes: Array) -> None:
    for k in range(len(planes)):
        for y in range(len(rows)):
            source, target = parts[k // parts.shape[1], k % parts.shape[1], rows[y]], planes[k, y]
            for x in range(len(columns)):
                target[x] = source[np.uintp(columns[x])]


@defined_by(plain.average)
@kernel
def average(sums: Array, cover: Array, planes: Array, margin: int, parts: Array) -> None:
    width = sums.shape[2]
    for k in range(len(sums)):
        for y in range(parts.shape[2]):
            row, counts, target = (
                sums[k, margin + y],
                cover[margin + y],
                parts[k // parts.shape[1], k % parts.shape[1], y],
            )
            above = planes[k, margin + y - 1 :]
            for x in range(margin, margin + len(target), LANES):
                near = spread(0.0)
                for at in range(x, x + 3 * width, width):
                    near += load(above, at - 1) + load(above, at) + load(above, at + 1)
                is_bare = 1.0 - minimum(load(counts, x), 1.0)
                store(row, x, quotient(load(row, x) + is_bare * near * (1 / 9), load(counts, x) + is_bare))
            for x in range(len(target)):
                target[x] = row[np.uintp(margin + x)]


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
    level: float,
    count: int,
    length: int,
) -> None:
    group, other, mean = patches[0], patches[1], patches[2]
    for places in members:
        for pack in range(length // LANES):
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
        _filter(group, other, square, count, length, level)
        for member in range(count):
            place = places[member]
            for pack in range(length // LANES):
                a, b, c, d = quads[pack, 0], quads[pack, 1], quads[pack, 2], quads[pack, 3]
                values = load(other, member * length + pack * LANES) + load(mean, pack * LANES)
                add_quads(sums, place + a, place + b, place + c, place + d, values)


@inlined
def _filter(group: Array, out: Array, square: Array, count: int, length: int, level: float) -> None:
    gain, spare, size = square[0], square[1], min(count, length)
    if count < length:
        for row in range(0, count, LANES):
            for column in range(0, length, LANES):
                simd.transpose_floats(group, row * length + column, length, out, column * count + row, count)
    tall = out if count < length else group
    _multiply(tall, 1, size, tall, gain, size, max(count, length), size)
    _wiener(gain, size, level, square[2])
    _multiply(gain, size, 1, gain, spare, size, size, size)
    left, right = (spare, group) if count < length else (group, spare)
    _multiply(left, size, 1, right, out, count, size, length)


@inlined
def _multiply(left: Array, down: int, along: int, right: Array, out: Array, rows: int, inner: int, size: int) -> None:
    """By blocks of 16×16. `down` and `along` are `left`'s strides."""
    for row in range(0, rows, LANES):
        for column in range(0, size, LANES):
            for i in range(row, row + LANES):
                store(out, i * size + column, spread(0.0))
            for k in range(0, inner, LANES):
                at = row * down + k * along
                _add_product(left, at, down, along, right, k * size + column, out, row * size + column, size)


@instruction(None)
def _add_product(builder: Any, left: Any, at: Any, down: Any, along: Any, *others: Any) -> None:
    """Of two blocks. Eight sums at a time keep the processor's multipliers busy."""
    right, right_at, out, out_at, stride = others

    def address(floats: Any, first: Any, step: Any, k: int) -> Any:
        return builder.gep(floats, [builder.add(first, builder.mul(step, INTEGER(k)))])

    for half in range(0, 8), range(8, 16):
        targets = [address(out, out_at, stride, i) for i in half]
        sums = [Code.load(builder, target) for target in targets]
        for k in range(LANES):
            row, column = Code.load(builder, address(right, right_at, stride, k)), address(left, at, along, k)
            factors = (Code.of(builder, read(builder, address(column, INTEGER(0), down, i), FLOAT)) for i in half)
            sums = [total + row * factor for total, factor in zip(sums, factors, strict=True)]
        for total, target in zip(sums, targets, strict=True):
            total.store(target)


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
    """`_invert` for 16×16, in registers. The next pivot's row goes first, so that its division overlaps the others."""

    def divided(k: int) -> Code:
        return rows[k].with_lane(k, 1.0) / rows[k].permuted(lambda _: k)

    rows[0] = divided(0)
    for k in range(LANES):
        for i in *range(k + 1, LANES), *range(k):
            rows[i] = rows[i].with_lane(k, 0.0) - rows[i].permuted(lambda _, k=k: k) * rows[k]
            if i == k + 1:
                rows[i] = divided(i)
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
