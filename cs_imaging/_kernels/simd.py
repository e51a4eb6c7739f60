"""Explicit SIMD for numba. A pack is a vector of 16 floats, or 8 complex numbers.

LLVM will not vectorise a butterfly or a stencil by itself, since it cannot rule out overlapping rows. It does turn
packs into whatever registers the processor has. Loads and stores are unchecked, and count floats from the start
of a contiguous float32 array.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16
QUAD = 4
_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(_INDEX, LANES)
_QUAD = ir.VectorType(ir.FloatType(), QUAD)
_PAIR = ir.VectorType(ir.DoubleType(), 1)
_FUSED_MULTIPLY_ADD = ("contract",)

# Untyped, since kernels call an intrinsic without its first argument.
intrinsic: Callable[..., Any] = extending.intrinsic


@dataclass(frozen=True)
class Code:
    """A pack while code is generated: arithmetic on it, lane by lane, writes LLVM instructions."""

    builder: Any
    pack: Any

    @classmethod
    def load(cls, builder: Any, floats: Any) -> Code:
        return cls(builder, _load(builder, floats, _VECTOR))

    @classmethod
    def load_pair(cls, builder: Any, floats: Any) -> Code:
        """Two floats, in every pair of lanes."""
        pair = _load(builder, floats, _PAIR)
        return cls(builder, builder.bitcast(_shuffle(builder, pair, pair, [0] * (LANES // 2)), _VECTOR))

    def store(self, floats: Any) -> None:
        _store(self.builder, floats, self.pack)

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
        logarithm = self._of(builder.sitofp(builder.bitcast(self.pack, _INTEGERS), _VECTOR)) - one
        return self._of(builder.bitcast(builder.fptosi((logarithm * exponent + one).pack, _INTEGERS), _VECTOR))

    def ordered(self, other: Code) -> tuple[Code, Code]:
        """The minimum and the maximum."""
        a, b = self.pack, other.pack
        low, high = (self.builder.select(self.builder.fcmp_ordered(sign, a, b), a, b) for sign in "<>")
        return self._of(low), self._of(high)

    def permuted(self, source: Callable[..., int]) -> Code:
        """Each lane takes the value of its `source` lane."""
        return self._of(_shuffle(self.builder, self.pack, self.pack, map(source, range(LANES))))

    def interleaved(self, other: Code, half: int, floats: int = 1) -> Code:
        """The first (0) or second (1) halves of two packs, taken in turn, `floats` lanes at a time."""
        starts = range(half * LANES // 2, (half + 1) * LANES // 2, floats)
        lanes = (start + pack + k for start in starts for pack in (0, LANES) for k in range(floats))
        return self._of(_shuffle(self.builder, self.pack, other.pack, lanes))

    def with_lane(self, lane: int, value: float) -> Code:
        return self._of(self.builder.insert_element(self.pack, ir.FloatType()(value), _INDEX(lane)))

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
        return self._of(_VECTOR([float(value) for value in pattern] * (LANES // len(pattern))))

    def _of(self, pack: Any) -> Code:
        return Code(self.builder, pack)


def _shuffle(builder: Any, a: Any, b: Any, lanes: Iterable[int]) -> Any:
    lanes = list(lanes)
    return builder.shuffle_vector(a, b, ir.VectorType(_INDEX, len(lanes))(lanes))


def _load(builder: Any, floats: Any, kind: Any) -> Any:
    return builder.load(builder.bitcast(floats, kind.as_pointer()), align=4, typ=kind)


def _store(builder: Any, floats: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(floats, value.type.as_pointer()), align=4)


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
    return _shuffle(builder, first, first, [0] * LANES)


class _PackType(types.Type):
    """A pack, as numba sees it inside a kernel."""


_PACK = _PackType("Pack")
register_model(_PackType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _access(build: Callable[..., Any], array: Any, indices: int, stores: bool = False) -> Any:
    """An intrinsic of (array, *indices), and then of a pack if it `stores`. `build` gets an address for each index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        addresses = [builder.gep(data, [index]) for index in arguments[1 : 1 + indices]]
        return build(builder, *addresses, *arguments[1 + indices :])

    if not (isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"):
        return None
    arguments = array, *[types.intp] * indices
    return types.void(*arguments, _PACK) if stores else _PACK(*arguments), generate


def _load_quads(builder: Any, *addresses: Any) -> Any:
    a, b, c, d = (_load(builder, address, _QUAD) for address in addresses)
    low, high = _shuffle(builder, a, b, range(2 * QUAD)), _shuffle(builder, c, d, range(2 * QUAD))
    return _shuffle(builder, low, high, range(LANES))


def _add_quads(builder: Any, *arguments: Any) -> None:
    *addresses, pack = arguments
    for number, address in enumerate(addresses):
        quad = _shuffle(builder, pack, pack, range(number * QUAD, (number + 1) * QUAD))
        _store(builder, address, builder.fadd(_load(builder, address, _QUAD), quad))


def _load_one(builder: Any, address: Any) -> Any:
    return _spread(builder, _load(builder, address, ir.FloatType()))


load = intrinsic(lambda typing, array, index: _access(lambda builder, at: _load(builder, at, _VECTOR), array, 1))
store = intrinsic(lambda typing, array, index, pack: _access(_store, array, 1, stores=True))
# One float, in every lane.
load_one = intrinsic(lambda typing, array, index: _access(_load_one, array, 1))
# Four floats from each of four places, such as the rows of a patch, and the adjoint of that.
load_quads = intrinsic(lambda typing, array, a, b, c, d: _access(_load_quads, array, 4))
add_quads = intrinsic(lambda typing, array, a, b, c, d, pack: _access(_add_quads, array, 4, stores=True))


def _generator(build: Callable[..., Code]) -> Callable[..., Any]:
    """An operation on `Code`, for the packs of a kernel. A number among its arguments is spread over all lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        packs = (
            value if kind == _PACK else _spread(builder, context.cast(builder, value, kind, types.float32))
            for value, kind in zip(arguments, signature.args, strict=True)
        )
        return build(*(Code(builder, pack) for pack in packs)).pack

    return generate


def _unary(build: Callable[[Code], Code]) -> Any:
    return intrinsic(lambda typing, a: (_PACK(a), _generator(build)))


def _binary(build: Callable[[Code, Code], Code]) -> Any:
    return intrinsic(lambda typing, a, b: (_PACK(a, b), _generator(build)))


for _symbol in operator.add, operator.iadd, operator.sub, operator.isub, operator.mul, operator.imul:
    type_callable(_symbol)(lambda context: lambda a, b: _PACK if _PACK in (a, b) else None)
    for _kinds in (_PACK, _PACK), (_PACK, types.Number), (types.Number, _PACK):
        lower_builtin(_symbol, *_kinds)(_generator(_symbol))

spread = _unary(lambda a: a)
conjugate = _unary(Code.conjugate)
product = _binary(Code.product)
power = _binary(operator.pow)
minimum = _binary(lambda a, b: a.ordered(b)[0])
zip_low = _binary(lambda a, b: a.interleaved(b, 0))
zip_high = _binary(lambda a, b: a.interleaved(b, 1))


def on_square(build: Callable[[list[Code]], list[Code]], size: int = LANES) -> Any:
    """Straight code for a square of `size` packs, which stays in registers. Loops over memory take twice as long.

    `build` makes the target's rows from the source's. A kernel calls the result as (source, index of the first row,
    floats from row to row), followed by the same three for the target, which may be the source.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def rows(which: int) -> list[Any]:
            array, first, stride = arguments[which : which + 3]
            start = builder.gep(context.make_array(signature.args[which])(context, builder, array).data, [first])
            return [builder.gep(start, [builder.mul(stride, stride.type(k))]) for k in range(size)]

        for row, address in zip(build([Code.load(builder, at) for at in rows(0)]), rows(3), strict=True):
            row.store(address)

    def typed(typing: Any, source: Any, first: Any, stride: Any, target: Any, at: Any, step: Any) -> Any:
        return types.void(source, types.intp, types.intp, target, types.intp, types.intp), generate

    return intrinsic(typed)


def _transposed(rows: list[Code]) -> list[Code]:
    """By log₂ n perfect shuffles, each of which moves the top bit of an entry's index to the bottom."""
    half, floats = len(rows) // 2, LANES // len(rows)
    for _ in range(half.bit_length()):
        rows = [rows[k].interleaved(rows[k + half], part, floats) for k in range(half) for part in (0, 1)]
    return rows


transpose_floats = on_square(_transposed)
transpose_complex = on_square(_transposed, LANES // 2)
