"""Which axes of an image are space, which are channels, and which are independent of each other."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape, as_floating
from cs_imaging.errors import InputError, shape_text, unknown_name
from cs_imaging.operators.base import Operator

Axes = str | Sequence[str] | None

# `set` is for the images that several sets of coil maps see. Like slices, they are independent.
_ROLES = (("slice", "set"), ("time", "contrast"), ("z",), ("y",), ("x",))
_NAMES = tuple(name for role in _ROLES for name in role)
# Unnamed, the first or last of three axes is taken for the channels if it is no longer than this.
_MOST_CHANNELS = 16
# Up to this many are so surely colours or echoes that the guess is a note, and not a warning.
_SURELY_CHANNELS = 4


class Layout(Operator):
    """Rearranges an image as (set, channel, *grid). Sets are independent, and channels share their structure.

    Attributes:
        axes: The name of each axis of the image. If none are given they are guessed, and the guess is announced.
        frames: The length of the `time` axis, if there is one. Time runs slowest along the channels.
    """

    is_isometry = is_coisometry = is_local = True

    def __init__(self, shape: Shape, axes: Axes = None) -> None:
        self.in_shape = tuple(shape)
        self.axes = _guessed(self.in_shape) if axes is None else named_axes(axes, self.in_shape)
        lengths = dict(zip(self.axes, self.in_shape, strict=True))
        if not {"y", "x"} <= set(lengths):
            raise InputError(f"this method needs an image, and the axes are {','.join(self.axes)}. Name a y and an x.")
        self.pixel_mask = np.broadcast_to(True, self.in_shape)
        self.frames = lengths.get("time")
        self._order = [self.axes.index(name) for name in _NAMES if name in lengths]
        sizes = [math.prod(lengths.get(name, 1) for name in role) for role in _ROLES]
        self.out_shape = tuple(sizes if "z" in lengths else sizes[:2] + sizes[3:])

    def view(self, x: Array) -> Array:
        """`forward`, without a copy where none is needed."""
        return x.transpose(self._order).reshape(self.out_shape)

    def restored(self, image: Array) -> Array:
        """`adjoint`, without a copy where none is needed."""
        return image.reshape([self.in_shape[axis] for axis in self._order]).transpose(np.argsort(self._order))

    def forward(self, x: Array) -> Array:
        return self.view(x).copy()

    def adjoint(self, y: Array) -> Array:
        return self.restored(as_floating(y)).copy()

    def positions(self, *names: str) -> list[int]:
        """Where those of these axes that the image has lie in it."""
        return [index for index, name in enumerate(self.axes) if name in names]


def named_axes(axes: str | Sequence[str], shape: Shape) -> tuple[str, ...]:
    """The names, checked against the image's shape."""
    names = tuple(str(name).lower() for name in (axes.replace(",", " ").split() if isinstance(axes, str) else axes))
    for name in names:
        if name not in _NAMES:
            raise unknown_name("axis of an image:", name, _NAMES)
    if not len(set(names)) == len(names) == len(shape):
        raise InputError(
            f"the axes {','.join(names)} do not fit an unknown of {shape_text(shape)}. Give each axis its own name."
        )
    return names


def _guessed(shape: Shape) -> tuple[str, ...]:
    if not 2 <= len(shape) <= 5:
        raise InputError(
            f"this method needs an image, and the unknown is {shape_text(shape)}. "
            "Give the operator the image's shape, as in Matrix(A, (64, 64)), or use group-l0."
        )
    if len(shape) == 3 and shape[2] < shape[0] and shape[2] <= _MOST_CHANNELS:
        axes: tuple[str, ...] = ("y", "x", "contrast")
    elif len(shape) == 3 and shape[0] > _MOST_CHANNELS:
        axes = ("z", "y", "x")
    else:
        axes = (
            ("slice", "contrast", "z", "y", "x") if len(shape) == 5 else ("slice", "contrast", "y", "x")[-len(shape) :]
        )
    guessed = math.prod(length for name, length in zip(axes, shape, strict=True) if name not in ("y", "x"))
    if guessed > 1:
        say = remarks.note if guessed <= _SURELY_CHANNELS else remarks.warn
        say(f"The axes of the {shape_text(shape)} image were guessed to be {','.join(axes)}. Name them with axes=.")
    return axes
