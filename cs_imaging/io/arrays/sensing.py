"""Measurements taken with the user's own matrix, as by a single-pixel camera."""

import math
from typing import Any

import numpy as np

from cs_imaging._arrays import Shape, as_floating, floating_type, require_finite
from cs_imaging.data import Measurements
from cs_imaging.errors import InputError, shape_text
from cs_imaging.io.arrays.named import SPACE, visible_shape
from cs_imaging.io.limits import require_memory
from cs_imaging.io.stored import Sparse, Stored


def read(values: Stored, sensing: Stored, *, axes: tuple[str, ...] | None, matrix: Shape | None) -> Measurements:
    """`axes` are those of the image. Their order of space is the order in which the matrix reads the pixels."""
    measured = as_floating(values.read().squeeze(), values.name)
    require_finite(measured, values.name)
    shape = sensing.shape if len(sensing.shape) == 2 else tuple(size for size in sensing.shape if size > 1)
    # A stack of patterns may count them along its last axis, as MATLAB users do.
    patterns_last = len(shape) == 3 and shape[0] not in measured.shape and shape[-1] in measured.shape
    rows, *pattern = (shape[-1], *shape[:-1]) if patterns_last else shape or (1,)
    if not 1 <= measured.ndim <= 2 or not 1 <= len(pattern) <= 3 or rows not in measured.shape:
        raise InputError(
            f"the sensing matrix {sensing.name} ({visible_shape(sensing)}) does not fit the measurements "
            f"{values.name} ({visible_shape(values)}). It needs a row for each measurement of a channel, "
            "and a column for each pixel."
        )
    size, notes = _image_size(sensing, tuple(pattern), matrix)
    channels_last = measured.ndim == 2 and measured.shape[1] != rows
    measured = np.atleast_2d(measured.T if channels_last else measured)
    space, colour = SPACE[-len(size) :], ("contrast",) if len(measured) > 1 else ()
    axes = axes or ((*space, *colour) if channels_last else (*colour, *space))
    if set(axes) | {"contrast"} != {*space, "contrast"} or not set(colour) <= set(axes):
        raise InputError(
            f"with --sensing, --axes names the axes of the image. Use {','.join(colour + space)} in any order."
        )

    order = [name for name in axes if name in SPACE]
    pixels = np.arange(math.prod(size)).reshape(size).transpose([order.index(name) for name in space])
    operator = _operator(sensing, rows, patterns_last)
    if tuple(order) != space:
        operator = operator[:, pixels.ravel()]
    elif len(pattern) == 1:
        notes.append("The matrix was taken to read the pixels row by row. For MATLAB's x(:), pass --axes x,y.")
    return Measurements(
        values=np.ascontiguousarray(measured),
        kind="matrix",
        grid=pixels.shape,
        axes=axes,
        sensing=operator,
        real=measured.dtype.kind != "c" and operator.dtype.kind != "c",
        picture=False,
        notes=tuple(notes),
    )


def _image_size(sensing: Stored, pattern: Shape, matrix: Shape | None) -> tuple[Shape, list[str]]:
    pixels = math.prod(pattern)
    require_memory(16 * pixels, f"an image of the {pixels} pixels that {sensing.name} reads")
    if matrix is not None:
        matrix = matrix * 2 if len(matrix) == 1 else matrix
        if math.prod(matrix) != pixels or (len(pattern) > 1 and matrix != pattern):
            raise InputError(
                f"--matrix {shape_text(matrix)} has {math.prod(matrix)} pixels, but each row of the sensing matrix "
                f"{sensing.name} has {shape_text(pattern)}. Give the size of the image that was measured."
            )
        return matrix, []
    if len(pattern) > 1:
        return pattern, []
    if (side := math.isqrt(pixels)) ** 2 != pixels:
        raise InputError(
            f"the sensing matrix {sensing.name} reads {pixels} pixels, which is not a square. "
            "Give the size of the image with --matrix, as ROWSxCOLUMNS."
        )
    return (side, side), [f"The image was taken to be square, {side}×{side}. Change that with --matrix."]


def _operator(sensing: Stored, rows: int, patterns_last: bool) -> Any:
    """The matrix in floating point. Patterns of bits or bytes become single precision, which holds them exactly."""
    dtype = floating_type(np.result_type(sensing.dtype, np.float32))
    if isinstance(sensing, Sparse):
        operator = sensing.matrix.tocsr().astype(dtype)
        entries = operator.data
    else:
        if dtype != sensing.dtype:
            require_memory(sensing.nbytes + sensing.size * dtype.itemsize, f"the sensing matrix {sensing.name}")
        stack = sensing.read().squeeze()
        operator = entries = (
            (np.moveaxis(stack, -1, 0) if patterns_last else stack).reshape(rows, -1).astype(dtype, copy=False)
        )
    require_finite(entries, f"the sensing matrix {sensing.name}")
    if not entries.any():
        raise InputError(f"the sensing matrix {sensing.name} is zero everywhere. Give the matrix that was used.")
    return operator
