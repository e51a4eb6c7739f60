"""The fixed-point iteration behind wavelet-groups and patch-groups. It minimises no objective that we know of."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array, inner, norm
from cs_imaging.problem import Problem
from cs_imaging.solvers.images.frame import Frame, Layout
from cs_imaging.solvers.least_squares import conjugate_gradients

# Phase and principal components are estimated again after this many iterations.
_FRAME_INTERVAL = 8
# If the mean of AᴴA's non-zero eigenvalues is below this share of the largest, as for patterns of zeros and ones, a
# gradient step barely moves. A few conjugate-gradient steps, damped by that share of the mean, then take its place.
_ILL_CONDITIONED = 0.05
_INNER_ITERATIONS = 8


@dataclass(frozen=True)
class Pace:
    """How one stage steps towards the data.

    Attributes:
        momentum: The share of the last movement that is repeated.
        memory: The share of the last correction that is added to the next. It restores what shrinkage keeps taking.
    """

    momentum: float
    memory: float


class Iteration:
    """The state between steps, in single precision, on a scale where a bright pixel is 1.

    A step is `parts = propose(pace)`, a shrinkage of those, and `accept(shrunk, pace)`.

    Attributes:
        scale: A bright pixel, in the problem's units.
        noise: The problem's stated noise, as it shows in one pixel.
        misfit: The same of the residual at the last proposal.
        movement: The root mean square of the last step.
        roughness: The share of the first proposal that lies in differences between neighbours.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.layout = problem, Layout(problem.shape)
        self.dtype = np.dtype(np.float32 if problem.real else np.complex64)
        back = self.layout.image(problem.back_projection) * problem.step
        unit = norm(back) / math.sqrt(back.size) or 1.0
        self.mean_eigenvalue = self._mean_eigenvalue()
        first = np.abs(self._preconditioned((back / unit).astype(self.dtype)))
        self.scale = unit * (float(np.percentile(first, 99)) or float(first.max()) or 1.0)
        self.roughness = norm(np.diff(first, axis=-1)) / (norm(first) or 1)
        self.target = (back / self.scale).astype(self.dtype, order="C")
        self._exact_target = self.target.astype(np.result_type(self.dtype, float))
        self._energy = (norm(problem.y.astype(np.result_type(problem.y, float))) / self.scale) ** 2 * problem.step
        self._gain = self.mean_eigenvalue if self.mean_eigenvalue < _ILL_CONDITIONED else 1.0
        self.noise = (problem.noise or 0) * math.sqrt(problem.step / self._gain) / self.scale
        self.image = self.ahead = (self.layout.image(problem.start()) / self.scale).astype(self.dtype, order="C")
        self.correction: Array = np.zeros_like(self.image)
        self.count, self.misfit, self.movement = 0, 0.0, 0.0

    def propose(self, pace: Pace) -> Array:
        """The parts of the image after a step towards the data."""
        descent = self.target - self._normal(self.ahead)
        if self.count:
            # ‖y − Ax‖² without another transform. Its terms nearly cancel, hence the double precision.
            left = self._energy - inner(self._exact_target, self.ahead) - inner(self.ahead, descent)
            self.misfit = math.sqrt(max(left, 0) / self.problem.y.size / self._gain)
        descent = self._preconditioned(descent)
        if pace.memory and self.count > 1:
            descent += pace.memory * self.correction
        self.correction = descent
        proposal = self.ahead + descent
        if self.count % _FRAME_INTERVAL == 0:
            self.frame = Frame(proposal)
        return self.frame.parts(proposal)

    def accept(self, parts: Array, pace: Pace) -> None:
        previous, self.image = self.image, self.frame.image(parts)
        moved = self.image - previous
        self.movement = norm(moved) / math.sqrt(moved.size)
        moved *= pace.momentum * min(self.count / 2, 1)
        self.ahead = np.add(self.image, moved, out=moved)
        self.count += 1

    @property
    def x(self) -> Array:
        """The image, as the problem's unknown."""
        return self.problem.cast(self.layout.unknown(self.image)) * self.scale

    @property
    def change(self) -> float:
        return self.movement * math.sqrt(self.image.size) / (norm(self.image) or 1)

    def _normal(self, image: Array) -> Array:
        result = self.layout.image(self.problem.A.normal(self.layout.unknown(image)))
        return ((result.real if self.problem.real else result) * self.problem.step).astype(self.dtype, copy=False)

    def _mean_eigenvalue(self) -> float:
        """As a share of the largest, from the trace that one random probe shows."""
        signs = (2 * np.random.default_rng(0).integers(2, size=self.layout.shape, dtype=np.int8) - 1).astype(self.dtype)
        signs -= signs.mean()  # an offset common to all patterns has nearly the whole trace, and is no help
        return inner(signs, self._normal(signs)) / max(min(self.problem.A.shape), 1) or 1.0

    def _preconditioned(self, descent: Array) -> Array:
        if self.mean_eigenvalue >= _ILL_CONDITIONED:
            return descent
        damping = _ILL_CONDITIONED * self.mean_eigenvalue
        return conjugate_gradients(lambda v: self._normal(v) + damping * v, descent, max_iter=_INNER_ITERATIONS)
