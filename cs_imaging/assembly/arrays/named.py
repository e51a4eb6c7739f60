"""A stored array with names for its axes, read a slice at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from cs_imaging._arrays import Array, Shape, complex_type, require_finite
from cs_imaging.assembly import heuristics
from cs_imaging.data import LazySlabs, Slab, arrange
from cs_imaging.data.axes import SPACE
from cs_imaging.data.stored import Stored
from cs_imaging.errors import InputError, shape_text
from cs_imaging.limits import require_memory

Names = tuple[str | None, ...]

# How much of a large array is read to see what it holds: more sees more coils, less opens the file sooner.
PREVIEW_BYTES = 2**25
# The number of blank slices or dead coils after which a preview gives up.
_PREVIEW_TRIES = 6
# Up to this size an array is read and checked whole when it is opened, and its slabs are copied into row-major order.
# Larger finds bad values sooner; smaller opens files sooner and copies less.
_SMALL_BYTES = 2**24


@dataclass(frozen=True, eq=False)
class Named:
    """A stored array with a name for each axis, or None for a nameless one of length one.

    Attributes:
        series: For a mask or a trajectory, the lengths of its data's `time` and `contrast`, along which it may repeat.
    """

    stored: Stored
    axes: Names
    series: tuple[int, int] = (1, 1)

    @property
    def sizes(self) -> dict[str, int]:
        """The named axes, in order."""
        return {name: size for name, size in zip(self.axes, self.stored.shape, strict=True) if name}

    def size(self, name: str) -> int:
        return self.sizes.get(name, 1)

    @property
    def contrasts(self) -> int:
        """The length of `contrast`, with `time` folded into it."""
        return self.size("time") * self.size("contrast")

    @property
    def frames(self) -> int | None:
        return self.sizes.get("time")

    def serving(self, sizes: Mapping[str, int]) -> Named:
        """This array as a companion of data of these sizes."""
        return replace(self, series=(sizes.get("time", 1), sizes.get("contrast", 1)))

    @property
    def space(self) -> tuple[str, ...]:
        return SPACE if self.size("z") > 1 else SPACE[1:]

    def read(self, wanted: Sequence[str], **positions: int) -> Array:
        """The values with the axes `wanted`. An axis that is missing, or of length one, is the same at any position."""
        at = {self.axes.index(name): position for name, position in positions.items() if self.size(name) > 1}
        values, names = self.stored.read(at), [name or "" for name in self.axes]
        if 1 < self.contrasts < math.prod(self.series) and "contrast" not in positions:
            others = [name for name in wanted if name != "contrast"]
            values = arrange(values, names, ["time", "contrast", *others])
            values, names = np.broadcast_to(values, (*self.series, *values.shape[2:])), ["time", "contrast", *others]
        return arrange(values, names, wanted)

    def slabs(self, read: Callable[[int], Slab]) -> Sequence[Slab]:
        """`read(index)` for each slice. A small array is read at once, so that any fault in it is found now."""
        slabs = LazySlabs(read, self.size("slice"))
        return tuple(slabs) if self.stored.nbytes <= _SMALL_BYTES else slabs

    def samples(self, index: int, space: Sequence[str], mask: Array | None, *, to_change: bool = False) -> Array:
        """One slice as (contrast, coil, *space): native, complex, finite, and zero outside the (contrast, *space) mask.

        A large array is not copied unless the caller is `to_change` it.
        """
        name = self.stored.name + (f", slice {index}" if self.size("slice") > 1 else "")
        values = self.read(("contrast", "coil", *space), slice=index)
        dtype = complex_type(np.result_type(values.dtype, np.float32))
        if values.dtype != dtype or ((to_change or mask is not None) and not values.flags.writeable):
            require_memory(values.size * dtype.itemsize, f"a working copy of {name}")
            values = values.astype(dtype, order="C")
        elif values.nbytes <= _SMALL_BYTES:
            values = np.ascontiguousarray(values)
        if mask is not None:
            np.copyto(values, 0, where=~mask[:, None])
        with np.errstate(over="ignore", invalid="ignore"):
            if not np.isfinite(values.sum()):  # Only then is it worth an array of flags.
                require_finite(values, name)
        return values

    def preview(self, wanted: Sequence[str]) -> tuple[Array, dict[str, int]]:
        """A part that is not blank, and where it lies: one slice, or of a very large one a single coil and contrast."""
        for positions in self._previews():
            with np.errstate(invalid="ignore"):  # A signalling NaN is counted later, with the other kind.
                if (values := self.read(wanted, **positions)).any():
                    break
        return values, positions

    def energy(self) -> Array:
        """|value|² of a preview, summed over its coils and contrasts."""
        return heuristics.power(self.preview(("contrast", "coil", *self.space))[0]).sum((0, 1))

    def _previews(self) -> Iterator[dict[str, int]]:
        slices, coils = self.size("slice"), self.size("coil")
        large = self.stored.nbytes > PREVIEW_BYTES * slices
        tries = min(_PREVIEW_TRIES, max(slices, coils if large else 1))
        for attempt in range(tries):
            positions = {"slice": (slices // 2 + attempt * slices // tries) % slices}
            yield positions | ({"time": 0, "contrast": 0, "coil": attempt * coils // tries} if large else {})


def long_axes(shape: Shape) -> list[int]:
    return [axis for axis, size in enumerate(shape) if size > 1]


def spread(names: Sequence[str | None], shape: Shape) -> Names:
    """Names for all axes, from the names of those longer than one.

    >>> spread(["coil", "y", "x"], (1, 8, 64, 1, 64))
    (None, 'coil', 'y', None, 'x')
    """
    remaining = iter(names)
    return tuple(next(remaining) if size > 1 else None for size in shape)


def stated_axes(stored: Stored, names: tuple[str, ...] | None) -> Named | None:
    """The array with the names that the user gave, or else with its file's. None if they must be guessed."""
    return name_axes(stored, names) if names else Named(stored, stored.axes) if stored.axes else None


