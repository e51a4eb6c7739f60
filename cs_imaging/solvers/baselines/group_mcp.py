"""The group minimax concave penalty."""

from collections.abc import Iterator
from dataclasses import dataclass

from cs_imaging.penalties.concave import GroupMinimaxConcave
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Step
from cs_imaging.solvers.baselines.penalised import Penalised
from cs_imaging.solvers.options import option
from cs_imaging.solvers.proximal_gradient import proximal_gradient

# Large groups are not shrunk, so a weight below this share of what a sparse fit leaves only takes longer.
_OF_MISFIT = 1 / 8


@dataclass(frozen=True, kw_only=True)
class GroupMCP(Penalised):
    """Minimise ½‖Ax − y‖² + weight · Σ MCP(‖x_g‖₂) (Breheny and Huang, 2015).

    Their group coordinate descent needs the columns of A, so the same objective is minimised by proximal gradient.
    """

    name = "group-mcp"

    knee: float = option(3.0, "The γ of MCP: groups this many thresholds large are not shrunk.", above=0)

    def default_weight(self, problem: Problem) -> float:
        return max(super().default_weight(problem), _OF_MISFIT * estimates.noise_threshold(problem))

    def iterate(self, problem: Problem, thresholds: Iterator[float]) -> Iterator[Step]:
        reach = self.knee / estimates.column_norm(problem) ** 2
        penalties = (GroupMinimaxConcave(problem.groups, weight, reach * weight or 1) for weight in thresholds)
        return proximal_gradient(problem, penalties)
