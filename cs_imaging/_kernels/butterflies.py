"""FFTs of eight columns at once, in place and without reordering.

A convolution needs no natural order between its two transforms, so `forward` leaves the frequencies in
`Plan.order` and `inverse` takes them so. Neither is normalised. A block holds one pack for each of the n points.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging._kernels.compiling import inlined, subroutine
from cs_imaging._kernels.simd import LANES, load, spread, store, times_i

# A prime factor p costs about p operations a point; above this one, a library's Bluestein transform wins.
LARGEST_FACTOR = 61
_SIN_60 = math.sqrt(3) / 2


class Plan(NamedTuple):
    radices: Array
    roots: Array  # exp(−2πik/n), as pairs of floats
    order: Array  # the frequency that each place holds after `forward`


@lru_cache
def plan(n: int) -> Plan:
    radices, rest = [], n
    for radix in (*range(3, n + 1, 2), 4, 2):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    radices.sort()  # the last pass needs no twiddle factors, so the widest goes there
    order = np.zeros(1, np.intp)
    for radix in reversed(radices):
        order = (np.arange(radix)[:, None] + radix * order).ravel()
    roots = np.exp(-2j * np.pi * np.arange(n) / n).astype(np.complex64).view(np.float32)
    return Plan(np.array(radices, np.intp), roots, order)


@inlined
def _turn(value: Any, roots: Array, k: int, sign: float) -> Any:
    return value * roots[2 * k] + times_i(value) * (sign * roots[2 * k + 1])


def _make_pass(is_inverse: bool) -> Any:
    """One radix's pass. Forward decimates in frequency (twiddles after); inverse is its adjoint (twiddles before)."""
    sign = np.float32(-1 if is_inverse else 1)

    @inlined
    def get(block: Array, at: int, roots: Array, k: int) -> Any:
        return _turn(load(block, at), roots, k, sign) if is_inverse and k else load(block, at)

    @inlined
    def put(block: Array, at: int, roots: Array, k: int, value: Any) -> None:
        store(block, at, _turn(value, roots, k, sign) if k and not is_inverse else value)

    @subroutine
    def run(block: Array, start: int, roots: Array, radix: int, span: int, spare: Array) -> None:
        n = roots.size // 2
        gap, repeats = span // radix * LANES, n // span
        for j in range(span // radix):
            k = j * repeats
            first, last, stride = start + j * LANES, start + n * LANES, span * LANES
            if radix == 4:
                for i in range(first, last, stride):
                    a, b = load(block, i), get(block, i + gap, roots, k)
                    c, d = get(block, i + 2 * gap, roots, 2 * k), get(block, i + 3 * gap, roots, 3 * k)
                    quarter = times_i(b - d) * sign
                    store(block, i, (a + c) + (b + d))
                    put(block, i + gap, roots, k, (a - c) - quarter)
                    put(block, i + 2 * gap, roots, 2 * k, (a + c) - (b + d))
                    put(block, i + 3 * gap, roots, 3 * k, (a - c) + quarter)
            elif radix == 2:
                for i in range(first, last, stride):
                    a, b = load(block, i), get(block, i + gap, roots, k)
                    store(block, i, a + b)
                    put(block, i + gap, roots, k, a - b)
            elif radix == 3:
                for i in range(first, last, stride):
                    a, b, c = load(block, i), get(block, i + gap, roots, k), get(block, i + 2 * gap, roots, 2 * k)
                    even, odd = a - (b + c) * 0.5, times_i(b - c) * (sign * _SIN_60)
                    store(block, i, a + (b + c))
                    put(block, i + gap, roots, k, even - odd)
                    put(block, i + 2 * gap, roots, 2 * k, even + odd)
            else:  # any odd radix, by pairing each input and output with its mirror image
                for i in range(first, last, stride):
                    a = total = load(block, i)
                    for p in range(1, radix // 2 + 1):
                        b = get(block, i + p * gap, roots, p * k)
                        c = get(block, i + (radix - p) * gap, roots, (radix - p) * k)
                        store(spare, 2 * p * LANES, b + c)
                        store(spare, (2 * p + 1) * LANES, times_i(b - c) * sign)
                        total += b + c
                    store(block, i, total)
                    for q in range(1, radix // 2 + 1):
                        even, odd, angle, turn = a, spread(0.0), 0, q * (n // radix)
                        for p in range(1, radix // 2 + 1):
                            angle += turn if angle + turn < n else turn - n
                            even += load(spare, 2 * p * LANES) * roots[2 * angle]
                            odd += load(spare, (2 * p + 1) * LANES) * roots[2 * angle + 1]
                        put(block, i + q * gap, roots, q * k, even + odd)
                        put(block, i + (radix - q) * gap, roots, (radix - q) * k, even - odd)

    return run


_forward_pass, _inverse_pass = _make_pass(False), _make_pass(True)


@subroutine
def forward(block: Array, start: int, plan: Plan, spare: Array) -> None:
    span = plan.order.size
    for stage in range(plan.radices.size):
        _forward_pass(block, start, plan.roots, plan.radices[stage], span, spare)
        span //= plan.radices[stage]


@subroutine
def inverse(block: Array, start: int, plan: Plan, spare: Array) -> None:
    span = np.intp(1)
    for stage in range(plan.radices.size - 1, -1, -1):
        span *= plan.radices[stage]
        _inverse_pass(block, start, plan.roots, plan.radices[stage], span, spare)
