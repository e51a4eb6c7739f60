"""PyTorch tensors through an operator that is written for NumPy. A linear map's gradient is its adjoint."""

from collections.abc import Callable
from typing import Any

import torch

from cs_imaging import remarks
from cs_imaging._arrays import Array, cast, complex_type

Map = Callable[[Array], Array]


class ThroughNumPy(torch.autograd.Function):
    """`apply(x, linear, adjoint)` copies `x` to the CPU, and the result back to the device of `x`."""

    @staticmethod
    def forward(context: Any, x: Any, linear: Map, adjoint: Map) -> Any:
        remarks.note("An operator does not run on a device, so it copied each tensor to NumPy and back.")
        context.transposed, context.is_real = (adjoint, linear), not x.is_complex()
        return torch.from_numpy(linear(x.numpy(force=True)).copy()).to(x.device)

    @staticmethod
    def backward(context: Any, gradient: Any) -> tuple[Any, None, None]:
        result = ThroughNumPy.apply(gradient, *context.transposed)
        return result.real if context.is_real else cast(result, complex_type(result.dtype)), None, None
