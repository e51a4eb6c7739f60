"""The operator behind compressive measurements of an image."""

import math

import numpy as np

from cs_imaging import operators
from cs_imaging._arrays import Shape
from cs_imaging.data import Measurements
from cs_imaging.errors import InputError, unknown_name
from cs_imaging.operators.elementary import Reshape

_PARTIAL = {"fourier": operators.PartialFourier, "hadamard": operators.PartialHadamard, "pixels": operators.Mask}

# A file holds only the seed of a Gaussian matrix, so these three sizes are part of its format.
# The matrices of all channels are full if together they have at most this number of entries.
_FULL_GAUSSIAN_ENTRIES = 2**25
# Larger ones are block-diagonal, with this number of pixels in a block.
_GAUSSIAN_BLOCK = 1024
# The side of a block in the sampling `blocks`, as in the usual benchmark of block compressed sensing.
BLOCK_SIDE = 33


def sensing_operator(measurements: Measurements) -> operators.Operator:
    """The map from an image (contrast, *grid) to the shape of `measurements.values`. Slices go before contrasts."""
    mask, (slices, *shape) = measurements.mask, measurements.stack_shape
    if measurements.kind in _PARTIAL:
        assert mask is not None
        return operators.PerChannel([_PARTIAL[measurements.kind](own) for own in mask])
    rows = [Reshape(row.out_shape, row.shape[0]) @ row for row in _row_operators(measurements)]
    if mask is not None:
        rows = [operators.Mask(kept) @ row for kept, row in zip(mask, rows, strict=True)]
    whole = operators.PerChannel(rows)
    return whole @ Reshape((slices, *shape) if slices > 1 else tuple(shape), whole.in_shape)


def block_count(grid: Shape) -> int:
    return math.prod(grid[:-2]) * math.prod(math.ceil(length / BLOCK_SIDE) for length in grid[-2:])


def _row_operators(measurements: Measurements) -> list[operators.Operator]:
    """For each row of the values, the operator that measured it, before any measurement was left out."""
    grid, kind, sensing = measurements.grid, measurements.kind, measurements.sensing
    rows, count = (measurements.values if measurements.mask is None else measurements.mask).shape
    seeds = [(measurements.seed or 0, row) for row in range(rows)]
    match kind:
        case "operator":
            return [sensing]
        case "matrix":
            return [operators.Matrix(sensing, grid)] * rows
        case "convolution":
            return [operators.Convolution(sensing.reshape((1,) * (len(grid) - 2) + sensing.shape), grid)] * rows
        case "coded-aperture":
            return [operators.CodedAperture(masks.astype(np.float32)) for masks in sensing]
        case "gaussian":
            pixels = math.prod(grid)
            block = pixels if rows * count * pixels <= _FULL_GAUSSIAN_ENTRIES else _GAUSSIAN_BLOCK
            return [operators.Gaussian(count, grid, seed, block=block) for seed in seeds]
        case "blocks":
            return [_gaussian_blocks(count, grid, seed) for seed in seeds]
    raise unknown_name("sampling", kind, [*_PARTIAL, "gaussian", "blocks", "convolution", "coded-aperture", "matrix"])


def _gaussian_blocks(count: int, grid: Shape, seed: tuple[int, int]) -> operators.Operator:
    rows, rest = divmod(count, block_count(grid))
    if rest or rows > BLOCK_SIDE**2:
        raise InputError(f"{count} measurements do not fit {block_count(grid)} blocks. Simulate them again.")
    matrix = operators.Gaussian(rows, BLOCK_SIDE**2, seed).stored_columns(np.arange(BLOCK_SIDE**2))
    assert matrix is not None
    return operators.Blocks(matrix, grid, (1,) * (len(grid) - 2) + (BLOCK_SIDE, BLOCK_SIDE))
