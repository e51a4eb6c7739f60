"""The problem in the units that the schedules assume, and the state of the iteration on it."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from cs_imaging._arrays import Array, cast, contiguous, divided, inner, namespace, norm, on_device, quantile
from cs_imaging._kernels.updates import descend
from cs_imaging.problem import Problem
from cs_imaging.solvers.least_squares import conjugate_gradients

# If the mean of AᴴA's non-zero eigenvalues is below this share of the largest, as for patterns of zeros and ones or
# a blur, a gradient step barely moves. It is then preconditioned by (AᴴA + damping)⁻¹, with this share of that mean as
# the least damping.
MIN_CONDITION = 0.05
# Conjugate-gradient iterations for each such inverse.
CG_ITERATIONS = 8
# The most for a plain least-squares fit. It is a limit on time: a fit that is well conditioned ends sooner.
_MAX_LEAST_SQUARES_ITERATIONS = 40
# The damping against noise is a Wiener filter's, (noise/error)², for a prior that errs by this share of a bright pixel.
PRIOR_ERROR = 0.05


class State:
    """Images are (set, channel, *grid) in single precision, with a bright pixel near 1. A is scaled to a norm of 1.

    Its own images are on the problem's `device`. Its methods return arrays of the library that they are given.

    Attributes:
        coils: The detectors that measure the same places of k-space.
        scale: A bright pixel, in the problem's units.
        size: The number of unknowns.
        back_projection: Aᴴy.
        energy: ‖y‖².
        noise: The standard deviation of one measurement, stated or estimated. 0 if it is neither.
        x: The iterate, which is never changed in place.
        extrapolated: The point from which the next step starts.
        correction: The last step towards the data since the last restart.
        count: The iterations since the last restart.
        is_at_zero: No start was given and no step taken, so the gradient is known.
        residual: The root mean square of y − Ax where the last step started.
        update: The root mean square of the last change of `x`.
        sigma: The last threshold.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.layout, self.coils = problem, problem.layout, problem.A.detector_count
        self.dtype = np.dtype(np.float32 if problem.real else np.complex64)
        self.noise = self.residual = self.update = 0.0
        self.sigma, self.size = math.inf, math.prod(problem.shape)
        back = self.layout.view(problem.back_projection) * problem.step
        unit = norm(back) / math.sqrt(back.size) or 1.0
        first = np.abs(self.preconditioned(cast(divided(back, unit), self.dtype)))
        self.scale = unit * (float(quantile(first.ravel(), 0.99)) or float(first.max()) or 1.0)
        self.back_projection = self._normalised(back)
        self.energy = (norm(problem.y.astype(np.result_type(problem.y, float))) / self.scale) ** 2 * problem.step
        self.noise = (problem.noise or 0) / self.measurement_scale
        self.restart(self._normalised(self.layout.view(problem.start())))
        self.is_at_zero = not problem.has_start

    def restart(self, image: Array) -> None:
        """Go on from another image, with no momentum."""
        self.x = self.extrapolated = on_device(contiguous(cast(image, self.dtype)), self.problem.device)
        self.correction = namespace(self.x).zeros_like(self.x)
        self.count, self.is_at_zero = 0, False

    @property
    def measurement_scale(self) -> float:
        """A measurement of size 1, in the problem's units."""
        return self.scale / math.sqrt(self.problem.step)

    def to_problem_units(self, image: Array) -> Array:
        """An image in the problem's own shape, type and units."""
        return contiguous(cast(self.layout.restored(image), self.problem.dtype) * self.scale)

    def adjoint(self, y: Array) -> Array:
        return (self.layout.view(self.problem.adjoint(y)) * math.sqrt(self.problem.step)).astype(self.dtype)

    def normal(self, image: Array) -> Array:
        """AᴴAx."""
        result = self.layout.view(self.problem.A.normal(self.layout.restored(image)))
        result = result.real if self.problem.real else result
        return cast(result if self.problem.step == 1 else result * self.problem.step, self.dtype)

    def descent(self, image: Array) -> tuple[Array, float]:
        """Aᴴ(y − Ax), and the root mean square of y − Ax, which follows from it without another transform."""
        descent, explained = descend(image, self.back_projection, self.normal(image))
        return descent, math.sqrt(max(self.energy - explained, 0) / max(self.problem.y.size, 1))

    def damped_inverse(self, image: Array, iterations: int = CG_ITERATIONS) -> Array:
        """(AᴴA + damping)⁻¹ of an image, roughly."""
        wiener = (self.noise / PRIOR_ERROR) ** 2 if self.coils == 1 else 0.0
        damping = max(MIN_CONDITION * min(self.mean_eigenvalue, 1), wiener)
        return conjugate_gradients(lambda v: self.normal(v) + damping * v, image, tol=1e-3, max_iter=iterations)

    def least_squares(self, image: Array) -> Array:
        """(AᴴA)⁻¹ of an image, with only the damping that single precision needs."""
        damping, most = 1e-4 * min(self.mean_eigenvalue, 1), _MAX_LEAST_SQUARES_ITERATIONS
        return conjugate_gradients(lambda v: self.normal(v) + damping * v, image, tol=1e-4, max_iter=most)

    def preconditioned(self, descent: Array) -> Array:
        return self.damped_inverse(descent) if self.is_ill_conditioned else descent

    @property
    def is_ill_conditioned(self) -> bool:
        return self.mean_eigenvalue < MIN_CONDITION

    @cached_property
    def mean_eigenvalue(self) -> float:
        """Of AᴴA's non-zero ones. Coils need no preconditioner, so with them it counts as 1."""
        return 1.0 if self.coils > 1 else self._trace / max(min(self.problem.A.shape), 1) or 1.0

    @cached_property
    def data_gain(self) -> float:
        """‖Aᴴy‖²/‖y‖²: the typical eigenvalue of AᴴA among the components that the data has."""
        return inner(self.back_projection, self.back_projection) / (self.energy or 1) or 1.0

    @cached_property
    def sampled_fraction(self) -> float:
        """Measurements for each unknown; with coils, the share of k-space that is sampled, which is tr(AᴴA)/n."""
        if self.coils == 1:
            return self.problem.y.size / self.size
        return self._trace / (int((self.back_projection[0] != 0).sum()) or 1)

    @cached_property
    def _trace(self) -> float:
        """Of AᴴA, by Hutchinson's estimate from one random image."""
        flips = np.random.default_rng(0).integers(2, size=self.layout.out_shape, dtype=np.int8)
        signs = (2 * flips - 1).astype(self.dtype)
        signs -= signs.mean()  # An offset common to all patterns has nearly the whole trace, and is no help.
        return inner(signs, self.normal(signs))

    def _normalised(self, image: Array) -> Array:
        return on_device(contiguous(cast(divided(image, self.scale), self.dtype)), self.problem.device)
