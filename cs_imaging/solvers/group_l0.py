"""Group ℓ0 recovery with no parameter: from the operator, the measurements and the groups alone."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cs_imaging._arrays import norm
from cs_imaging.errors import InputError
from cs_imaging.penalties.group import GroupCount
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Solver, Status, Step
from cs_imaging.solvers.estimates import MISFIT_MARGIN
from cs_imaging.solvers.options import option
from cs_imaging.solvers.proximal_gradient import proximal_gradient
from cs_imaging.solvers.regression.scoring import scoring
from cs_imaging.solvers.support.scaling import Scaled
from cs_imaging.solvers.support.search import message_passing, reweighting
from cs_imaging.solvers.support.selection import Candidate, at_most, select
from cs_imaging.solvers.thresholds import Thresholds

# A fit is exactly sparse if at most this fraction of its groups are near the noise. Photographs stay above 0.3.
_MAX_NEAR_NOISE = 0.15
# Above this fraction, a support is not worth testing.
_NOT_SPARSE = 0.45
# A complex solution with less than this fraction of its norm in the imaginary part may be a real one, ill recovered.
_NEARLY_REAL = 0.4

Search = Generator[Step, None, tuple[Candidate, bool]]


@dataclass(frozen=True, kw_only=True)
class GroupL0(Solver):
    """Find the few non-zero groups of an exactly sparse signal and fit them by least squares, with no parameter.

    Message passing, and then reweighted least squares, propose a support. A significance test corrects it. If its
    groups stand clear of the residual, the result is least squares on them, with the status `converged`. If not, the
    signal is only compressible, or too dense for its measurements: the result is the likely groups, shrunk by the
    learned prior, with the status `completed`. `Problem.sparsity`, if given, caps the number of groups.
    With another loss, the support comes from weighted least squares, and the loss is minimised on it.
    """

    name = "group-l0"
    takes_any_loss = takes_unpenalised = True

    tol: float = option(3e-3, "Stop reweighting when the relative change falls to this.", minimum=0)

    def in_frame(self, fitted: bool) -> Solver:
        """No image is exactly sparse in a redundant transform, so there is no support to find: penalise the count."""
        return GroupHardThreshold(**self.given)

    def steps(self, problem: Problem) -> Iterator[Step]:
        if not problem.is_least_squares:
            yield from scoring(problem, self.steps)
            return
        if not problem.back_projection.any():
            yield Step(np.zeros(problem.shape, problem.dtype), status=Status.CONVERGED)
            return
        scaled = Scaled(problem)
        if scaled.share(0) >= 1:
            raise InputError(
                f"{problem.groups.unpenalised} unpenalised entries use up the measurements. Put more in groups."
            )
        best, sparse = yield from self._search(problem, scaled)
        if not problem.real and norm(best.x.imag) < _NEARLY_REAL * norm(best.x):
            as_real = Scaled(problem.replace(real=True))
            real, real_is_sparse = yield from self._search(problem, as_real)
            # Real unknowns are half as many. They win unless the rest explain twice their share of noise (Akaike).
            allowed = best.variance * scaled.size**2 if sparse else real.variance * (MISFIT_MARGIN * as_real.size) ** 2
            residual = problem.A.forward(problem.cast(as_real.original(real.x))) - estimates.equations(problem).y
            if real_is_sparse and norm(residual) ** 2 <= allowed * scaled.equations:
                scaled, best, sparse = as_real, real, True
        yield _step(problem, scaled, best, Status.CONVERGED if sparse else Status.COMPLETED)

    def _search(self, problem: Problem, scaled: Scaled) -> Search:
        """Returns the solution, and whether it is exactly sparse."""
        start = scaled.problem.cast(scaled.scaled(problem.start()))
        for proposals in (message_passing(scaled, start), reweighting(scaled, self.tol)):
            most_promising, most_promise = None, 0.0
            for candidate in proposals:
                yield _step(problem, scaled, candidate)
                promise = candidate.count * (_NOT_SPARSE - candidate.fraction_near_noise)
                if promise > 0.9 * most_promise:  # a later candidate is the more accurate, so it wins a near tie
                    most_promising, most_promise = candidate, max(promise, most_promise)
            fit = None
            for fit in select(scaled, most_promising) if most_promising else ():
                yield _step(problem, scaled, fit)
                if fit.fraction_near_noise > _NOT_SPARSE:
                    break
            if fit and fit.fraction_near_noise <= _MAX_NEAR_NOISE and not np.any(fit.clear & ~fit.active):
                return fit, True
        return candidate, False


@dataclass(frozen=True, kw_only=True)
class GroupHardThreshold(Solver):
    """Minimise ½‖Ax − y‖² + weight · (the number of non-zero groups) by iterative hard thresholding.

    The method is that of Blumensath and Davies (2008). Extrapolation reaches minima that fit the noise.
    """

    name = GroupL0.name
    tunable = "weight"
    takes_unpenalised = True

    weight: float | None = option(None, "The price of a non-zero group. Default: from the data.", minimum=0)
    momentum: float = option(0.0, "The largest extrapolation weight. At 0 the objective falls.", minimum=0, below=1)

    def options_for(self, thresholds: Thresholds) -> dict[str, Any]:
        return {"weight": thresholds.lipschitz * thresholds.hard**2 / 2}

    def steps(self, problem: Problem) -> Iterator[Step]:
        assert self.weight is not None
        penalty = GroupCount(problem.groups, self.weight)
        for step in proximal_gradient(problem, penalty, momentum_limit=self.momentum):
            yield replace(step, objective=problem.value(step.x) + penalty.value(step.x))


def _step(problem: Problem, scaled: Scaled, candidate: Candidate, status: Status | None = None) -> Step:
    active = at_most(problem.sparsity, candidate.active, candidate.scores)
    x = problem.cast(scaled.original(problem.groups.scale(candidate.x, active)))
    details = {
        "stage": candidate.stage,
        "groups": int(np.count_nonzero(active)),
        "doubt": candidate.fraction_near_noise,
    }
    return Step(x, status=status, details=details | {"unexplained": candidate.variance})
