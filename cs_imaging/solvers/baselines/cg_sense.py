"""Parallel imaging with no prior but a ridge."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging._arrays import Array, norm
from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Solver, Status, Step
from cs_imaging.solvers.least_squares import descend, least_squares
from cs_imaging.solvers.options import option

# The median sample stands for the noise if it has under this fraction of the mean power, as in k-space.
_QUIET = 0.25
# The fit whose residual bounds the noise. Longer tells less noise from none, and takes time.
_PILOT_ITERATIONS = 40


@dataclass(frozen=True, kw_only=True)
class CGSense(Solver):
    """Minimise ‖Ax − y‖² + weight·‖A‖²·‖x‖² by conjugate gradients (Pruessmann et al., 2001)."""

    name = "cg-sense"
    tunable = "weight"
    on_images = True
    takes_overlap = True

    weight: float | None = option(
        None, "Larger leaves less noise and more aliasing. Default: noise over signal power.", minimum=0
    )
    tol: float = option(1e-4, "Stop when the gradient falls to this share of Aᴴy.", minimum=0)

    def resolve(self, problem: Problem) -> CGSense:
        return self if self.weight is not None else replace(self, weight=_noise_over_signal(problem))

    def steps(self, problem: Problem) -> Iterator[Step]:
        assert self.weight is not None
        ridge, size = self.weight / problem.step, norm(problem.back_projection)

        def regularised(image: Array) -> Array:
            return problem.normal(image) + ridge * image

        x = problem.start()
        residual = problem.back_projection - regularised(x)
        for _ in descend(regularised, x, residual, float(np.finfo(x.dtype).eps) * size):
            yield Step(x.copy(), change=norm(residual) / (size or 1))
        yield Step(x, status=Status.CONVERGED)


def _noise_over_signal(problem: Problem) -> float:
    """Wiener's ridge: one measurement's noise power, over the mean power that an unknown gives to all of them."""
    size = norm(problem.y)
    return (_noise(problem) / size) ** 2 * problem.A.shape[1] if size else 0.0


def _noise(problem: Problem) -> float:
    """The stated noise, or else the least that the median sample and a plain fit allow. Zero if neither can tell."""
    if problem.noise is not None:
        return problem.noise
    (rows, unknowns), bounds = problem.A.shape, []
    median = float(np.median(np.abs(problem.y))) / math.sqrt(math.log(2))
    if (median / norm(problem.y)) ** 2 * rows < _QUIET:
        bounds.append(median)
    if rows > unknowns:
        fit = least_squares(problem, max_iter=_PILOT_ITERATIONS)
        bounds.append(norm(problem.A.forward(fit) - problem.y) / math.sqrt(rows - unknowns))
    return min(bounds, default=0.0)
