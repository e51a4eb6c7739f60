"""Split a problem's measurements into some that are fitted and some that judge the fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array, as_floating
from cs_imaging.errors import InputError
from cs_imaging.holdout.parts import SHARE, each_fold, one_share
from cs_imaging.operators.base import Operator
from cs_imaging.problem import Problem

# Measurements this many times the median modulus, such as the centre of k-space, are always fitted: no method can
# predict them, so they would drown the score. Gaussian measurements never come near it.
_IRREPLACEABLE = 10


@dataclass(frozen=True, eq=False)
class Split:
    """A problem less some of its measurements.

    Attributes:
        whole: The problem that was split.
        fitted: The same unknowns, with the measurements that were not held out, as a flat vector.
        held_out: The flat indices of the others.
    """

    whole: Problem
    fitted: Problem
    held_out: Array

    def residuals(self, x: Array) -> Array:
        """Ax − y on the held-out measurements."""
        return (self.whole.A.forward(x) - self.whole.y).ravel()[self.held_out]

    def error(self, x: Array) -> float:
        """The loss of `x` on the held-out measurements."""
        prediction, y = self.whole.A.forward(x).ravel(), self.whole.y.ravel()
        return self.whole.loss.value(prediction[self.held_out], y[self.held_out])


def split(problem: Problem, fraction: float = SHARE, seed: int = 0) -> Split:
    """Hold out a random `fraction` of the measurements, and at least one."""
    return _without(problem, one_share(fraction)(_shuffled_candidates(problem, seed, needed=2)))


def folds(problem: Problem, count: int = 5, seed: int = 0) -> list[Split]:
    """`count` splits for cross-validation. No measurement is held out twice."""
    candidates = _shuffled_candidates(problem, seed, needed=count)
    return [_without(problem, choose(candidates)) for choose in each_fold(count)]


class Rows(Operator):
    """Some of an operator's measurements, by flat index."""

    def __init__(self, operator: Operator, indices: Array) -> None:
        self.operator, self.indices = operator, indices
        self.in_shape, self.out_shape = operator.in_shape, (indices.size,)
        self.is_coisometry = operator.is_coisometry

    def forward(self, x: Array) -> Array:
        return self.operator.forward(x).ravel()[self.indices]

    def adjoint(self, y: Array) -> Array:
        y = as_floating(y)
        filled = np.zeros(self.operator.shape[0], y.dtype)
        filled[self.indices] = y
        return self.operator.adjoint(filled.reshape(self.operator.out_shape))

    def norm(self) -> float:
        return self.operator.norm()


def _shuffled_candidates(problem: Problem, seed: int, needed: int) -> Array:
    moduli = np.abs(problem.y).ravel()
    if moduli.size < needed:
        raise InputError(
            f"holding out measurements needs {needed} or more, not {moduli.size}. Set the weight yourself."
        )
    typical = np.median(moduli[moduli > 0]) if moduli.any() else 0
    ordinary = np.flatnonzero(moduli <= _IRREPLACEABLE * typical)
    return np.random.default_rng(seed).permutation(ordinary if ordinary.size >= needed else moduli.size)


def _without(problem: Problem, held_out: Array) -> Split:
    kept = np.delete(np.arange(problem.y.size), held_out)
    fitted = problem.replace(A=Rows(problem.A, kept), y=problem.y.ravel()[kept])
    return Split(problem, fitted, np.sort(held_out))
