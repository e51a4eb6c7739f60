"""What kernels do with `packs`: explicit SIMD.

LLVM will not vectorise a butterfly or a stencil by itself, since it cannot rule out overlapping rows. It does turn
packs into whatever registers the processor has. Loads and stores are unchecked, and count floats from the start
of a contiguous float32 array.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir

from cs_imaging._kernels.compiling import instruction
from cs_imaging._kernels.packs import FLOAT, INTEGER, LANES, PACK, Code, read, shuffle, write

QUAD = 4
_QUAD = ir.VectorType(FLOAT, QUAD)


@instruction(PACK)
def load(builder: Any, floats: Any, index: Any) -> Any:
    return read(builder, builder.gep(floats, [index]), PACK)


@instruction(None)
def store(builder: Any, floats: Any, index: Any, pack: Any) -> None:
    write(builder, builder.gep(floats, [index]), pack)


@instruction(None)
def copy_pair(builder: Any, source: Any, index: Any, target: Any, at: Any) -> None:
    """Two floats, which are one complex number."""
    write(builder, builder.gep(target, [at]), read(builder, builder.gep(source, [index]), ir.IntType(64)))


@instruction(PACK)
def load_one(builder: Any, floats: Any, index: Any) -> Any:
    """One float, in every lane."""
    return Code.of(builder, read(builder, builder.gep(floats, [index]), FLOAT)).pack


@instruction(PACK)
def load_quads(builder: Any, floats: Any, *indices: Any) -> Any:
    """Four floats from each of four places, such as the rows of a patch."""
    a, b, c, d = (read(builder, builder.gep(floats, [index]), _QUAD) for index in indices)
    low, high = shuffle(builder, a, b, range(2 * QUAD)), shuffle(builder, c, d, range(2 * QUAD))
    return shuffle(builder, low, high, range(LANES))


@instruction(None)
def add_quads(builder: Any, floats: Any, *arguments: Any) -> None:
    """The adjoint of `load_quads`. The pack comes last."""
    *indices, pack = arguments
    for number, index in enumerate(indices):
        address = builder.gep(floats, [index])
        quad = shuffle(builder, pack, pack, range(number * QUAD, (number + 1) * QUAD))
        write(builder, address, builder.fadd(read(builder, address, _QUAD), quad))


def _on_packs(build: Callable[..., Code]) -> Any:
    """An operation on `Code`, for the packs of a kernel. A number among its arguments is spread over all lanes."""
    return instruction(PACK)(lambda builder, *values: build(*(Code.of(builder, value) for value in values)).pack)


spread = _on_packs(lambda a: a)
conjugate = _on_packs(Code.conjugate)
product = _on_packs(Code.product)
quotient = _on_packs(operator.truediv)
power = _on_packs(operator.pow)
minimum = _on_packs(lambda a, b: a.ordered(b)[0])
zip_low = _on_packs(lambda a, b: a.interleaved(b, 0))
zip_high = _on_packs(lambda a, b: a.interleaved(b, 1))


def on_square(build: Callable[[list[Code]], list[Code]], size: int = LANES) -> Any:
    """Straight code for a square of `size` packs, which stays in registers. Loops over memory take twice as long.

    `build` makes the target's rows from the source's. A kernel calls the result as (source, index of the first row,
    floats from row to row), followed by the same three for the target, which may be the source.
    """

    def generate(builder: Any, *arguments: Any) -> None:
        def rows(floats: Any, first: Any, stride: Any) -> list[Any]:
            return [builder.gep(floats, [builder.add(first, builder.mul(stride, INTEGER(k)))]) for k in range(size)]

        built = build([Code.load(builder, address) for address in rows(*arguments[:3])])
        for row, address in zip(built, rows(*arguments[3:]), strict=True):
            row.store(address)

    return instruction(None)(generate)


def _transposed(rows: list[Code]) -> list[Code]:
    """By log₂ n perfect shuffles, each of which moves the top bit of an entry's index to the bottom."""
    half, floats = len(rows) // 2, LANES // len(rows)
    for _ in range(half.bit_length()):
        rows = [rows[k].interleaved(rows[k + half], part, floats) for k in range(half) for part in (0, 1)]
    return rows


transpose_floats = on_square(_transposed)
transpose_complex = on_square(_transposed, LANES // 2)
