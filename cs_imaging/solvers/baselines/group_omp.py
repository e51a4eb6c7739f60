"""Group orthogonal matching pursuit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Step
from cs_imaging.solvers.baselines.greedy import Greedy, per_unit_column
from cs_imaging.solvers.options import option

# An image has thousands of groups, so a large support grows by one part in this many. More parts take longer.
_PARTS = 10


@dataclass(frozen=True, kw_only=True)
class GroupOMP(Greedy):
    """Add the group that best matches the residual, and fit again (Eldar, Kuppinger and Bölcskei, 2010)."""

    name = "group-omp"

    one_by_one: int = option(200, "Beyond this many groups, several join at a time.", minimum=0)

    def steps(self, problem: Problem) -> Iterator[Step]:
        columns, x = estimates.group_norms(problem), problem.start()
        active = problem.groups.norms(x) > 0
        while True:
            step, descent = self.fit(problem, active, x)
            yield step
            x, count = step.x, step.details["groups"]
            joining = min(1 + max(count - self.one_by_one, 0) // _PARTS, self.capacity(problem) - count)
            matches = np.where(active, -1, per_unit_column(problem, problem.groups.norms(descent), columns))
            active[np.argpartition(matches, -joining)[-joining:]] = True
