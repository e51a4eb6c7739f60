"""Which of some shuffled candidates are held out: a share of them, or one fold."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cs_imaging._arrays import Array

# The share that is held out once. More steadies the score, but leaves a harder problem than the user's own.
SHARE = 0.1

Choice = Callable[[Array], Array]


def one_share(share: float) -> Choice:
    """At least one candidate, and never all."""
    return lambda shuffled: shuffled[: min(max(round(share * len(shuffled)), 1), max(len(shuffled) - 1, 0))]


def each_fold(count: int) -> list[Choice]:
    """Every candidate is in exactly one."""
    return [partial(_fold, count, index) for index in range(count)]


def _fold(count: int, index: int, shuffled: Array) -> Array:
    return np.array_split(shuffled, count)[index]
