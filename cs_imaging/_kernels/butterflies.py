"""The unnormalised FFT of eight columns at once, in place. A column holds a pack for each point.

A convolution does not mind the order of the frequencies, so they are left as the butterflies scramble them, and the
way back is the same passes in reverse (Gentleman and Sande, 1966).
"""

import cmath
import math
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from cs_imaging._arrays import Array
from cs_imaging._kernels.compiling import inlined, instruction, kernel
from cs_imaging._kernels.packs import FLOAT, INTEGER, LANES, Code

WIDTH = LANES // 2
# Each radix has straight code of its own. Beyond these, a butterfly's values no longer fit the registers.
_RADICES = range(2, 18)
# The floats of one twiddle factor: its real part twice, and then its imaginary part with either sign.
_ROOT = 4
# A pass of one radix takes the arguments of `_generate_pass`, from `packs` on.
_PASS = ir.FunctionType(ir.VoidType(), 2 * [FLOAT.as_pointer()] + 3 * [INTEGER])


class Plan(NamedTuple):
    """For each pass, the address of its code, the points between a butterfly's inputs, and where its `roots` start.

    An address holds in this process only, so nothing that may be pickled keeps a plan.
    """

    length: int
    passes: Array
    roots: Array


@lru_cache(None)
def radices(n: int) -> tuple[int, ...] | None:
    """The fewest and most even radices whose product is `n`, if there are any."""
    choices = [(radix, *rest) for radix in _RADICES if n % radix == 0 and (rest := radices(n // radix)) is not None]
    return () if n == 1 else min(choices, key=lambda choice: (len(choice), sum(choice)), default=None)


@lru_cache
def plan(n: int) -> Plan:
    passes, roots, span = [], np.zeros(0, complex), n
    for radix in radices(n) or ():
        span //= radix
        passes.append((_pass_of(radix), span, _ROOT * roots.size))
        roots = np.append(roots, np.exp(-2j * np.pi * np.outer(range(span), range(radix)) / (span * radix)))
    floats = np.stack([roots.real, roots.real, -roots.imag, roots.imag], -1).astype(np.float32)
    return Plan(n, np.array(passes, np.intp).reshape(-1, 3), floats.ravel())


def frequencies(n: int) -> Array:
    """The frequency that `transform` leaves at each point."""
    return np.arange(n).reshape((radices(n) or ())[::-1]).T.ravel()


@inlined
def transform(work: Array, at: int, plan: Plan, from_scrambled: bool) -> None:
    """Transform the packs that start at `at`, into the order of `frequencies`, or out of that order."""
    length, passes, roots = plan
    for step in range(len(passes)):
        k = len(passes) - 1 - step if from_scrambled else step
        _run_pass(passes[k, 0], work, at, roots, passes[k, 2], length, passes[k, 1], from_scrambled)


@instruction(None)
def _run_pass(builder: Any, address: Any, work: Any, at: Any, roots: Any, first: Any, *numbers: Any) -> None:
    function = builder.inttoptr(address, _PASS.as_pointer())
    builder.call(function, [builder.gep(work, [at]), builder.gep(roots, [first]), *numbers])


@cache
def _pass_of(radix: int) -> int:
    """The address of one pass. Each is a kernel of its own, so only the radices in use are compiled, and only once."""
    define, address = instruction(INTEGER)(partial(_define_pass, radix)), np.zeros(1, np.intp)

    def find(address: Array) -> None:
        address[0] = define()

    find.__qualname__ = f"radix_{radix}"  # which names its file in the cache
    kernel(find)(address)
    return int(address[0])


def _define_pass(radix: int, builder: Any) -> Any:
    function = ir.Function(builder.module, _PASS, f"radix_{radix}")
    function.linkage = "internal"
    _generate_pass(ir.IRBuilder(function.append_basic_block()), radix, *function.args)
    return builder.ptrtoint(function, INTEGER)


def _generate_pass(
    builder: Any, radix: int, packs: Any, table: Any, length: Any, span: Any, from_scrambled: Any
) -> None:
    from numba.core import cgutils

    gap, from_scrambled = builder.mul(span, INTEGER(LANES)), builder.trunc(from_scrambled, ir.IntType(1))
    with (
        cgutils.for_range_slice(builder, INTEGER(0), length, builder.mul(span, INTEGER(radix))) as (block, _),
        cgutils.for_range(builder, span) as loop,
    ):
        first = builder.gep(packs, [builder.mul(builder.add(block, loop.index), INTEGER(LANES))])
        places = [builder.gep(first, [builder.mul(gap, INTEGER(k))]) for k in range(radix)]
        roots = builder.gep(table, [builder.mul(loop.index, INTEGER(_ROOT * radix))])
        is_twiddled = builder.icmp_signed(">", loop.index, INTEGER(0))
        values = _twiddled(
            [Code.load(builder, place) for place in places], roots, builder.and_(is_twiddled, from_scrambled)
        )
        values = _twiddled(_dft(values), roots, builder.and_(is_twiddled, builder.not_(from_scrambled)))
        for value, place in zip(values, places, strict=True):
            value.store(place)
    builder.ret_void()


def _twiddled(values: list[Code], roots: Any, condition: Any) -> list[Code]:
    """Each value times its twiddle factor, if the condition holds when the code runs."""
    from numba.core import cgutils

    builder = values[0].builder
    slots = [cgutils.alloca_once_value(builder, value.pack) for value in values]
    with builder.if_then(condition):
        for k, value in enumerate(values[1:], 1):
            real, imaginary = (Code.load_pair(builder, cgutils.gep(builder, roots, _ROOT * k + i)) for i in (0, 2))
            builder.store((value * real + value.swapped() * imaginary).pack, slots[k])
    return [Code(builder, builder.load(slot)) for slot in slots]


def _dft(values: list[Code]) -> list[Code]:
    """Straight code for a short transform (Cooley and Tukey, 1965)."""
    n = len(values)
    if n == 2:
        return [values[0] + values[1], values[0] - values[1]]
    factor = next((factor for factor in (4, 2, 3) if n % factor == 0 and factor < n), None)
    if factor is None:
        return _odd_dft(values)
    parts = [_dft(values[j::factor]) for j in range(factor)]
    joined = [_dft([part[k].times(_root(j * k, n)) for j, part in enumerate(parts)]) for k in range(n // factor)]
    return [each[j] for j in range(factor) for each in joined]


def _odd_dft(values: list[Code]) -> list[Code]:
    """Each input and each output is paired with its mirror image."""
    n, half = len(values), range(1, len(values) // 2 + 1)
    sums, differences = [values[j] + values[-j] for j in half], [values[j] - values[-j] for j in half]
    result = [sum(sums, values[0])] * n
    for k in half:
        even = sum((each.times(_root(j * k, n).real) for j, each in enumerate(sums, 1)), values[0])
        first, *rest = (each.times(1j * _root(j * k, n).imag) for j, each in enumerate(differences, 1))
        odd = sum(rest, first)
        result[k], result[-k] = even + odd, even - odd
    return result


def _root(k: int, n: int) -> complex:
    """Rounded, so that a part which is 0 or 1 costs nothing."""
    root = cmath.exp(-2j * math.pi * k / n)
    return complex(round(root.real, 12), round(root.imag, 12))
