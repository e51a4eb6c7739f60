"""Straight code for 16×16 floats, which then stay in registers. Loops over memory take twice as long."""

from collections.abc import Callable
from typing import Any

from numba import types

from cs_imaging._kernels.code import LANES, Code
from cs_imaging._kernels.simd import intrinsic


def _on_rows(build: Callable[[list[Code]], list[Code]]) -> Any:
    """A function of (source, target), which may be one array. `build` makes the target's rows from the source's."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        source, target = (context.make_array(signature.args[k])(context, builder, arguments[k]).data for k in (0, 1))
        for k, row in enumerate(build([Code.load(builder, source, k * LANES) for k in range(LANES)])):
            row.store(target, k * LANES)

    return intrinsic(lambda typing, source, target: (types.void(source, target), generate))


def _inverse(rows: list[Code]) -> list[Code]:
    """By Gauss-Jordan elimination, with no choice of pivots."""
    for k in range(LANES):
        pivot = rows[k].with_lane(k, 1.0) / rows[k].permuted(lambda _, k=k: k)
        rows = [row.with_lane(k, 0.0) - row.permuted(lambda _, k=k: k) * pivot for row in rows]
        rows[k] = pivot
    return rows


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


invert = _on_rows(_inverse)
least = _on_rows(_least)
