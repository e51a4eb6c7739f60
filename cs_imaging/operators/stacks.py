"""Operators made of several others, side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from cs_imaging._arrays import Array, Shape, as_operand, namespace
from cs_imaging.errors import InputError
from cs_imaging.operators.base import Operator, checked_shape, lazy
from cs_imaging.operators.matrix import as_operator


class _SideBySide(Operator):
    """Results of one shape are stacked along a new first axis. Others are joined into a flat vector."""

    def __init__(self, operators: Sequence[Any]) -> None:
        self.operators = tuple(as_operator(operator) for operator in operators)
        if len({tuple(operator.in_shape) for operator in self.operators}) != 1:
            raise InputError(f"{type(self).__name__} needs operators that take one shape, not {list(self.operators)}.")
        self._ends = np.cumsum([operator.shape[0] for operator in self.operators])
        shapes: set[Shape] = {tuple(operator.out_shape) for operator in self.operators}
        self.out_shape = (len(self.operators), *shapes.pop()) if len(shapes) == 1 else (int(self._ends[-1]),)
        self.detector_count = max(operator.detector_count for operator in self.operators)
        self.is_local = all(operator.is_local for operator in self.operators)
        self.sums_channels = all(operator.sums_channels for operator in self.operators)

    @lazy
    def sample_weights(self) -> Array | None:
        weights = _all_known([operator.sample_weights for operator in self.operators])
        return self._join(weights) if weights else None

    def _join(self, results: list[Array]) -> Array:
        return namespace(results[0]).concat([result.ravel() for result in results]).reshape(self.out_shape)

    def _split(self, y: Array) -> list[tuple[Operator, Array]]:
        """Each operator, with its part of the result."""
        flat, parts = y.ravel(), zip(self.operators, self._ends.tolist(), strict=True)
        return [(operator, flat[end - operator.shape[0] : end].reshape(operator.out_shape)) for operator, end in parts]

    def _adjoints(self, y: Array) -> list[Array]:
        return [operator.adjoint(part) for operator, part in self._split(as_operand(y))]


class Stack(_SideBySide):
    """Several operators applied to the same input: their matrices one above the other.

    Results of one shape are stacked along a new first axis. Others are joined into a flat vector.
    """

    uses_array_api = True

    def __init__(self, operators: Sequence[Any]) -> None:
        super().__init__(operators)
        self.in_shape = tuple(self.operators[0].in_shape)
        if all(operator._is_one_coil for operator in self.operators):
            self.detector_count = len(self.operators)

    @lazy
    def pixel_mask(self) -> Array | None:
        masks = _all_known([operator.pixel_mask for operator in self.operators])
        return np.logical_or.reduce(masks) if masks else None

    def forward(self, x: Array) -> Array:
        return self._join([operator.forward(x) for operator in self.operators])

    def adjoint(self, y: Array) -> Array:
        first, *others = self._adjoints(y)
        return sum(others, first)

    def normal(self, x: Array) -> Array:
        first, *others = (operator.normal(x) for operator in self.operators)
        return sum(others, first)


class PerChannel(_SideBySide):
    """Acts on each channel of a (channel, …) array apart: a block-diagonal matrix.

    Results of one shape are stacked as (channel, …). Others are joined into a flat vector.

    Args:
        operators: A list with an operator for each channel, or one operator for all of them.
        channels: The number of channels that one operator serves.
    """

    uses_array_api = True

    def __init__(self, operators: Any, channels: int | None = None) -> None:
        if not isinstance(operators, list | tuple):
            if channels is None:
                raise InputError("PerChannel got one operator. Say how many channels it serves, with channels=.")
            operators = [as_operator(operators)] * checked_shape(channels)[0]
        if channels not in (None, len(operators)):
            raise InputError(f"PerChannel got {len(operators)} operators for {channels} channels. Give one for each.")
        super().__init__(operators)
        self.in_shape = (len(self.operators), *self.operators[0].in_shape)
        self.is_isometry = all(operator.is_isometry for operator in self.operators)
        self.is_coisometry = all(operator.is_coisometry for operator in self.operators)
        axes = {operator.transfer_axes for operator in self.operators}
        self.transfer_axes = axes.pop() if len(axes) == 1 else ()

    def forward(self, x: Array) -> Array:
        return self._join([operator.forward(channel) for operator, channel in zip(self.operators, x, strict=True)])

    def adjoint(self, y: Array) -> Array:
        images = self._adjoints(y)
        return namespace(images[0]).stack(images)

    def normal(self, x: Array) -> Array:
        return namespace(x).stack([operator.normal(own) for operator, own in zip(self.operators, x, strict=True)])

    def norm(self) -> float:
        return max(operator.norm() for operator in self.operators)

    @lazy
    def pixel_mask(self) -> Array | None:
        masks = _all_known([operator.pixel_mask for operator in self.operators])
        return np.stack(masks) if masks else None

    @property
    def transfer_function(self) -> Array | None:  # type: ignore[override]
        """Not kept, since each channel keeps its own."""
        functions = _all_known([operator.transfer_function for operator in self.operators])
        return np.stack(functions) if functions and self.transfer_axes else None

    def weighted_transfer_function(self, weights: Array) -> Array | None:
        parts = self._split(np.broadcast_to(weights, self.out_shape))
        functions = _all_known([operator.weighted_transfer_function(own) for operator, own in parts])
        return np.stack(functions) if functions and self.transfer_axes else None


def _all_known(arrays: list[Any]) -> list[Array]:
    """The parts' declared arrays, or an empty list if any part declares None."""
    return [] if any(array is None for array in arrays) else arrays
