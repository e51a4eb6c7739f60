"""The lasso by the alternating direction method of multipliers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from cs_imaging._arrays import Array, norm
from cs_imaging.penalties.group import soft_threshold
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Solver, Step
from cs_imaging.solvers.baselines.penalised import Penalised
from cs_imaging.solvers.least_squares import least_squares
from cs_imaging.solvers.options import option

# The default coupling over the mean squared column norm. Less takes longer steps, each with more inner iterations.
_COUPLING = 0.3
# Each linear solve cuts its warm start's residual to this share. The errors then vanish as the iterates settle.
_REDUCTION = 0.3


@dataclass(frozen=True, kw_only=True)
class L1ADMM(Penalised):
    """Minimise ½‖Ax − y‖² + weight · ‖x‖₁ by ADMM (Boyd et al., 2011), with conjugate gradients inside."""

    name = "l1-admm"
    convex = entrywise = takes_overlap = True

    coupling: float | None = option(None, "The augmented Lagrangian's penalty. Default: from A's columns.", above=0)

    def resolve(self, problem: Problem) -> Solver:
        coupling = self.coupling or _COUPLING * estimates.column_norm(self.seen(problem)) ** 2
        return replace(super().resolve(problem), coupling=coupling)  # type: ignore[call-arg]

    def iterate(self, problem: Problem, thresholds: Iterator[float]) -> Iterator[Step]:
        assert self.coupling is not None
        fitted = sparse = problem.start()
        multiplier: Array = -problem.gradient(sparse) / self.coupling
        for weight in thresholds:
            threshold = problem.groups.where_penalised(weight / self.coupling, sparse)
            previous, sparse = sparse, soft_threshold(fitted + multiplier, threshold)
            multiplier = multiplier + fitted - sparse
            right = problem.back_projection + self.coupling * (sparse - multiplier)
            fitted = least_squares(problem, start=fitted, ridge=self.coupling, right=right, reduction=_REDUCTION)
            movement = max(norm(sparse - previous), norm(fitted - sparse))
            yield Step(sparse, change=movement / (max(norm(sparse), norm(fitted)) or 1))
