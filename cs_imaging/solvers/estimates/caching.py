"""Compute an estimate once for each problem."""

import functools
from collections.abc import Callable
from typing import TypeVar

P = TypeVar("P")
T = TypeVar("T")


def once(estimate: Callable[[P], T]) -> Callable[[P], T]:
    """Keep the result on the problem, as `cached_property` does. `Problem.replace` gives a problem without it."""
    key = f"_estimated_{estimate.__name__}"

    @functools.wraps(estimate)
    def remembered(problem: P) -> T:
        if key not in vars(problem):
            vars(problem)[key] = estimate(problem)
        return vars(problem)[key]

    return remembered
