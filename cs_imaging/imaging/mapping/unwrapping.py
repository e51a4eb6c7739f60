"""Unwrapping a field map in space, where the field passes ±1/(2·ΔTE)."""

import numpy as np

from cs_imaging._arrays import Array

# Neighbours that differ by more than this fraction of a cycle may lie across an edge, such as between water and fat.
_MAX_STEP = 0.2


def rough_field(echoes: Array, times: Array, inside: Array) -> Array:
    """The field in Hz at the pixels `inside`, from the two closest of the echoes (TE, *grid). Times are in ms."""
    distinct, indices = np.unique(times, return_index=True)
    first = np.diff(distinct).argmin()
    cycles = np.angle(echoes[indices[first], inside] * echoes[indices[first + 1], inside].conj()) / (2 * np.pi)
    return (cycles + _whole_cycles(cycles, inside)) * 1000 / (distinct[first + 1] - distinct[first])


def _whole_cycles(cycles: Array, inside: Array) -> Array:
    """Those that make the phase smooth, and keep each region's mean near zero.

    They are counted along a minimum spanning tree of the steps between neighbours, so noisy pixels come last.
    """
    from scipy.sparse import coo_array, csgraph

    count = len(cycles)
    numbers = np.where(inside, np.cumsum(inside).reshape(inside.shape), 0)  # 0 is a root, which joins the regions.
    lines = [np.moveaxis(numbers, axis, 0) for axis in range(numbers.ndim)]
    pairs = np.hstack([[line[1:].ravel(), line[:-1].ravel()] for line in lines])
    pairs, cycles = pairs[:, pairs.all(0)], np.append(0, cycles)
    steps = cycles[pairs[0]] - cycles[pairs[1]]
    sizes = np.abs(steps - np.rint(steps))
    if not np.rint(steps[sizes < _MAX_STEP]).any():
        return np.zeros(count)
    pairs = np.hstack([pairs[:, sizes < _MAX_STEP], [np.zeros(count, int), np.arange(1, count + 1)]]).astype(np.int32)
    costs = 1 + np.append(sizes[sizes < _MAX_STEP], np.ones(count))  # A cost of 0 would be no edge.
    tree = csgraph.minimum_spanning_tree(coo_array((costs, tuple(pairs)), (count + 1, count + 1)))
    ancestor = csgraph.breadth_first_order(tree, 0, directed=False)[1]
    ancestor = np.where(ancestor > 0, ancestor, np.arange(count + 1))
    turns = np.rint(cycles[ancestor] - cycles)
    while (ancestor != ancestor[ancestor]).any():  # Each round doubles the length of the paths that are summed.
        turns, ancestor = turns + turns[ancestor], ancestor[ancestor]
    turns -= np.rint(np.bincount(ancestor, cycles + turns) / np.maximum(np.bincount(ancestor), 1))[ancestor]
    return turns[1:]
