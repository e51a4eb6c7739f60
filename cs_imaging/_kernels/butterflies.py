"""The unnormalised FFT of eight columns at once, by Stockham's algorithm. A column holds a pack for each point."""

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
    roots: Array  # exp(−2πik/n)


@lru_cache
def plan(n: int) -> Plan:
    radices, rest = [], n
    for radix in (*range(3, n + 1, 2), 4, 2):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    return Plan(np.array(radices, np.intp), np.exp(-2j * np.pi * np.arange(n) / n).astype(np.complex64))


@inlined
def _turn(value: Any, root: complex) -> Any:
    return value * root.real + times_i(value) * root.imag


@subroutine
def transform(work: Array, source: int, target: int, plan: Plan) -> int:
    """Transform the packs that start at `source` in `work`, by way of those at `target`. Returns where they end up."""
    roots, n, done = plan.roots, np.uintp(plan.roots.size), np.uintp(1)
    for radix in plan.radices:
        gap, run = plan.roots.size // radix * LANES, np.intp(done) * LANES
        for j in range(gap // run):
            k, first = np.uintp(j) * done, source + j * run
            shift = target + j * radix * run - first
            if radix == 4:
                w1, w2, w3 = roots[k], roots[k + k], roots[k + k + k]
                for i in range(first, first + run, LANES):
                    a, b, c, d = load(work, i), load(work, i + gap), load(work, i + 2 * gap), load(work, i + 3 * gap)
                    store(work, i + shift, (a + c) + (b + d))
                    store(work, i + shift + run, _turn((a - c) - times_i(b - d), w1))
                    store(work, i + shift + 2 * run, _turn((a + c) - (b + d), w2))
                    store(work, i + shift + 3 * run, _turn((a - c) + times_i(b - d), w3))
            elif radix == 3:
                w1, w2 = roots[k], roots[k + k]
                for i in range(first, first + run, LANES):
                    a, b, c = load(work, i), load(work, i + gap), load(work, i + 2 * gap)
                    even, odd = a - (b + c) * 0.5, times_i(b - c) * _SIN_60
                    store(work, i + shift, a + (b + c))
                    store(work, i + shift + run, _turn(even - odd, w1))
                    store(work, i + shift + 2 * run, _turn(even + odd, w2))
            elif radix == 2:  # always last, where nothing needs turning
                for i in range(first, first + run, LANES):
                    a, b = load(work, i), load(work, i + gap)
                    store(work, i + shift, a + b)
                    store(work, i + shift + run, a - b)
            else:  # any odd radix, by pairing each input and output with its mirror image
                for i in range(first, first + run, LANES):
                    for q in range(radix // 2 + 1):
                        even, odd, angle = load(work, i), spread(0.0), np.uintp(0)
                        turn = np.uintp(q * (gap // LANES))
                        for p in range(1, radix // 2 + 1):
                            angle = min(angle + turn, angle + turn - n)
                            b, c = load(work, i + p * gap), load(work, i + (radix - p) * gap)
                            even += (b + c) * roots[angle].real
                            odd += times_i(b - c) * roots[angle].imag
                        store(work, i + shift + q * run, _turn(even + odd, roots[np.uintp(q) * k]))
                        if q:
                            mirror = radix - q
                            store(work, i + shift + mirror * run, _turn(even - odd, roots[np.uintp(mirror) * k]))
        source, target, done = target, source, done * np.uintp(radix)
    return source
