"""The sizes of A's columns."""

import math
from collections.abc import Iterator

import numpy as np

from cs_imaging._arrays import Array, Shape, norm, real_type
from cs_imaging.problem import Problem
from cs_imaging.solvers.estimates.caching import once
from cs_imaging.solvers.estimates.equations import measurement_count

# Random probes of an operator that does not know its column norms. Their squares are good to √(2/probes).
_PROBES = 32


@once
def column_norms(problem: Problem) -> Array:
    """The norm of each column of A, in the unknown's shape: exact if A knows it or has few rows, else within 15%."""
    A, rows = problem.A, problem.A.shape[0]
    if (norms := A.known_column_norms()) is None:
        probes = iter(np.eye(rows)) if rows <= _PROBES else signs((rows,), _PROBES)
        images = (A.adjoint(probe.reshape(A.out_shape).astype(problem.y.dtype)) for probe in probes)
        squares = sum(np.square(np.abs(image), dtype=float) for image in images)
        norms = np.sqrt(squares / (1 if rows <= _PROBES else _PROBES))
    return norms.reshape(problem.shape).astype(real_type(problem.dtype))


@once
def group_norms(problem: Problem) -> Array:
    """The root mean square of the column norms in each group."""
    return problem.groups.norms(column_norms(problem)) / np.sqrt(problem.groups.sizes)


@once
def column_norm(problem: Problem) -> float:
    """The root mean square of the penalised columns' norms, which takes far fewer probes. 1 for a zero operator."""
    A, penalised = problem.A, problem.groups.penalised.reshape(problem.shape)
    if (norms := A.known_column_norms()) is not None:
        energy = norm(norms * penalised) ** 2
    else:
        probes = signs(problem.shape, min(1 + 4096 // measurement_count(problem), _PROBES))
        energy = float(np.mean([norm(A.forward((probe * penalised).astype(problem.dtype))) ** 2 for probe in probes]))
    return math.sqrt(energy / np.count_nonzero(penalised)) or 1.0


def signs(shape: Shape, count: int) -> Iterator[Array]:
    """Random arrays of ±1, the same in every call."""
    rng = np.random.default_rng(0)
    return (2.0 * rng.integers(2, size=shape) - 1 for _ in range(count))
