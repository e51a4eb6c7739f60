"""Explicit vectors for numba: a pack is 16 floats, or 8 complex numbers.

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

from cs_imaging._kernels.code import FUSABLE, INDEX, LANES, VECTOR, Code, shuffle

QUAD = 4
_HALF = LANES // 2
_QUAD = ir.VectorType(ir.FloatType(), QUAD)
_WHOLE_VECTOR = ir.VectorType(INDEX, LANES)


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
        super().__init__(manager, numba_type, VECTOR)


def _as_pack(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _PACK:
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(VECTOR, ir.Undefined), scalar, INDEX(0))
    return shuffle(builder, first, first, [0] * LANES)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, which: int = 1, kind: Any = VECTOR) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[which]]), kind.as_pointer())


def _is_floats(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4, typ=VECTOR)

    return (_PACK(array, types.intp), generate) if _is_floats(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.void(array, types.intp, _PACK), generate) if _is_floats(array) else None


@intrinsic
def load_one(typing: Any, array: Any, index: Any) -> Any:
    """One float, in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, kind=ir.FloatType())
        return _as_pack(context, builder, builder.load(address, typ=ir.FloatType()), types.float32)

    return (_PACK(array, types.intp), generate) if _is_floats(array) else None


@intrinsic
def load_quads(typing: Any, array: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Four floats from each of four places, such as the rows of a patch."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = (_address(context, builder, signature, arguments, which, _QUAD) for which in range(1, 5))
        quads = [builder.load(address, align=4, typ=_QUAD) for address in addresses]
        low, high = (shuffle(builder, quads[i], quads[i + 1], [*range(_HALF)]) for i in (0, 2))
        return shuffle(builder, low, high, [*range(LANES)])

    return (_PACK(array, *4 * [types.intp]), generate) if _is_floats(array) else None


@intrinsic
def add_quads(typing: Any, array: Any, a: Any, b: Any, c: Any, d: Any, pack: Any) -> Any:
    """The adjoint of `load_quads`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for number in range(4):
            address = _address(context, builder, signature, arguments, number + 1, _QUAD)
            quad = shuffle(builder, arguments[5], arguments[5], [*range(number * QUAD, (number + 1) * QUAD)])
            builder.store(builder.fadd(builder.load(address, align=4, typ=_QUAD), quad), address, align=4)

    return (types.void(array, *4 * [types.intp], _PACK), generate) if _is_floats(array) else None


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
    generate = _generator(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=FUSABLE))
    for symbol in symbols:
        type_callable(symbol)(lambda context: lambda a, b: _PACK if _PACK in (a, b) else None)
        for kinds in (_PACK, _PACK), (_PACK, types.Number), (types.Number, _PACK):
            lower_builtin(symbol, *kinds)(generate)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv, operator.itruediv), "fdiv")


def _power(builder: Any, base: Any, exponent: Any) -> Any:
    """A float's bits, read as a whole number, follow its logarithm: exactly at powers of two, and linearly between."""
    one = ir.Constant(VECTOR, [float(127 << 23)] * LANES)
    logarithm = builder.fsub(builder.sitofp(builder.bitcast(base, _WHOLE_VECTOR), VECTOR), one)
    bits = builder.fadd(builder.fmul(logarithm, exponent, flags=FUSABLE), one, flags=FUSABLE)
    return builder.bitcast(builder.fptosi(bits, _WHOLE_VECTOR), VECTOR)


def _conjugate(builder: Any, a: Any) -> Any:
    return builder.fmul(a, ir.Constant(VECTOR, [1.0, -1.0] * _HALF), flags=FUSABLE)


def _product(builder: Any, a: Any, b: Any) -> Any:
    real, imaginary = (shuffle(builder, b, b, [lane & ~1 | part for lane in range(LANES)]) for part in (0, 1))
    first = Code(builder, a)
    return (first * Code(builder, real) + first.times(1j) * Code(builder, imaginary)).pack


def _interleave(builder: Any, a: Any, b: Any, first: int) -> Any:
    numbers = [first + number // 2 + (number % 2) * _HALF for number in range(_HALF)]
    return shuffle(builder, a, b, [2 * number + part for number in numbers for part in (0, 1)])


def _zip(builder: Any, a: Any, b: Any, first: int) -> Any:
    return shuffle(builder, a, b, [first + lane // 2 + (lane % 2) * LANES for lane in range(LANES)])


spread = _lanewise(lambda builder, a: a, 1)
power = _lanewise(_power, 2)  # to within a tenth, for exponents of modulus below 1
minimum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b), 2)
zip_low = _lanewise(lambda builder, a, b: _zip(builder, a, b, 0), 2)  # their first halves, lane by lane in turn
zip_high = _lanewise(lambda builder, a, b: _zip(builder, a, b, _HALF), 2)

# On complex numbers.
conjugate = _lanewise(_conjugate, 1)
product = _lanewise(_product, 2)
interleave_low = _lanewise(lambda builder, a, b: _interleave(builder, a, b, 0), 2)
interleave_high = _lanewise(lambda builder, a, b: _interleave(builder, a, b, LANES // 4), 2)
