"""Which entries of the unknown are zero or non-zero together."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging._arrays import Array, Shape, floating_type, real_type
from cs_imaging._kernels.groups import group_energies, scale_groups
from cs_imaging.errors import InputError, shape_text

__all__ = ["Groups"]

# Arrays from this size up go to compiled loops. Smaller ones would not repay the time that loading those takes.
_MIN_COMPILED_SIZE = 2**16
# Adjacent entries of one group are taken together where such runs are this long on average.
_MIN_MEAN_RUN = 8


@dataclass(frozen=True, eq=False)
class Groups:
    """Groups of the entries of an array, which is read in C order. Build them with the class methods.

    >>> groups = Groups.from_labels([7, 7, -1])
    >>> groups.norms(np.array([3, 4j, 2]))
    array([5., 2.])

    Attributes:
        size: The number of entries.
        owners: For each membership, its group, from 0 to `count` − 1. No group is empty.
        members: For each membership, its entry. None if each entry is in exactly one group, `owners[entry]`.
        loose: The number of entries that were given no group. They are the last groups, of one entry each.
        unpenalised: The number of entries that cost nothing, such as an intercept. They are in no group: their owner
            is `count`.
    """

    size: int
    owners: Array
    members: Array | None = None
    loose: int = 0
    unpenalised: int = 0

    @classmethod
    def from_labels(cls, labels: ArrayLike) -> Groups:
        """Entries with the same label form a group, and groups are ordered by label. −1 is a group of its own."""
        flat = _whole_numbers(labels, "group labels")
        if flat.size == 0 or flat.min() < -1:
            raise InputError("group labels must be −1 or above, one for each unknown.")
        labelled = flat >= 0
        names, ranks = np.unique(flat[labelled], return_inverse=True)
        loose = flat.size - ranks.size
        owners = np.empty(flat.size, np.intp)
        owners[labelled] = ranks
        owners[~labelled] = names.size + np.arange(loose)
        return cls(flat.size, owners, loose=loose)

    @classmethod
    def from_indices(cls, indices: Iterable[ArrayLike], size: int | None = None) -> Groups:
        """Groups as lists of flat indices, which may overlap. An entry in no list is a group of its own."""
        lists = [np.unique(_whole_numbers(group, "group indices")) for group in indices]
        lists = [group for group in lists if group.size]
        listed = np.concatenate([*lists, np.empty(0, np.intp)])
        size = int(listed.max(initial=-1)) + 1 if size is None else size
        if size < 1 or listed.min(initial=0) < 0 or listed.max(initial=0) >= size:
            raise InputError(f"group indices must lie between 0 and the number of unknowns ({size}) less one.")
        unlisted = np.setdiff1d(np.arange(size), listed)
        members = np.concatenate([listed, unlisted])
        sizes = [group.size for group in lists] + [1] * unlisted.size
        owners = np.repeat(np.arange(len(sizes)), sizes)
        if members.size == size:
            return cls(size, owners[np.argsort(members)], loose=unlisted.size)
        return cls(size, owners, members, unlisted.size)

    @classmethod
    def singletons(cls, size: int) -> Groups:
        """Each entry is a group of its own."""
        return cls(size, np.arange(size), loose=size)

    @classmethod
    def channels(cls, shape: Shape, axis: int = -1) -> Groups:
        """The entries along `axis`, such as a pixel's colours, form a group."""
        if not -len(shape) <= axis < len(shape):
            raise InputError(f"an array of shape {shape_text(shape)} has no axis {axis}. Name its channel axis.")
        block = [1] * len(shape)
        block[axis] = shape[axis]
        return cls.blocks(shape, block)

    @classmethod
    def blocks(cls, shape: Shape | int, block: Sequence[int] | int) -> Groups:
        """Tiles of size `block` form groups; those at the far edges may be smaller."""
        shape = (shape,) if isinstance(shape, int) else tuple(shape)
        block = (block,) * len(shape) if isinstance(block, int) else tuple(block)
        if len(block) != len(shape) or min(block) < 1:
            raise InputError(f"blocks of {shape_text(block)} do not tile {shape_text(shape)}. Give one size per axis.")
        tiles = [np.arange(length) // side for length, side in zip(shape, block, strict=True)]
        owners = np.ravel_multi_index(np.ix_(*tiles), [int(tile[-1]) + 1 for tile in tiles])
        return cls(math.prod(shape), owners.ravel())

    @classmethod
    def orientations(cls, shape: Shape, levels: int, axes: Sequence[int] | None = None) -> Groups:
        """The `Wavelet` coefficients of one place and level form a group, across the axes not transformed too."""
        level, _, place = _wavelet_coordinates(shape, levels, axes)
        return cls._from_coordinates(shape, [level, *place])

    @classmethod
    def wavelet_tree(cls, shape: Shape, levels: int, axes: Sequence[int] | None = None) -> Groups:
        """A `Wavelet` coefficient and its children form a group, across the axes not transformed too.

        Levels are paired from the finest up (1 with 2, 3 with 4), so that the groups do not overlap.
        """
        level, orientation, place = _wavelet_coordinates(shape, levels, axes)
        child = (level % 2 == 1) & (level < levels)
        return cls._from_coordinates(shape, [level + child, orientation, *(index >> child for index in place)])

    @classmethod
    def _from_coordinates(cls, shape: Shape, coordinates: list[Array]) -> Groups:
        labels = np.ravel_multi_index(tuple(coordinates), [int(index.max()) + 1 for index in coordinates])
        return cls.from_labels(np.broadcast_to(labels, shape))

    def with_unpenalised(self, entries: ArrayLike) -> Groups:
        """These groups, with some entries taken out of them to cost nothing. Give their flat indices, or a flag each.

        >>> groups = Groups.from_labels([0, 0, 1]).with_unpenalised([2])
        >>> groups.count, groups.scale(np.ones(3), np.array([0.5]))
        (1, array([0.5, 0.5, 1. ]))
        """
        free, given = ~self.penalised, np.asarray(entries)
        if given.dtype.kind == "b" and given.size == self.size:
            free |= given.ravel()
        elif np.abs((indices := _whole_numbers(given, "unpenalised entries")) + 0.5).max(initial=0) < self.size:
            free[indices] = True
        else:
            raise InputError(f"unpenalised entries must be indices below {self.size}, or a flag for each entry.")
        if free.all():
            raise InputError("every entry is unpenalised, which is plain least squares. Leave some in their groups.")
        members = np.arange(self.size) if self.members is None else self.members
        kept = ~free[members]
        names, owners = np.unique(self.owners[kept], return_inverse=True)
        members = np.concatenate([members[kept], np.flatnonzero(free)])
        owners = np.concatenate([owners, np.full(members.size - owners.size, names.size)])
        loose, unpenalised = int(np.count_nonzero(names >= self.count - self.loose)), int(np.count_nonzero(free))
        if members.size == self.size:
            return Groups(self.size, owners[np.argsort(members)], None, loose, unpenalised)
        return Groups(self.size, owners, members, loose, unpenalised)

    def repeated(self, count: int) -> Groups:
        """The groups of an array with a new last axis of this length, along which entries go together."""
        members = None if self.members is None else (count * self.members[:, None] + np.arange(count)).ravel()
        return Groups(count * self.size, np.repeat(self.owners, count), members, 0, count * self.unpenalised)

    def extended(self, count: int) -> Groups:
        """These groups, followed by `count` more entries, each a group of its own."""
        owners = np.where(self.owners < self.count, self.owners, self.count + count)
        owners, added = np.append(owners, self.count + np.arange(count)), self.size + np.arange(count)
        members = None if self.members is None else np.append(self.members, added)
        return Groups(self.size + count, owners, members, self.loose + count, self.unpenalised)

    def entrywise(self) -> Groups:
        """Each entry as a group of its own, but for those that are unpenalised."""
        count = self.size - self.unpenalised
        return Groups(
            self.size, np.where(self.penalised, np.cumsum(self.penalised) - 1, count), None, count, self.unpenalised
        )

    @cached_property
    def penalised(self) -> Array:
        """A flag for each entry: whether it is in a group."""
        if self.members is None:
            return self.owners < self.count
        return np.bincount(self.members[self.owners < self.count], minlength=self.size) > 0

    def where_penalised(self, value: float, like: Array) -> float | Array:
        """`value` for each entry that is in a group and 0 for the others, to combine with arrays such as `like`."""
        return real_type(like.dtype).type(value) * self.penalised.reshape(like.shape) if self.unpenalised else value

    @cached_property
    def sizes(self) -> Array:
        """The number of entries in each group."""
        return np.bincount(self.owners)[: -1 if self.unpenalised else None]

    @property
    def count(self) -> int:
        """The number of groups."""
        return self.sizes.size

    @property
    def overlapping(self) -> bool:
        return self.members is not None

    def sums(self, values: Array) -> Array:
        """The sum of real values over each group, in double precision."""
        flat = np.ravel(values)
        return np.bincount(self.owners, flat if self.members is None else flat[self.members], self.count)[: self.count]

    def norms(self, x: ArrayLike) -> Array:
        """The Euclidean norm of each group, in the precision of `x`."""
        x = np.asarray(x)
        if self._is_worth_a_kernel(x):
            energies = group_energies(x, self.owners, self._runs, self.count + 1)[:-1]
        else:
            energies = self.sums(np.square(np.abs(x), dtype=float))
        return np.sqrt(energies).astype(real_type(x.dtype), copy=False)

    def expand(self, values: Array, unpenalised: float = 0) -> Array:
        """Give each entry its group's value, or else the value `unpenalised`, as a flat array."""
        if self.overlapping:
            raise InputError("this method needs groups that do not overlap. Build them with Groups.from_labels.")
        return (np.append(values, values.dtype.type(unpenalised)) if self.unpenalised else values)[self.owners]

    def scale(self, x: Array, gains: Array) -> Array:
        """Multiply each group of `x` by its gain, keeping the shape and type of `x`."""
        gains = gains.astype(real_type(x.dtype), copy=False)
        if not self._is_worth_a_kernel(x) or gains.shape != (self.count,):
            return x * self.expand(gains, 1).reshape(x.shape)
        return scale_groups(x, self.owners, self._runs, np.append(gains, gains.dtype.type(1)))

    def keep_largest(self, x: Array, count: int) -> Array:
        """Zero all but the `count` groups of largest norm."""
        kept = np.zeros(self.count, bool)
        if count > 0:
            first = max(self.count - count, 0)
            kept[np.argpartition(self.norms(x), first)[first:]] = True
        return self.scale(x, kept)

    def _is_worth_a_kernel(self, x: Array) -> bool:
        return x.size == self.size >= _MIN_COMPILED_SIZE and not self.overlapping and x.dtype == floating_type(x.dtype)

    @cached_property
    def _runs(self) -> tuple[Array, Array] | None:
        """The edges of the runs of adjacent entries that share a group, and their groups. None if runs are short."""
        starts = np.flatnonzero(np.diff(self.owners, prepend=-1))
        return (np.append(starts, self.size), self.owners[starts]) if _MIN_MEAN_RUN * starts.size <= self.size else None


def _whole_numbers(values: ArrayLike, what: str) -> Array:
    flat = np.asarray(values).ravel()
    if flat.dtype.kind not in "iuf" or not np.all(np.isfinite(flat) & (flat == np.round(flat))):
        raise InputError(f"{what} must be whole numbers.")
    return flat.astype(np.intp)


def _wavelet_coordinates(shape: Shape, levels: int, axes: Sequence[int] | None) -> tuple[Array, Array, list[Array]]:
    """Each coefficient's level (1 is finest; `levels` + 1 the approximation), orientation and place in its band."""
    axes = range(len(shape)) if axes is None else [axis % len(shape) for axis in axes]
    place = list(np.indices([length if axis in axes else 1 for axis, length in enumerate(shape)]))
    level = np.full(place[0].shape, levels + 1)
    orientation = np.zeros_like(level)
    lengths = list(shape)
    for current in range(1, levels + 1):
        undecided = level > levels
        for bit, axis in enumerate(axes):
            lengths[axis] = (lengths[axis] + 1) // 2
            detail = undecided & (place[axis] >= lengths[axis])
            level[detail] = current
            orientation[detail] += 1 << bit
            place[axis][detail] -= lengths[axis]
    return level, orientation, [place[axis] for axis in axes]
