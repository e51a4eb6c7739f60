"""The balanced model of Shen, Toh and Yun (2011), which makes a problem in a tight frame an ordinary sparse one."""

from __future__ import annotations

from typing import Any

import numpy as np

from cs_imaging._arrays import Array, as_floating
from cs_imaging.groups import Groups
from cs_imaging.operators.base import Operator
from cs_imaging.problem import Problem


class Balanced(Operator):
    """α ↦ (AWᴴα, ‖A‖·(α − WWᴴα)), for a tight frame W. The second part keeps α near an image's own coefficients."""

    detector_count = 1

    def __init__(self, A: Operator, W: Operator) -> None:
        self.A, self.W = A, W
        self.in_shape, self.out_shape = W.out_shape, (A.shape[0] + W.shape[0],)

    def forward(self, x: Array) -> Array:
        image = self.W.adjoint(x)
        return np.concatenate([self.A.forward(image).ravel(), self.norm() * (x - self.W.forward(image)).ravel()])

    def adjoint(self, y: Array) -> Array:
        samples, gap = np.split(as_floating(y), [self.A.shape[0]])
        image = self.A.adjoint(samples.reshape(self.A.out_shape))
        gap = self.norm() * gap.reshape(self.in_shape)
        return self.W.forward(image - self.W.adjoint(gap)) + gap

    def normal(self, x: Array) -> Array:
        image, stiffness = self.W.adjoint(x), self.norm() ** 2
        return self.W.forward(self.A.normal(image) - stiffness * image) + stiffness * x

    def norm(self) -> float:
        return self.A.norm()

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(self.A.dtype, self.W.dtype)


def balanced(problem: Problem, W: Operator, groups: Groups, image: Array, sparsity: int | None = None) -> Problem:
    """The problem in W's coefficients, starting from those of an image."""
    y = np.concatenate([problem.y.ravel(), np.zeros(W.shape[0], problem.y.dtype)])
    A = Balanced(_OnRealImages(problem.A) if problem.real else problem.A, W)
    real = problem.real and W.dtype.kind != "c"
    return Problem(A, y, groups, sparsity=sparsity, real=real).starting_from(W.forward(image))


class _OnRealImages(Operator):
    """An operator whose input is known to be real, so that the frame never sees an imaginary part."""

    def __init__(self, A: Operator) -> None:
        self.A, self.in_shape, self.out_shape = A, A.in_shape, A.out_shape

    def forward(self, x: Array) -> Array:
        return self.A.forward(x.real)

    def adjoint(self, y: Array) -> Array:
        return self.A.adjoint(y).real

    def normal(self, x: Array) -> Array:
        return self.A.normal(x.real).real

    def norm(self) -> float:
        return self.A.norm()
