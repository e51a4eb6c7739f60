"""A problem in units where every column and the typical measurement have size one."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cs_imaging._arrays import Array, norm, real_type
from cs_imaging.groups import Groups
from cs_imaging.operators.base import Operator
from cs_imaging.operators.elementary import Diagonal
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates

# Column norms of a matrix-free operator come from random probes, as many as fit in this many entries: more probes
# cost time, and fewer leave errors that only neighbouring columns can average out.
_PROBED_ENTRIES = 2**19
_FEWEST_PROBES = 4
_MOST_PROBES = 128
_FEWEST_ROWS = 32  # up to here, each row is read exactly
_NEIGHBOURHOOD = 8
# A probed column is taken to have at least this fraction of the median energy, so that it cannot amplify noise freely.
_FAINTEST_COLUMN = 1e-6


class Scaled:
    """The same problem with columns of unit norm and measurements of unit mean square.

    Attributes:
        problem: The problem in these units. Unknowns that no measurement sees stay at zero.
        equations: The number of independent real equations.
        size: The root mean square of an equation, in the given units.
        dimensions: The number of real unknowns in each group.
        rounding: The variance that rounding alone leaves in an equation.
    """

    def __init__(self, problem: Problem) -> None:
        precision = real_type(problem.dtype)
        exact = problem.A.known_column_norms() is not None or problem.A.shape[0] <= _FEWEST_ROWS
        norms = estimates.column_norms(problem) if exact else _probed_norms(problem.A, precision)
        weights = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0).astype(precision)
        A = problem.A @ Diagonal(weights)
        given = estimates.equations(problem)
        self.equations, self.size = given.count, norm(given.y) / math.sqrt(given.count) or 1
        y = given.y / self.size
        self.problem = Problem(A, y, problem.groups, sparsity=problem.sparsity, real=problem.real)
        self.dimensions = problem.groups.sums(norms > 0).astype(int) * (1 if problem.real else 2)
        self._unpenalised = int(np.count_nonzero(norms.ravel()[~problem.groups.penalised])) * (1 if problem.real else 2)
        self.rounding = float(np.finfo(precision).eps) ** 1.5
        self._units = self.size * weights

    def original(self, x: Array) -> Array:
        """`x` in the units of the problem that was given."""
        return x * self._units

    def scaled(self, x: Array) -> Array:
        """The inverse of `original`."""
        return np.divide(x, self._units, out=np.zeros_like(x), where=self._units > 0)

    def energies(self, x: Array) -> Array:
        """The squared norm of each group."""
        return self.problem.groups.sums(np.square(np.abs(x)))

    def slack(self, active: Array) -> float:
        """The share of the equations that least squares on the active groups leaves unspent."""
        return 1 - self.share(float(self.dimensions[active].sum()))

    def share(self, freedom: float) -> float:
        """The share of the equations that is spent on these degrees of freedom, and on the unpenalised entries."""
        return (freedom + self._unpenalised) / self.equations


def _probed_norms(A: Operator, precision: np.dtype[Any]) -> Array:
    """The norm of each column. Thresholds need them closer, and from fewer probes, than `estimates` gives them."""
    probes = int(np.clip(_PROBED_ENTRIES // max(A.shape), _FEWEST_PROBES, _MOST_PROBES))
    rng = np.random.default_rng(0)
    energies = np.zeros(A.in_shape)
    for _ in range(probes):
        # Not plain signs, which can cancel exactly in a column of a sparse or a Hadamard matrix.
        probe = rng.choice([-1, 1], A.out_shape) * rng.uniform(0.95, 1.05, A.out_shape)
        energies += np.square(np.abs(A.adjoint(probe.astype(precision))), dtype=float)
    seen = energies > (30 * np.finfo(precision).eps) ** 2 * energies.max()
    if not seen.any():
        return energies
    pooled = _pooled(energies, seen, probes)
    return np.sqrt(np.maximum(pooled, _FAINTEST_COLUMN * np.median(pooled[seen])) / probes) * seen


def _pooled(energies: Array, seen: Array, probes: int) -> Array:
    """Draw each estimate towards its neighbours' as far as their spread is the probes' own (James and Stein, 1961)."""
    tiles = Groups.blocks(energies.shape, _NEIGHBOURHOOD if energies.ndim > 1 else energies.size)
    counts = np.maximum(tiles.sums(seen), 1)

    def mean(values: Array) -> Array:
        return tiles.expand(tiles.sums(values * seen) / counts).reshape(energies.shape)

    logarithms = np.log(np.where(seen, energies, 1))
    deviations = logarithms - mean(logarithms)
    chance = 2 / (probes - 1)  # the variance of the logarithm of a mean of squared normal numbers
    trust = 1 - chance / np.maximum(mean(deviations**2), chance)
    return energies**trust * mean(energies) ** (1 - trust)
