"""Continuation: reach a small threshold quickly, by way of larger ones that each start from the last."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from cs_imaging._arrays import norm
from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Step

# Each stage's threshold over the last one's. Nearer 1 follows the path more closely, in more stages.
_RATIO = 0.5
# A stage has settled when an iteration moves x by this fraction of what the threshold takes off it. Less is slower.
_SETTLED = 0.1
# A stage that does not settle ends after this many iterations.
_LONGEST_STAGE = 60
# Thresholds this far below the first are skipped, so that a last threshold of zero is reached.
_DEEPEST = 1e-9


def continuation(
    problem: Problem, iterate: Callable[[Iterator[float]], Iterator[Step]], first: float, last: float
) -> Iterator[Step]:
    """Run an iteration while its threshold falls from `first` to `last`, a stage at a time.

    A threshold is the size that a group of the loss's gradient must pass to enter the support. Each step's details
    hold its `threshold` and whether the stage has `settled`. Its `change` is None before the last stage.

    Args:
        problem: Gives the step length and the groups.
        iterate: Takes one threshold from its argument for each step that it yields.
        first: The first threshold.
        last: The threshold that it stays at.
    """
    threshold, age = max(first, last), 0

    def thresholds() -> Iterator[float]:
        while True:
            yield threshold

    for step in iterate(thresholds()):
        age += 1
        active = int(np.count_nonzero(problem.groups.norms(step.x)))
        shrinkage = problem.step * threshold * math.sqrt(max(active, min(problem.groups.unpenalised, 1)))
        settled = age >= _LONGEST_STAGE or (step.change or 0) * norm(step.x) <= _SETTLED * shrinkage
        details = step.details | {"threshold": threshold, "settled": settled}
        yield replace(step, change=step.change if threshold == last else None, details=details)
        if settled:
            threshold, age = max(_RATIO * threshold, last) if threshold > _DEEPEST * first else last, 0
