"""The shared iteration on an image: in single precision, as (set, channel, *grid), with a bright pixel near 1."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from cs_imaging._arrays import Array, divided, inner, norm
from cs_imaging.methods.default import constants
from cs_imaging.problem import Problem
from cs_imaging.solvers.least_squares import conjugate_gradients
from cs_imaging.solvers.proximal_gradient import Iteration, StepParameters


class ImageIteration(Iteration):
    """Also measures what the threshold rules read. A is scaled to a norm of 1, and the measurements with it.

    Attributes:
        detectors: The number of coils that measure the same thing.
        scale: A bright pixel, in the problem's units.
        noise: The standard deviation of one measurement, stated or estimated. 0 if it is neither.
        misfit: The same of the residual at the last proposal.
        movement: The root mean square of the last step.
        roughness: The share of the first proposal that lies in differences between neighbours.
        started: The iterate is more than the zero from which a problem starts by default.
        is_series: It is recovered as one.
    """

    is_series = False

    def __init__(self, problem: Problem) -> None:
        self.problem, self.layout, self.detectors = problem, problem.layout, problem.A.detector_count
        self.dtype = np.dtype(np.float32 if problem.real else np.complex64)
        back = self.layout.view(problem.back_projection) * problem.step
        unit = norm(back) / math.sqrt(back.size) or 1.0
        self.mean_eigenvalue = 1.0 if self.detectors > 1 else self._mean_eigenvalue()
        self.noise = self.misfit = self.movement = 0.0
        first = np.abs(self.preconditioned(divided(back, unit).astype(self.dtype)))
        self.scale = unit * (float(np.percentile(first, 99)) or float(first.max()) or 1.0)
        self.roughness = norm(np.diff(first, axis=-1)) / (norm(first) or 1)
        self.target = divided(back, self.scale).astype(self.dtype, order="C")
        self._energy = (norm(problem.y.astype(np.result_type(problem.y, float))) / self.scale) ** 2 * problem.step
        self.noise, self.started = (problem.noise or 0) * math.sqrt(problem.step) / self.scale, problem.has_start
        super().__init__(divided(self.layout.view(problem.start()), self.scale).astype(self.dtype, order="C"))

    def proposal(self, step: StepParameters) -> Array:
        """The image after a step towards the data. The first two steps are plain ones."""
        descent, self.misfit = self.descent(self.ahead) if self.count or self.started else (self.target.copy(), 0.0)
        step = step if self.count > 1 else StepParameters()
        return self.propose(self.preconditioned(descent), step.length, step.memory)

    def advance(self, image: Array, step: StepParameters) -> None:
        self.accept(image)
        self.movement = norm(self.moved) / math.sqrt(image.size)
        self.extrapolate(step.momentum * min((self.count - 1) / 2, 1))

    def restart(self, image: Array) -> None:
        """Go on from another image, with no momentum."""
        super().__init__(image)
        self.started = True

    def consistent(self, image: Array) -> Array:
        """`image` with some of its residual put back, and with that the faint features that were shrunk away.

        One detector gets the share that is not noise. Noise that is neither stated nor found is taken to be half,
        unless the measurements are some of a picture's own coefficients, in which it would have shown.
        """
        descent, misfit = self.descent(image)
        if self.detectors > 1:
            damping = constants.LAST_DAMPING * self.data_gain
            length = constants.LAST_LENGTH * (0 if self.is_series else 1 - self.coils_share)
            return image + length * self.damped_inverse(descent, damping, iterations=2) if length else image
        is_known = self.noise > 0 or self.problem.noise is not None or (self.problem.real and self.data_gain > 0.99)
        noise_share = min(self.noise / (misfit or 1), 1) ** 2 if is_known else 0.5
        damping = max(constants.ILL_CONDITIONED * min(self.mean_eigenvalue, 1) / 10, self._against_noise)
        if self.problem.A.is_coisometry and not self.noise:
            damping = 0.0
        return image + (1 - noise_share) * self.damped_inverse(descent, damping, tol=0.01)

    def texture(self) -> float:
        """The size of the image's finest details: the geometric mean of their root mean square and their median."""
        details = np.abs(np.diff(np.diff(self.x[0], axis=-1), axis=-2)) / 2
        return math.sqrt(norm(details) / math.sqrt(details.size) * float(np.median(details))) if details.size else 0.0

    def unexplained(self, image: Array) -> float:
        """The share of the measurements' energy that an image leaves."""
        return self.descent(image)[1] ** 2 * self.problem.y.size / (self._energy or 1)

    @property
    def is_ill_conditioned(self) -> bool:
        return self.mean_eigenvalue < constants.ILL_CONDITIONED

    @cached_property
    def data_gain(self) -> float:
        """The typical eigenvalue of AᴴA among what was measured: the share that it passes of the back-projection."""
        return inner(self.target, self.target) / (self._energy or 1) or 1.0

    @cached_property
    def coils_share(self) -> float:
        """From 0, if most of the image is left to the prior, to 1, if the coils determine it, as with regular lines.

        It follows the share of AᴴA's eigenvalues that are not near zero.
        """
        mean, mean_square = self.moments
        return float(np.interp(mean**2 / (mean_square or 1), constants.DETERMINED, (0, 1)))

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean of AᴴA's eigenvalues and of their squares, from one random probe. The first is the share sampled."""
        signs = self.signs() * (self.target != 0)
        passed, energy = self.normal(signs), inner(signs, signs) or 1
        return inner(signs, passed) / energy, inner(passed, passed) / energy

    @cached_property
    def seen(self) -> Array:
        """A flag for each pixel that any measurement depends on."""
        return np.asarray(self.normal(self.signs()) != 0)

    @cached_property
    def is_snapshot(self) -> bool:
        """Whether a camera added the channels up, into fewer measurements than there are unknowns."""
        rows, columns = self.problem.A.shape
        if self.detectors > 1 or not self.problem.real or self.x.shape[1] < 2 or 2 * rows > columns:
            return False
        point = np.zeros_like(self.target)
        point[:, 0, ..., : point.shape[-2] // 4, :] = 1
        spread = self.normal(point)[:, 1:]
        return bool(spread.any() and not spread[..., point.shape[-2] // 2 : 3 * point.shape[-2] // 4, :].any())

    def favours_smooth(self) -> bool:
        """Whether a flat image is measured clearly better than a random one, as the centre of k-space makes it."""
        flat, measured = np.ones_like(self.target), min(self.problem.A.shape)
        return inner(flat, self.normal(flat)) > constants.SMOOTH_ADVANTAGE * self.mean_eigenvalue * measured

    def unknown(self, image: Array) -> Array:
        """An image in the problem's own shape, type and units."""
        return self.problem.cast(self.layout.restored(image)) * self.scale

    def descent(self, image: Array) -> tuple[Array, float]:
        """Aᴴ(y − Ax), and the size of y − Ax without another transform."""
        descent = self.target - self.normal(image)
        # The terms nearly cancel, so rows are added up in double precision.
        left = self._energy - float(np.vecdot(self.target, image).real.sum(dtype=float)) - inner(image, descent)
        return descent, math.sqrt(max(left, 0) / max(self.problem.y.size, 1))

    def normal(self, image: Array) -> Array:
        """AᴴA, scaled to a norm of 1."""
        result = self.layout.view(self.problem.A.normal(self.layout.restored(image)))
        result = result.real if self.problem.real else result
        return (result if self.problem.step == 1 else result * self.problem.step).astype(self.dtype, copy=False)

    def damped_inverse(
        self, image: Array, damping: float, tol: float = 1e-8, iterations: int = constants.INNER_ITERATIONS
    ) -> Array:
        """(AᴴA + damping)⁻¹ of an image, roughly."""
        return conjugate_gradients(lambda v: self.normal(v) + damping * v, image, tol=tol, max_iter=iterations)

    def preconditioned(self, descent: Array) -> Array:
        if not self.is_ill_conditioned:
            return descent
        damping = max(constants.ILL_CONDITIONED * self.mean_eigenvalue, self._against_noise)
        return self.damped_inverse(descent, damping, tol=constants.INNER_TOL)

    def signs(self) -> Array:
        """A random image, the same in every run."""
        flips = np.random.default_rng(0).integers(2, size=self.layout.out_shape, dtype=np.int8)
        signs = (2 * flips - 1).astype(self.dtype)
        signs -= signs.mean()  # an offset common to all patterns has nearly the whole trace, and is no help
        return signs

    @property
    def _against_noise(self) -> float:
        """The damping of a Wiener filter."""
        return (self.noise / constants.PRIOR_ERROR) ** 2

    def _mean_eigenvalue(self) -> float:
        """As a share of the largest, from the trace that one random probe shows."""
        signs = self.signs()
        return inner(signs, self.normal(signs)) / max(min(self.problem.A.shape), 1) or 1.0
