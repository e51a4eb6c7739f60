"""Any method in a tight frame, by the balanced model of Shen, Toh and Yun (2011).

With WᴴW = I it minimises ½‖AWᴴα − y‖² + ½‖A‖²·‖α − WWᴴα‖² + penalty(α), which is an ordinary sparse problem in α.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cs_imaging._arrays import Array, as_floating
from cs_imaging.errors import InputError
from cs_imaging.groups import Groups
from cs_imaging.methods.default.guide import first_image
from cs_imaging.methods.default.methods import EFFORTS
from cs_imaging.methods.transformed.transforms import Transform
from cs_imaging.operators.base import Operator
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Solver, Status, Step
from cs_imaging.solvers.proximal_gradient import relative_change
from cs_imaging.solvers.thresholds import NoiseMultiples, Thresholds

# In a frame that is fitted to the image, signal and noise lie further apart, so concave penalties can act higher.
_FITTED_FRAME = NoiseMultiples(soft=0.27, hard=3.3, firm=0.48, cap=11)
_FIXED_FRAME = NoiseMultiples(soft=0.27, hard=0.9, firm=0.27, cap=9)
# The first steps may be short while the momentum builds up, so this many cannot meet `tol`.
_WARM_UP = 4
# The default tolerance is min(_TOL, _TOL_PER_PIXEL · pixels), since precision is cheap on a small image.
_TOL = 1e-3
_TOL_PER_PIXEL = 1e-7


def steps_in_frames(problem: Problem, method: Solver, transform: Transform) -> Iterator[Step]:
    """The method's steps, as images. Whatever the method, `tol` is compared with the image's relative change."""
    if problem.bounds is not None or not problem.is_least_squares:
        raise InputError("a redundant transform takes least squares with no bounds. Leave those out, or use @wavelet.")
    image = problem.start() if problem.has_start or len(problem.shape) < 2 else _guide(problem, transform)
    W, groups = transform.build(problem, image)
    sparse = _balanced(problem, W, groups, image, transform.sparsity)
    method.check(sparse)
    multiples = _FITTED_FRAME if transform.is_fitted else _FIXED_FRAME
    thresholds = Thresholds(sparse, multiples, partial(_group_noise, problem, transform, W, groups))
    method = _resolved(method, thresholds, image.size)
    for iteration, step in enumerate(method.steps(sparse), start=1):
        previous, image = image, problem.cast(W.adjoint(step.x))
        step = replace(step, x=image, change=relative_change(image, previous), solver=method)
        if iteration <= _WARM_UP:
            step = replace(step, change=None, status=None if step.status is Status.CONVERGED else step.status)
        yield step


def _guide(problem: Problem, transform: Transform) -> Array:
    """The first image. A frame is fitted to the default's result; a fixed one stands alone.

    Fitting it to a wavelet image, and twice more to the method's own, is 0.6 dB worse and slower.
    """
    if not transform.is_fitted:
        return estimates.image_pilot(problem).image
    image = deque(EFFORTS["normal"].steps(problem), maxlen=1).pop().x
    return image - problem.step * problem.gradient(image)


def _resolved(method: Solver, thresholds: Thresholds, pixels: int) -> Solver:
    options = method.options_for(thresholds) | {"tol": max(min(_TOL, _TOL_PER_PIXEL * pixels), 1e-6)}
    left_open = {name: value for name, value in options.items() if method.given.get(name) is None}
    return method.with_options(**left_open).resolve(thresholds.problem)


def _group_noise(problem: Problem, transform: Transform, W: Operator, groups: Groups) -> float:
    """The norm of a group of coefficients that holds only noise and aliasing."""
    if len(problem.shape) < 2:  # no image: choose it so that the soft threshold is the pilot lasso's
        weight = estimates.pilot(problem.replace(A=problem.A @ W.H, groups=groups)).weight
        return weight * problem.step / _FIXED_FRAME.soft or 1.0
    redundancy = W.shape[0] / W.shape[1]  # a tight frame spreads a pixel's noise over this many coefficients
    pilot = first_image(problem) if transform.is_fitted else estimates.image_pilot(problem)
    return float(pilot.noise) * math.sqrt(float(groups.sizes.mean()) / redundancy)


def _balanced(problem: Problem, W: Operator, groups: Groups, image: Array, sparsity: int | None) -> Problem:
    """The problem in W's coefficients, starting from those of an image."""
    y = np.concatenate([problem.y.ravel(), np.zeros(W.shape[0], problem.y.dtype)])
    start = W.forward(image)
    return Problem(_Balanced(problem, W), y, groups, sparsity=sparsity, real=np.isrealobj(start)).starting_from(start)


class _Balanced(Operator):
    """α ↦ (AWᴴα, ‖A‖·(α − WWᴴα)). The second part keeps α near the coefficients of some image."""

    def __init__(self, problem: Problem, W: Operator) -> None:
        self.A, self.W, self.real = problem.A, W, problem.real
        self.in_shape, self.out_shape = W.out_shape, (self.A.shape[0] + W.shape[0],)

    def forward(self, x: Array) -> Array:
        image = self.W.adjoint(x)
        gap = self.norm() * (x - self.W.forward(image))
        return np.concatenate([self.A.forward(self._projected(image)).ravel(), gap.ravel()])

    def adjoint(self, y: Array) -> Array:
        samples, gap = np.split(as_floating(y), [self.A.shape[0]])
        image = self._projected(self.A.adjoint(samples.reshape(self.A.out_shape)))
        gap = self.norm() * gap.reshape(self.in_shape)
        return self.W.forward(image - self.W.adjoint(gap)) + gap

    def normal(self, x: Array) -> Array:
        image, lipschitz = self.W.adjoint(x), self.norm() ** 2
        return (
            self.W.forward(self._projected(self.A.normal(self._projected(image))) - lipschitz * image) + lipschitz * x
        )

    def norm(self) -> float:
        return self.A.norm()

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(np.float32 if self.real else self.A.dtype, self.W.dtype)

    def _projected(self, image: Array) -> Array:
        """Onto the real images, if the unknown is real, so that the frame never sees an imaginary part."""
        return image.real if self.real else image
