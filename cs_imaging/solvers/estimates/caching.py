"""Compute an estimate once for each problem."""

import functools
from collections.abc import Callable
from typing import TypeVar

from cs_imaging.problem import Problem

T = TypeVar("T")


def once(estimate: Callable[[Problem], T]) -> Callable[[Problem], T]:
    """Keep the result on the problem, as `cached_property` does. `Problem.replace` gives a problem without it."""
    key = f"_estimated_{estimate.__name__}"

    @functools.wraps(estimate)
    def remembered(problem: Problem) -> T:
        if key not in vars(problem):
            vars(problem)[key] = estimate(problem)
        return vars(problem)[key]

    return remembered
