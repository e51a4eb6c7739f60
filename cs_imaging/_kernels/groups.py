"""Sums of squares over groups, and scaling by group. The loops see a complex array as pairs of real numbers."""

import numpy as np

from cs_imaging._arrays import Array, real_type
from cs_imaging._kernels import plain
from cs_imaging._kernels.compiling import defined_by, kernel


@defined_by(plain.group_energies)
def group_energies(x: Array, owners: Array, runs: tuple[Array, Array] | None, count: int) -> Array:
    values, energies = _as_reals(x), np.zeros(count)
    if runs is None:
        _add_squares_of_entries(values, owners, energies)
    else:
        _add_squares_of_runs(values, runs[0] * (values.size // x.size), runs[1], energies)
    return energies


@defined_by(plain.scale_groups)
def scale_groups(x: Array, owners: Array, runs: tuple[Array, Array] | None, gains: Array) -> Array:
    if runs is None:
        return plain.scale_groups(x, owners, runs, gains)
    values, scaled = _as_reals(x), np.empty(x.shape, x.dtype)
    _scale_runs(values, runs[0] * (values.size // x.size), runs[1], gains, _as_reals(scaled))
    return scaled


def _as_reals(x: Array) -> Array:
    return np.ravel(x).view(real_type(x.dtype))


@kernel
def _add_squares_of_runs(values: Array, edges: Array, owners: Array, sums: Array) -> None:
    for run in range(owners.size):
        part = values[edges[run] : edges[run + 1]]
        total = 0.0
        for i in range(part.size):
            total += np.float64(part[i]) ** 2
        sums[owners[run]] += total


@kernel
def _scale_runs(values: Array, edges: Array, owners: Array, gains: Array, out: Array) -> None:
    for run in range(owners.size):
        part, scaled, gain = values[edges[run] : edges[run + 1]], out[edges[run] : edges[run + 1]], gains[owners[run]]
        for i in range(part.size):
            scaled[i] = gain * part[i]


@kernel
def _add_squares_of_entries(values: Array, owners: Array, sums: Array) -> None:
    if values.size == owners.size:
        for i in range(owners.size):
            sums[owners[i]] += np.float64(values[i]) ** 2
    else:
        for i in range(owners.size):
            sums[owners[i]] += np.float64(values[2 * i]) ** 2 + np.float64(values[2 * i + 1]) ** 2
