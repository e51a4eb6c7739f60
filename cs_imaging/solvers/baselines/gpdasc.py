"""The group primal-dual active set method with continuation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Step
from cs_imaging.solvers.baselines.greedy import Greedy, per_unit_column
from cs_imaging.solvers.options import option
from cs_imaging.solvers.support.selection import at_most


@dataclass(frozen=True, kw_only=True)
class GPDASC(Greedy):
    """Minimise ½‖Ax − y‖² + λ · (the number of non-zero groups) for a falling λ (Jiao, Jin and Lu, 2017).

    Each group is scaled by the norm of its columns, which are taken to be orthogonal.
    """

    name = "gpdasc"

    decay: float = option(0.8, "Each λ over the last. Nearer 1 follows the path more closely.", above=0, below=1)
    inner_iter: int = option(2, "The most updates of the active set for each λ.", minimum=1)

    def steps(self, problem: Problem) -> Iterator[Step]:
        groups, columns, x = problem.groups, estimates.group_norms(problem).astype(float), problem.start()
        active = groups.norms(x) > 0
        step, descent = self.fit(problem, active, x)
        yield step
        threshold = float(per_unit_column(problem, groups.norms(descent), columns).max())
        while threshold > 0:
            threshold *= math.sqrt(self.decay)
            for _ in range(self.inner_iter):
                sizes = per_unit_column(problem, groups.norms(groups.scale(step.x, columns**2) + descent), columns)
                previous, active = active, at_most(self.capacity(problem), sizes > threshold, sizes)
                step, descent = self.fit(problem, active, step.x)
                yield step
                if np.array_equal(active, previous):
                    break
