"""Which axes of an image are space, which are channels, and which are independent of each other."""

from __future__ import annotations

import math
from collections.abc import Sequence

from cs_imaging import remarks
from cs_imaging._arrays import Shape
from cs_imaging.errors import InputError, shape_text, unknown_name
from cs_imaging.operators.elementary import Reshape

Axes = str | Sequence[str] | None

# `set` is for the images that several sets of coil maps see. Like slices, they are independent.
_ROLES = (("slice", "set"), ("time", "contrast"), ("z",), ("y",), ("x",))
_NAMES = tuple(name for role in _ROLES for name in role)
# Unnamed, the first or last of three axes is taken for the channels if its length is at most 16.
_MAX_GUESSED_CHANNELS = 16
# Up to 4 channels are surely colours or echoes, so the guess is a note. With more it is a warning.
_MAX_SURE_CHANNELS = 4


class Layout(Reshape):
    """Rearranges an image as (set, channel, *grid). Sets are independent, and channels share their structure.

    Attributes:
        axes: The name of each axis of the image. If none are given they are guessed, and the guess is announced.
        frames: The length of the `time` axis, if there is one. Time runs slowest along the channels.
    """

    def __init__(self, shape: Shape, axes: Axes = None) -> None:
        self.axes = _guessed(tuple(shape)) if axes is None else named_axes(axes, shape)
        lengths = dict(zip(self.axes, shape, strict=True))
        if not {"y", "x"} <= set(lengths):
            raise InputError(f"this method needs an image, and the axes are {','.join(self.axes)}. Name a y and an x.")
        self.frames = lengths.get("time")
        roles = [role for role in _ROLES if role != ("z",) or "z" in lengths]
        sizes = [math.prod(lengths.get(name, 1) for name in role) for role in roles]
        super().__init__(shape, tuple(sizes), [self.axes.index(name) for name in _NAMES if name in lengths])

    def positions(self, *names: str) -> list[int]:
        """The indices of the image's axes that have one of these names."""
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
    if len(shape) == 3 and shape[2] < shape[0] and shape[2] <= _MAX_GUESSED_CHANNELS:
        axes: tuple[str, ...] = ("y", "x", "contrast")
    elif len(shape) == 3 and shape[0] > _MAX_GUESSED_CHANNELS:
        axes = ("z", "y", "x")
    else:
        axes = (
            ("slice", "contrast", "z", "y", "x") if len(shape) == 5 else ("slice", "contrast", "y", "x")[-len(shape) :]
        )
    guessed = math.prod(length for name, length in zip(axes, shape, strict=True) if name not in ("y", "x"))
    if guessed > 1:
        say = remarks.note if guessed <= _MAX_SURE_CHANNELS else remarks.warn
        say(f"The axes of the {shape_text(shape)} image were guessed to be {','.join(axes)}. Name them with axes=.")
    return axes
