"""Explicit vectors for numba: a pack is 16 floats, or 8 complex numbers with their real parts first.

LLVM will not vectorise a butterfly or a stencil by itself, since it cannot rule out overlapping rows. It does turn
packs into whatever registers the processor has. Loads and stores are unchecked, and count floats from the start
of a contiguous float32 array.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16
_HALF = LANES // 2
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)
_WHOLE_VECTOR = ir.VectorType(_INDEX, LANES)
_FUSABLE = ("contract",)
# Cubics for log₂ on [1, 2] and 2ˣ on [0, 1]. They are exact at both ends, so that `power` has no jumps.
_LOG2 = (-2.154501, 3.044524, -1.046409, 0.156386)
_EXP2 = (1.0, 0.695502, 0.226270, 0.078228)


def intrinsic(typer: Callable[..., Any]) -> Any:
    """Untyped, since callers leave out the first argument."""
    return extending.intrinsic(typer)


class _PackType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Pack")


_PACK = _PackType()


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _shuffle(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, LANES), lanes))


def _as_pack(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _PACK:
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), scalar, _INDEX(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


def _is_floats(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4, typ=_VECTOR)

    return (_PACK(array, types.intp), generate) if _is_floats(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.void(array, types.intp, _PACK), generate) if _is_floats(array) else None


def _generator(build: Callable[..., Any]) -> Callable[..., Any]:
    """Code for an operation on packs. A number among its arguments is spread over all lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return build(builder, *(_as_pack(context, builder, value, kind) for value, kind in pairs))

    return generate


def _lanewise(build: Callable[..., Any], arity: int) -> Any:
    generate = _generator(build)
    if arity == 1:
        return intrinsic(lambda typing, a: (_PACK(a), generate))
    return intrinsic(lambda typing, a, b: (_PACK(a, b), generate))


def _define_operator(symbols: tuple[Any, Any], instruction: str) -> None:
    generate = _generator(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSABLE))
    for symbol in symbols:
        type_callable(symbol)(lambda context: lambda a, b: _PACK if _PACK in (a, b) else None)
        for kinds in (_PACK, _PACK), (_PACK, types.Number), (types.Number, _PACK):
            lower_builtin(symbol, *kinds)(generate)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv, operator.itruediv), "fdiv")


def _polynomial(builder: Any, x: Any, coefficients: tuple[float, ...]) -> Any:
    total = ir.Constant(_VECTOR, [coefficients[-1]] * LANES)
    for coefficient in reversed(coefficients[:-1]):
        product = builder.fmul(total, x, flags=_FUSABLE)
        total = builder.fadd(product, ir.Constant(_VECTOR, [coefficient] * LANES), flags=_FUSABLE)
    return total


def _power(builder: Any, base: Any, exponent: Any) -> Any:
    """2^(exponent · log₂ base). A float's exponent field gives the whole parts, and cubics the fractions."""

    def whole(value: int) -> Any:
        return ir.Constant(_WHOLE_VECTOR, [value] * LANES)

    bits = builder.bitcast(base, _WHOLE_VECTOR)
    mantissa = builder.bitcast(builder.or_(builder.and_(bits, whole(2**23 - 1)), whole(127 << 23)), _VECTOR)
    octave = builder.sitofp(builder.sub(builder.lshr(bits, whole(23)), whole(127)), _VECTOR)
    logarithm = builder.fadd(octave, _polynomial(builder, mantissa, _LOG2))
    biased = builder.fadd(builder.fmul(logarithm, exponent), ir.Constant(_VECTOR, [127.0] * LANES))
    field = builder.fptosi(biased, _WHOLE_VECTOR)
    fraction = builder.fsub(biased, builder.sitofp(field, _VECTOR))
    return builder.fmul(builder.bitcast(builder.shl(field, whole(23)), _VECTOR), _polynomial(builder, fraction, _EXP2))


def _times_i(builder: Any, a: Any) -> Any:
    return _shuffle(builder, a, builder.fneg(a), [*range(LANES + _HALF, 2 * LANES), *range(_HALF)])


def _conjugate(builder: Any, a: Any) -> Any:
    return _shuffle(builder, a, builder.fneg(a), [*range(_HALF), *range(LANES + _HALF, 2 * LANES)])


def _interleave(builder: Any, a: Any, b: Any, first: int) -> Any:
    numbers = [first + number // 2 + (number % 2) * LANES for number in range(_HALF)]
    return _shuffle(builder, a, b, [part + number for part in (0, _HALF) for number in numbers])


def _fold(builder: Any, a: Any, combine: Callable[..., Any]) -> Any:
    for distance in (8, 4, 2, 1):
        a = combine(builder, a, _shuffle(builder, a, a, [lane ^ distance for lane in range(LANES)]))
    return a


spread = _lanewise(lambda builder, a: a, 1)
power = _lanewise(_power, 2)  # to one part in a thousand, for exponents of modulus below 1
total = _lanewise(lambda builder, a: _fold(builder, a, lambda builder, a, b: builder.fadd(a, b)), 1)  # in every lane
maximum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b), 2)

# On complex numbers.
times_i = _lanewise(_times_i, 1)
conjugate = _lanewise(_conjugate, 1)
real_parts = _lanewise(lambda builder, a: _shuffle(builder, a, a, 2 * [*range(_HALF)]), 1)
imaginary_parts = _lanewise(lambda builder, a: _shuffle(builder, a, a, 2 * [*range(_HALF, LANES)]), 1)
interleave_low = _lanewise(lambda builder, a, b: _interleave(builder, a, b, 0), 2)
interleave_high = _lanewise(lambda builder, a, b: _interleave(builder, a, b, LANES // 4), 2)
