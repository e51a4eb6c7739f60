"""The fixed-point iteration behind wavelet-groups and patch-groups. It minimises no objective that we know of."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array, inner, norm
from cs_imaging.operators.sense import Sense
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
        length: The step, as a multiple of the safe one. Memory keeps a longer step stable.
        momentum: The share of the last movement that is repeated.
        memory: The share of the last correction that is added to the next. It restores what shrinkage keeps taking.
    """

    length: float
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
        self.mean_eigenvalue = 1.0 if isinstance(problem.A, Sense) else self._mean_eigenvalue()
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
        started = self.count > 0 or self.problem.has_start
        descent, self.misfit = self._descent(self.ahead) if started else (self.target.copy(), 0.0)
        descent = self._preconditioned(descent)
        if self.count > 1:
            descent *= pace.length
            descent += pace.memory * self.correction
        self.correction = descent
        proposal = self.ahead + descent
        if self.count % _FRAME_INTERVAL == 0:
            self.frame = Frame(proposal)
        return self.frame.parts(proposal)

    def consistent(self, image: Array) -> Array:
        """`image` with the share of its residual that is not noise put back. Unstated noise is taken to be half."""
        descent, misfit = self._descent(image)
        noise_share = 0.5 if self.problem.noise is None else min(self.noise / (misfit or 1), 1) ** 2
        damping = _ILL_CONDITIONED * min(self.mean_eigenvalue, 1) / 10
        exact = conjugate_gradients(
            lambda v: self._normal(v) + damping * v, descent, tol=0.01, max_iter=_INNER_ITERATIONS
        )
        return image + (1 - noise_share) * exact

    def texture(self) -> float:
        """The size of the image's finest details: the geometric mean of their root mean square and their median."""
        details = np.abs(np.diff(np.diff(self.image[0], axis=-1), axis=-2)) / 2
        return math.sqrt(norm(details) / math.sqrt(details.size) * float(np.median(details))) if details.size else 0.0

    def accept(self, parts: Array, pace: Pace) -> None:
        previous, self.image = self.image, self.frame.image(parts)
        moved = self.image - previous
        self.movement = norm(moved) / math.sqrt(moved.size)
        moved *= pace.momentum * min(self.count / 2, 1)
        self.ahead = np.add(self.image, moved, out=moved)
        self.count += 1

    def unknown(self, image: Array) -> Array:
        """An image in the problem's own shape, type and units."""
        return self.problem.cast(self.layout.unknown(image)) * self.scale

    @property
    def change(self) -> float:
        return self.movement * math.sqrt(self.image.size) / (norm(self.image) or 1)

    def _descent(self, image: Array) -> tuple[Array, float]:
        """Aᴴ(y − Ax), and the size of y − Ax without another transform."""
        descent = self.target - self._normal(image)
        # The terms nearly cancel, hence the double precision.
        left = self._energy - inner(self._exact_target, image) - inner(image, descent)
        return descent, math.sqrt(max(left, 0) / max(self.problem.y.size, 1) / self._gain)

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