def name_axes(stored: Stored, names: tuple[str, ...]) -> Named:
    shape = stored.shape
    if len(names) == len(long_axes(shape)):
        return Named(stored, spread(names, shape))
    # A BART header pads the sizes with ones.
    if len(names) <= len(shape) and not long_axes(shape[len(names) :]):
        return Named(stored, (*names, *[None] * (len(shape) - len(names))))
    raise InputError(
        f"--axes {','.join(names)} names {len(names)} axes, but {stored.name} is {visible_shape(stored)}. "
        "Name each axis, or each that is longer than one."
    )


def layouts(stored: Stored, names: Sequence[str]) -> Iterator[Named]:
    """Each way to give the long axes some of these names, with all those of space in their order. Best as listed."""
    space = [name for name in names if name in SPACE]
    for order in permutations(names, len(long_axes(stored.shape))):
        if [name for name in order if name in SPACE] == space:
            yield Named(stored, spread(order, stored.shape))


def unclear_axes(stored: Stored, reason: str, likely: Iterable[str | None]) -> InputError:
    return InputError(
        f"{stored.name} is {visible_shape(stored)}, and {reason}. "
        f"Name the axes with --axes: probably {axes_text(likely)}."
    )


def require_plane(array: Named) -> Named:
    """The array with its two axes of space called y and x, also if it is a slice of a volume across x or y."""
    names = [name for name in SPACE if array.size(name) > 1]
    if len(names) < 2:
        raise InputError(
            f"{array.stored.name} ({visible_shape(array.stored)}) needs two axes of space that are longer than one. "
            "Name them y and x with --axes."
        )
    if len(names) == 3:
        return array
    renamed = dict.fromkeys(SPACE, "z") | dict(zip(names, "yx", strict=True))
    return Named(array.stored, tuple(renamed.get(name, name) if name else None for name in array.axes))


def visible_shape(stored: Stored) -> str:
    """The shape as messages show it, without the ones that pad a BART header."""
    shape = stored.shape
    return shape_text(shape[: max(long_axes(shape), default=0) + 1] if stored.cfl_shape else shape)


def axes_text(axes: Iterable[str | None]) -> str:
    return ",".join(name for name in axes if name)


def assumed(array: Named) -> str:
    """The note that says which names were inferred."""
    sizes = ", ".join(f"{name} ({size})" for name, size in array.sizes.items())
    return f"The axes were taken to be {sizes}. If they are not, name them with --axes."
