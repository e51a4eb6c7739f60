"""Sums of squares over groups, and scaling by group, on flat real arrays. Sums are in double precision.

A complex array is given as pairs of real numbers. `owners` names the group of each run, or of each entry.
"""

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging._kernels.compiling import kernel


@kernel
def add_squares_of_runs(values: Array, edges: Array, owners: Array, sums: Array) -> None:
    for run in range(owners.size):
        part = values[edges[run] : edges[run + 1]]
        a = b = c = d = 0.0  # four sums, so that no addition waits for the last
        for i in range(part.size // 4):
            a += np.float64(part[4 * i]) ** 2
            b += np.float64(part[4 * i + 1]) ** 2
            c += np.float64(part[4 * i + 2]) ** 2
            d += np.float64(part[4 * i + 3]) ** 2
        for i in range(part.size // 4 * 4, part.size):
            a += np.float64(part[i]) ** 2
        sums[owners[run]] += (a + b) + (c + d)


@kernel
def scale_runs(values: Array, edges: Array, owners: Array, gains: Array, out: Array) -> None:
    for run in range(owners.size):
        part, scaled, gain = values[edges[run] : edges[run + 1]], out[edges[run] : edges[run + 1]], gains[owners[run]]
        for i in range(part.size):
            scaled[i] = gain * part[i]


@kernel
def add_squares_of_entries(values: Array, owners: Array, sums: Array) -> None:
    if values.size == owners.size:
        for i in range(owners.size):
            sums[owners[i]] += np.float64(values[i]) ** 2
    else:
        for i in range(owners.size):
            sums[owners[i]] += np.float64(values[2 * i]) ** 2 + np.float64(values[2 * i + 1]) ** 2
