"""The operator behind compressive measurements of an image."""

import math

from cs_imaging import operators
from cs_imaging.data import Measurements
from cs_imaging.errors import unknown_name

_PARTIAL = {"fourier": operators.PartialFourier, "hadamard": operators.PartialHadamard, "pixels": operators.Mask}
# Gaussian matrices are full up to this many entries in all, and beyond it measure blocks of this many pixels.
# A file holds only their seed, so both numbers are part of its format.
_FULL_GAUSSIAN_ENTRIES = 2**25
_GAUSSIAN_BLOCK = 1024


def sensing_operator(measurements: Measurements) -> operators.Operator:
    """The map from an image (contrast, *grid) to the shape of `measurements.values`, a channel at a time."""
    (channels, rows), grid, kind = measurements.values.shape, measurements.grid, measurements.kind
    if kind == "matrix":
        return operators.PerChannel(operators.Matrix(measurements.sensing, grid), channels)
    if kind == "gaussian":
        assert measurements.seed is not None
        rows, pixels = rows if measurements.mask is None else measurements.mask.shape[1], math.prod(grid)
        block = pixels if channels * rows * pixels <= _FULL_GAUSSIAN_ENTRIES else _GAUSSIAN_BLOCK
        seeds = [(measurements.seed, channel) for channel in range(channels)]
        whole: list[operators.Operator] = [operators.Gaussian(rows, grid, seed, block=block) for seed in seeds]
        if measurements.mask is not None:
            whole = [operators.Mask(kept) @ matrix for kept, matrix in zip(measurements.mask, whole, strict=True)]
        return operators.PerChannel(whole)
    if kind not in _PARTIAL:
        raise unknown_name("sampling", kind, [*_PARTIAL, "gaussian", "matrix"])
    assert measurements.mask is not None
    return operators.PerChannel([_PARTIAL[kind](mask) for mask in measurements.mask])
