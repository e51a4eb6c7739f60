"""Measurements taken with the user's own matrix, patterns, masks or operator."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape, as_floating, floating_type, require_finite
from cs_imaging.assembly.arrays.image import on_scale
from cs_imaging.assembly.arrays.named import long_axes, visible_shape
from cs_imaging.assembly.cameras import patterns
from cs_imaging.data import Measurements
from cs_imaging.data.axes import SPACE
from cs_imaging.data.stored import Sparse, Stored
from cs_imaging.errors import InputError, shape_text
from cs_imaging.limits import require_memory
from cs_imaging.operators import CodedAperture, Operator
from cs_imaging.operators.elementary import Reshape
from cs_imaging.operators.layout import Layout
from cs_imaging.operators.matrix import as_operator


def read(
    values: Stored, sensing: Any, *, axes: tuple[str, ...] | None, matrix: Shape | None, shift: int | None = None
) -> Measurements:
    """`sensing` is an array or an operator, and `axes` are those of the image."""
    measured = as_floating(values.read(), values.name)
    require_finite(measured, values.name)
    matrix = matrix * 2 if matrix and len(matrix) == 1 else matrix
    if isinstance(sensing, Stored) and (aperture := _aperture(measured.squeeze(), sensing, shift, matrix)):
        masks_last = len(long_axes(sensing.shape)) == 3 and sensing.shape[-1] == aperture.in_shape[0]
        return _snapshot(measured, aperture, axes, matrix, masks_last)
    if shift is not None:
        raise InputError("--shift is for a snapshot, with its coded aperture's mask as --sensing. Leave it out.")
    if isinstance(sensing, Stored):
        return _by_matrix(measured.squeeze(), sensing, axes, matrix)
    return _by_operator(measured, as_operator(sensing), axes, matrix)


def with_operator(measured: Array, operator: Operator, axes: tuple[str, ...] | None) -> Measurements:
    """Measurements of an image whose axes, in the operator's input, have these names."""
    layout = Layout(operator.in_shape, axes)
    return Measurements(
        values=measured.reshape(1, -1),
        kind="operator",
        grid=layout.out_shape[2:],
        axes=layout.axes,
        sensing=operator @ layout.H,
        real=measured.dtype.kind != "c" and operator.dtype.kind != "c",
        picture=False,
        frames=layout.frames,
    )


def _by_operator(
    measured: Array, operator: Operator, axes: tuple[str, ...] | None, matrix: Shape | None
) -> Measurements:
    given, wanted = ([length for length in shape if length > 1] for shape in (measured.shape, operator.out_shape))
    if given != wanted and (min(len(given), len(wanted)) > 1 or measured.size != operator.shape[0]):
        raise InputError(
            f"the measurements are {shape_text(measured.shape)}, but the operator gives "
            f"{shape_text(operator.out_shape)}. Pass them in that shape."
        )
    if len(operator.in_shape) == 1:
        size = _image_size("the operator", operator.in_shape, matrix)
        operator = operator @ Reshape(size, operator.in_shape)
    elif matrix and matrix != operator.in_shape[-len(matrix) :]:
        raise InputError(f"the image is {shape_text(operator.in_shape)}, and --matrix differs. Leave it out.")
    return with_operator(measured, operator, axes)


