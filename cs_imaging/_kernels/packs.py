"""A pack is a vector of 16 floats, or 8 complex numbers. This is their arithmetic, as LLVM instructions."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir

LANES = 16
FLOAT, INTEGER = ir.FloatType(), ir.IntType(np.iinfo(np.intp).bits)
PACK = ir.VectorType(FLOAT, LANES)
_INDEX = ir.IntType(32)
_INTEGERS = ir.VectorType(_INDEX, LANES)
_PAIR = ir.VectorType(ir.DoubleType(), 1)
_FUSED_MULTIPLY_ADD = ("contract",)


@dataclass(frozen=True)
class Code:
    """A pack while code is generated: arithmetic on it, lane by lane, writes LLVM instructions."""

    builder: Any
    pack: Any

    @classmethod
    def of(cls, builder: Any, value: Any) -> Code:
        """A pack as it is, or a number in every lane."""
        if value.type == PACK:
            return cls(builder, value)
        number = builder.sitofp(value, FLOAT) if value.type == INTEGER else value
        first = builder.insert_element(PACK(ir.Undefined), number, _INDEX(0))
        return cls(builder, shuffle(builder, first, first, [0] * LANES))

    @classmethod
    def load(cls, builder: Any, floats: Any) -> Code:
        return cls(builder, read(builder, floats, PACK))

    @classmethod
    def load_pair(cls, builder: Any, floats: Any) -> Code:
        """Two floats, in every pair of lanes."""
        pair = read(builder, floats, _PAIR)
        return cls(builder, builder.bitcast(shuffle(builder, pair, pair, [0] * (LANES // 2)), PACK))

    def store(self, floats: Any) -> None:
        write(self.builder, floats, self.pack)

    def __add__(self, other: Code) -> Code:
        return self._of(self.builder.fadd(self.pack, other.pack, flags=_FUSED_MULTIPLY_ADD))

    def __sub__(self, other: Code) -> Code:
        return self._of(self.builder.fsub(self.pack, other.pack, flags=_FUSED_MULTIPLY_ADD))

    def __mul__(self, other: Code) -> Code:
        return self._of(self.builder.fmul(self.pack, other.pack, flags=_FUSED_MULTIPLY_ADD))

    def __truediv__(self, other: Code) -> Code:
        return self._of(self.builder.fdiv(self.pack, other.pack))

    def __pow__(self, exponent: Code) -> Code:
        """`plain._octave_power`: a float's bits, read as an integer, are linear in its interpolated logarithm."""
        builder, one = self.builder, self._constant(127 << 23)
        logarithm = self._of(builder.sitofp(builder.bitcast(self.pack, _INTEGERS), PACK)) - one
        return self._of(builder.bitcast(builder.fptosi((logarithm * exponent + one).pack, _INTEGERS), PACK))

    def ordered(self, other: Code) -> tuple[Code, Code]:
        """The minimum and the maximum."""
        a, b = self.pack, other.pack
        low, high = (self.builder.select(self.builder.fcmp_ordered(sign, a, b), a, b) for sign in "<>")
        return self._of(low), self._of(high)

    def permuted(self, source: Callable[..., int]) -> Code:
        """Each lane takes the value of its `source` lane."""
        return self._of(shuffle(self.builder, self.pack, self.pack, map(source, range(LANES))))

    def interleaved(self, other: Code, half: int, floats: int = 1) -> Code:
        """The first (0) or second (1) halves of two packs, taken in turn, `floats` lanes at a time."""
        starts = range(half * LANES // 2, (half + 1) * LANES // 2, floats)
        lanes = (start + pack + k for start in starts for pack in (0, LANES) for k in range(floats))
        return self._of(shuffle(self.builder, self.pack, other.pack, lanes))

    def with_lane(self, lane: int, value: float) -> Code:
        return self._of(self.builder.insert_element(self.pack, FLOAT(value), _INDEX(lane)))

    def swapped(self) -> Code:
        """With real and imaginary parts exchanged."""
        return self.permuted(lambda lane: lane ^ 1)

    def conjugate(self) -> Code:
        return self * self._constant(1, -1)

    def times(self, factor: complex) -> Code:
        """The complex product with a constant."""
        real, imaginary = self * self._constant(factor.real), self.swapped() * self._constant(-factor.imag, factor.imag)
        return real + imaginary if factor.real and factor.imag else imaginary if factor.imag else real

    def product(self, other: Code) -> Code:
        """The complex product with a pack."""
        return self * other.permuted(lambda lane: lane & ~1) + self.times(1j) * other.permuted(lambda lane: lane | 1)

    def _constant(self, *pattern: float) -> Code:
        return self._of(PACK([float(value) for value in pattern] * (LANES // len(pattern))))

    def _of(self, pack: Any) -> Code:
        return Code(self.builder, pack)


def shuffle(builder: Any, a: Any, b: Any, lanes: Iterable[int]) -> Any:
    lanes = list(lanes)
    return builder.shuffle_vector(a, b, ir.VectorType(_INDEX, len(lanes))(lanes))


def read(builder: Any, floats: Any, kind: Any) -> Any:
    return builder.load(builder.bitcast(floats, kind.as_pointer()), align=4, typ=kind)


def write(builder: Any, floats: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(floats, value.type.as_pointer()), align=4)
