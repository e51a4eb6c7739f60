"""Packs of 16 floats, or 8 complex numbers, while code is generated: arithmetic on them writes LLVM instructions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir

LANES = 16
VECTOR = ir.VectorType(ir.FloatType(), LANES)
INDEX = ir.IntType(32)
FUSABLE = ("contract",)
_PAIR = ir.VectorType(ir.DoubleType(), 1)


def shuffle(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(INDEX, len(lanes)), lanes))


@dataclass(frozen=True)
class Code:
    """The operators act lane by lane."""

    builder: Any
    pack: Any

    @classmethod
    def load(cls, builder: Any, floats: Any, offset: int = 0) -> Code:
        return cls(builder, builder.load(_address(builder, floats, offset, VECTOR), align=4, typ=VECTOR))

    @classmethod
    def load_pair(cls, builder: Any, floats: Any, offset: int) -> Code:
        """Two floats, in every pair of lanes."""
        pair = builder.load(_address(builder, floats, offset, _PAIR), align=4, typ=_PAIR)
        return cls(builder, builder.bitcast(shuffle(builder, pair, pair, [0] * (LANES // 2)), VECTOR))

    def store(self, floats: Any, offset: int = 0) -> None:
        self.builder.store(self.pack, _address(self.builder, floats, offset, VECTOR), align=4)

    def __add__(self, other: Code) -> Code:
        return self._of(self.builder.fadd(self.pack, other.pack, flags=FUSABLE))

    def __sub__(self, other: Code) -> Code:
        return self._of(self.builder.fsub(self.pack, other.pack, flags=FUSABLE))

    def __mul__(self, other: Code) -> Code:
        return self._of(self.builder.fmul(self.pack, other.pack, flags=FUSABLE))

    def __truediv__(self, other: Code) -> Code:
        return self._of(self.builder.fdiv(self.pack, other.pack))

    def ordered(self, other: Code) -> tuple[Code, Code]:
        """The lesser and the greater."""
        a, b = self.pack, other.pack
        low, high = (self.builder.select(self.builder.fcmp_ordered(sign, a, b), a, b) for sign in "<>")
        return self._of(low), self._of(high)

    def permuted(self, source: Callable[..., int]) -> Code:
        """Each lane takes the value of its `source` lane."""
        return self._of(shuffle(self.builder, self.pack, self.pack, [source(lane) for lane in range(LANES)]))

    def with_lane(self, lane: int, value: float) -> Code:
        return self._of(self.builder.insert_element(self.pack, ir.FloatType()(value), INDEX(lane)))

    def swapped(self) -> Code:
        """With real and imaginary parts exchanged."""
        return self.permuted(lambda lane: lane ^ 1)

    def times(self, factor: complex) -> Code:
        real = self * self._of(VECTOR([factor.real] * LANES))
        imaginary = self.swapped() * self._of(VECTOR([-factor.imag, factor.imag] * (LANES // 2)))
        return real + imaginary if factor.real and factor.imag else imaginary if factor.imag else real

    def _of(self, pack: Any) -> Code:
        return Code(self.builder, pack)


def _address(builder: Any, floats: Any, offset: int, kind: Any) -> Any:
    return builder.bitcast(builder.gep(floats, [INDEX(offset)]), kind.as_pointer())
