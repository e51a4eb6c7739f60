"""A test that an operator's parts agree, for the authors of operators."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from cs_imaging._arrays import Array, Shape, floating_type, norm
from cs_imaging.errors import shape_text
from cs_imaging.operators.matrix import as_operator


def dot_test(A: Any, dtype: DTypeLike = np.complex128, *, tolerance: float | None = None, seed: int = 0) -> bool:
    """Check on random arrays that ⟨Ax, y⟩ = ⟨x, Aᴴy⟩, and that `normal` is AᴴA.

    Args:
        A: An `Operator`, a matrix, or anything with `shape`, `matvec` and `rmatvec`.
        dtype: The type of the random arrays. Give a real one for an operator that takes no complex input.
        tolerance: The largest relative error. Default: 1e-8 in double precision and 1e-3 in single.
        seed: The seed of the random arrays.

    Returns:
        True, so that it can stand in an `assert`.

    Raises:
        AssertionError: A check failed. The message says which, and by how much.

    >>> dot_test(np.array([[1, 2j], [3, 4]]))
    True
    """
    operator, rng, precision = as_operator(A), np.random.default_rng(seed), floating_type(np.dtype(dtype))

    def draw(shape: Shape) -> Array:
        values = rng.standard_normal(shape)
        return (values + 1j * rng.standard_normal(shape) if precision.kind == "c" else values).astype(precision)

    x, y = draw(operator.in_shape), draw(operator.out_shape)
    image, back = operator.forward(x), operator.adjoint(y)
    for name, result, shape in (("forward", image, y.shape), ("adjoint", back, x.shape)):
        if result.shape != shape:
            raise AssertionError(f"{operator!r}: {name} gives {shape_text(result.shape)}, not {shape_text(shape)}.")
    if tolerance is None:
        tolerance = 1e-8 if min(np.finfo(array.dtype).bits for array in (x, image, back)) >= 64 else 1e-3

    def require(what: str, error: float, scale: float) -> None:
        if not error <= tolerance * scale:
            raise AssertionError(f"{operator!r}: {what} is off by {error / (scale or 1):.1e}, above {tolerance:.0e}.")

    # The scale is the typical size of the two products, which one draw could by chance make tiny.
    difference = np.vdot(y.astype(complex), image) - np.vdot(back.astype(complex), x)
    require("the adjoint", float(abs(difference)), max(norm(image), norm(back)))
    expected = operator.adjoint(image)
    require("the normal operator", norm(operator.normal(x) - expected), norm(expected))
    return True
