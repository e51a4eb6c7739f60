"""From a kernel's Python to an object file, with Numba. A kernel is optimised once, with all that it calls."""

import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import extending, types
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Flags, compile_extra
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target

from cs_imaging._kernels.packs import INTEGER, PACK, Code


class _PackType(types.Type):
    """A pack, as Numba sees it."""


_PACK = _PackType("Pack")
extending.register_model(_PackType)(lambda manager, kind: extending.models.PrimitiveModel(manager, kind, PACK))


class _Unoptimised(JITCodeLibrary):
    """The code of a subroutine, which is only ever linked into kernels."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def compile_kernel(function: Callable[..., None], kinds: Any) -> tuple[str, bytes]:
    """The kernel's symbol, and an object file that needs nothing of Numba's."""
    with global_compiler_lock:
        compiled = _compiled(function, tuple(map(_type_of, kinds)))
        *_, (code, _) = compiled.library.serialize_using_object_code()
    return compiled.fndesc.llvm_func_name, code


def subroutine(function: Callable[..., Any], inline: bool) -> Any:
    @cache
    def define(kinds: Any) -> Any:
        library = _Unoptimised(cpu_target.target_context.codegen(), function.__qualname__)
        compiled = _compiled(function, kinds, library, inline)

        def call(context: Any, builder: Any, _: Any, values: Any) -> Any:
            context.add_linking_libs([library])
            return context.call_internal_no_propagate(builder, compiled.fndesc, compiled.signature, values)[1]

        return compiled.signature.return_type, call

    return _callable(define)


def instruction(build: Callable[..., Any], result: Any) -> Any:
    def call(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
        operands = (_operand(context, builder, kind, value) for kind, value in zip(kinds, values, strict=True))
        return build(builder, *operands)

    return _callable(lambda _: ({PACK: _PACK, INTEGER: types.intp, None: types.void}[result], call))


def _compiled(function: Callable[..., Any], kinds: Any, library: Any = None, inline: bool = False) -> Any:
    """Kernels allocate nothing, so they need no reference counts, which would cost more than a short loop does."""
    flags: Any = Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", inline
    flags.fastmath = FastMathOptions({"reassoc", "contract"})  # so that sums are vectorised
    return compile_extra(
        cpu_target.typing_context, cpu_target.target_context, function, kinds, None, flags, {}, library
    )


def _callable(define: Callable[[Any], Any]) -> Any:
    """Numba's type for a function. From the kinds of its arguments, `define` gives the result's and the code."""

    def typed(_: Any, *arguments: Any) -> Any:
        result, call = define(kinds := tuple(map(types.unliteral, arguments)))

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return call(context, builder, kinds, cgutils.unpack_tuple(builder, values[0], len(kinds)))

        return result(types.StarArgTuple.from_types(kinds)), generate

    intrinsic = extending.intrinsic(typed)
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(intrinsic)


def _type_of(kind: Any) -> Any:
    match kind:
        case (np.dtype() as dtype, dimensions, is_contiguous):
            return types.Array(numba.from_dtype(dtype), dimensions, "C" if is_contiguous else "A")
        case tuple():
            return types.Tuple(tuple(map(_type_of, kind)))
    return {int: types.intp, float: types.float32}.get(kind) or types.literal(kind)


def _operand(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        if (kind.dtype, kind.layout) != (types.float32, "C"):
            raise TypeError(f"packs lie in contiguous float32 arrays, not in {kind}")
        return context.make_array(kind)(context, builder, value).data
    if kind == _PACK:
        return value
    return context.cast(builder, value, kind, types.float32 if isinstance(kind, types.Float) else types.intp)


def _arithmetic(symbol: Callable[[Code, Code], Code]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (
            Code.of(builder, _operand(context, builder, *each)) for each in zip(signature.args, values, strict=True)
        )
        return symbol(a, b).pack

    return generate


for _symbol in operator.add, operator.iadd, operator.sub, operator.isub, operator.mul, operator.imul:
    extending.type_callable(_symbol)(lambda context: lambda a, b: _PACK if _PACK in (a, b) else None)
    for _kinds in (_PACK, _PACK), (_PACK, types.Number), (types.Number, _PACK):
        extending.lower_builtin(_symbol, *_kinds)(_arithmetic(_symbol))