def _aperture(snapshot: Array, masks: Stored, shift: int | None, matrix: Shape | None) -> CodedAperture | None:
    """The camera that took `snapshot`, if that is a picture of the masks' height, and not a reading for each pattern.

    The snapshot is wider than a mask by (planes − 1) · |shift|, so either of the two tells the other.
    """
    shape = [length for length in masks.shape if length > 1]
    if snapshot.ndim != 2 or len(shape) not in (2, 3) or isinstance(masks, Sparse):
        return None
    if len(shape) == 2 and math.prod(matrix or ()) == shape[1]:  # a matrix, with a column for each pixel
        return None
    height, width = snapshot.shape
    masks_last = shape[0] == height and shape[1] <= width and len(shape) == 3 and shape[2] not in snapshot.shape
    planes, rows, columns = (shape[2], *shape[:2]) if masks_last else (0, *shape)[-3:]
    margin = width - columns
    if rows != height or margin < 0 or (shift is None and (planes in snapshot.shape or not (planes or margin))):
        return None
    stack = on_scale(masks.read().squeeze())[0] if masks.axes else masks.read().squeeze()
    if not planes:
        planes = matrix[0] if matrix and len(matrix) == 3 else math.ceil(margin / abs(shift)) + 1 if shift else 0
        if planes < 2:
            raise InputError(
                f"{masks.name} is one mask, and the snapshot is {margin} pixels wider. Give the pixels between two "
                "bands with --shift, or else a mask for each band or frame."
            )
        stack = np.broadcast_to(stack, (planes, rows, columns))
    if margin != (planes - 1) * abs(step := margin // (planes - 1) if shift is None else shift):
        if shift is None:
            return None
        raise InputError(
            f"the snapshot is {margin} pixels wider than the mask, which bands {abs(shift)} pixels apart do not give. "
            "Check --shift, and crop the snapshot to the part that light reaches."
        )
    return CodedAperture(np.moveaxis(stack, 2, 0) if masks_last else stack, step)


def _snapshot(
    measured: Array, aperture: CodedAperture, axes: tuple[str, ...] | None, matrix: Shape | None, masks_last: bool
) -> Measurements:
    """The image's axes are in the masks' order. A prism shows that its planes are bands."""
    planes = "contrast" if aperture.shift or "contrast" in (axes or ()) else "time"
    planes = "time" if "time" in (axes or ()) else planes
    if axes and set(axes) != {planes, "y", "x"}:
        raise InputError("with masks for --sensing, --axes names the image's axes. Use time,y,x or contrast,y,x.")
    side = "right" if aperture.shift > 0 else "left"
    moved = f", each moved {abs(aperture.shift)} pixels to the {side} of the last" if aperture.shift else ""
    what = "frames" if planes == "time" else "bands"
    other = "" if axes or moved else " If they are bands, pass --axes contrast,y,x."
    remarks.note(f"The input was taken to be one snapshot of {len(aperture.masks)} masked {what}{moved}.{other}")
    measurements = _by_operator(measured, aperture, (planes, "y", "x"), matrix)
    return replace(measurements, axes=axes or (("y", "x", planes) if masks_last else (planes, "y", "x")))


def _by_matrix(measured: Array, sensing: Stored, axes: tuple[str, ...] | None, matrix: Shape | None) -> Measurements:
    """The order of space in `axes` is the order in which the matrix reads the pixels."""
    stack = _entries(sensing)
    is_real = "c" not in (measured.dtype.kind, stack.dtype.kind)
    may_be_paired = is_real and isinstance(stack, np.ndarray) and measured.ndim and len(measured) >= measured.shape[-1]
    paired = may_be_paired and patterns.signed(measured, stack, bool(sensing.axes) or sensing.dtype.kind in "bu")
    measured, stack = paired or (measured, patterns.counted_first(stack, measured.shape))
    if measured.ndim > 2 or stack.ndim > 4 or stack.shape[0] not in measured.shape:
        raise InputError(
            f"the sensing matrix {sensing.name} ({visible_shape(sensing)}) does not fit the measurements "
            f"({shape_text(measured.shape)}). It needs a row for each of a channel's, and a column for each pixel."
        )
    size = _image_size(f"the sensing matrix {sensing.name}", stack.shape[1:], matrix)
    channels_last = measured.ndim == 2 and measured.shape[1] != stack.shape[0]
    measured = np.atleast_2d(measured.T if channels_last else measured)
    channels = "time" if "time" in (axes or ()) else "contrast"
    space, colour = SPACE[-len(size) :], (channels,) if len(measured) > 1 else ()
    axes = axes or ((*space, *colour) if channels_last else (*colour, *space))
    if set(axes) | {channels} != {*space, channels} or not set(colour) <= set(axes):
        raise InputError(
            f"with --sensing, --axes names the axes of the image. Use {','.join(colour + space)} in any order."
        )

    order = [name for name in axes if name in SPACE]
    pixels = np.arange(math.prod(size)).reshape(size).transpose([order.index(name) for name in space])
    operator = stack.reshape(stack.shape[0], -1)
    if tuple(order) != space:
        operator = operator[:, pixels.ravel()]
    elif stack.ndim == 2:
        remarks.note("The matrix was taken to read the pixels row by row. For MATLAB's x(:), pass --axes x,y.")
    return Measurements(
        values=np.ascontiguousarray(measured),
        kind="matrix",
        grid=pixels.shape,
        axes=axes,
        sensing=operator,
        real=is_real,
        picture=False,
        frames=len(measured) if "time" in axes else None,
    )


def _image_size(name: str, pattern: Shape, matrix: Shape | None) -> Shape:
    pixels = math.prod(pattern)
    require_memory(16 * pixels, f"an image of the {pixels} pixels that {name} reads")
    if matrix is not None:
        if math.prod(matrix) != pixels or (len(pattern) > 1 and matrix != pattern):
            raise InputError(
                f"--matrix {shape_text(matrix)} has {math.prod(matrix)} pixels, but each row of {name} "
                f"has {shape_text(pattern)}. Give the size of the image that was measured."
            )
        return matrix
    if len(pattern) > 1:
        return pattern
    if (side := math.isqrt(pixels)) ** 2 != pixels:
        raise InputError(
            f"{name} reads {pixels} pixels, which is not a square. "
            "Give the size of the image with --matrix, as ROWSxCOLUMNS."
        )
    remarks.note(f"The image was taken to be square, {side}×{side}. Change that with --matrix.")
    return side, side


def _entries(sensing: Stored) -> Any:
    """The matrix or the patterns, in floating point. Single precision holds bits and bytes exactly."""
    name, dtype = f"the sensing matrix {sensing.name}", floating_type(np.result_type(sensing.dtype, np.float32))
    if isinstance(sensing, Sparse):
        stack = sensing.matrix.astype(dtype)
    else:
        require_memory(sensing.nbytes + sensing.size * dtype.itemsize if dtype != sensing.dtype else 0, name)
        stack = np.atleast_2d(sensing.read() if len(sensing.shape) == 2 else sensing.read().squeeze())
        stack = stack.astype(dtype, copy=False)
    require_finite(entries := stack.data if isinstance(sensing, Sparse) else stack, name)
    if not entries.any():
        raise InputError(f"{name} is zero everywhere. Give the matrix that was used.")
    return stack
