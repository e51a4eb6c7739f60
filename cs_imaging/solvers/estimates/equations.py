"""How many equations the measurements amount to."""

import math
from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array, inner, norm, real_type
from cs_imaging.problem import Problem
from cs_imaging.solvers.estimates.caching import once
from cs_imaging.solvers.least_squares import least_squares

# Rows are taken to repeat each other if A's rank is below this fraction of the most that its shape allows.
_DEFICIENT = 0.9
# The rank is measured only where _SCREENING_STEPS of conjugate gradients reach _SCREENING_TOL. Otherwise A has
# small singular values, and no clear rank.
_SCREENING_STEPS = 12
_SCREENING_TOL = 1e-3


@dataclass(frozen=True, eq=False)
class Equations:
    """The measurements, less their repetitions.

    Rows can repeat each other unseen: for a real image, the Fourier samples at k and −k say the same. Counted twice,
    they make a fit that has used up its equations look as if it had found the signal.

    Attributes:
        count: The number of independent real equations. A complex measurement gives two.
        y: The measurements, without what rows of zeros hold and what repeated rows disagree on. That is pure noise.
        parts: The real numbers in one measurement.
    """

    count: int
    y: Array
    parts: int

    def residual(self, prediction: Array) -> float:
        """The root mean square of what a prediction misses, for each independent measurement."""
        return norm(prediction - self.y) / math.sqrt(self.count / self.parts)


@once
def equations(problem: Problem) -> Equations:
    measured, is_complex = _measured(problem)
    parts = 2 if is_complex else 1
    count, y = parts * measurement_count(problem), (problem.y if is_complex else problem.y.real) * measured
    if problem.is_least_squares and not (problem.A.is_coisometry and parts == parts_of_unknown(problem)):
        rank = _rank(problem, measured, parts)
        if rank is not None and rank < _DEFICIENT * min(count, parts_of_unknown(problem) * problem.groups.size):
            return Equations(rank, problem.A.forward(least_squares(problem)), parts)
    return Equations(count, y, parts)


def measurement_count(problem: Problem) -> int:
    """The number of rows of A that are not zero, as those outside a sampling mask may be."""
    return int(np.count_nonzero(_measured(problem)[0])) or 1


def parts_of_unknown(problem: Problem) -> int:
    """The real numbers in one unknown."""
    return 1 if problem.real else 2


def determined_groups(problem: Problem) -> float:
    """The number of groups, of the mean size, that hold as many real unknowns as there are equations to spare."""
    entries = equations(problem).count / parts_of_unknown(problem) - problem.groups.unpenalised
    return max(entries, 1) / float(problem.groups.sizes.mean())


@once
def _measured(problem: Problem) -> tuple[Array, bool]:
    """A flag for each row that is not zero, and whether predictions are complex."""
    probe = problem.A.forward(np.random.default_rng(0).standard_normal(problem.shape).astype(problem.dtype))
    return probe != 0, np.iscomplexobj(probe)


def _rank(problem: Problem, measured: Array, parts: int) -> int | None:
    """The rank over the real numbers: the energy of random signs that some x can explain (Hutchinson, 1989)."""
    drawn = np.random.default_rng(0).choice([-1, 1], (parts, *measured.shape)).astype(real_type(problem.dtype))
    right = problem.adjoint((drawn[0] + 1j * drawn[1] if parts == 2 else drawn[0]) * measured)
    x = least_squares(problem, right=right, tol=_SCREENING_TOL / 2, max_iter=_SCREENING_STEPS)
    if norm(problem.normal(x) - right) > _SCREENING_TOL * norm(right):
        return None
    if inner(right, x) < _DEFICIENT * parts * measurement_count(problem):  # or a few large columns hide the rest
        x = least_squares(problem, right=right, start=x)
    return max(round(inner(right, x)), 1)
