"""The user's mask and coil maps, matched to the axes of the k-space that they belong to."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, permutations
from typing import Any

import numpy as np

from cs_imaging._arrays import Array, Shape, complex_type, require_finite
from cs_imaging.assembly.arrays import pairs, signs
from cs_imaging.assembly.arrays.named import SPACE, Named, Names, axes_text, long_axes, spread, visible_shape
from cs_imaging.assembly.arrays.readouts import readout_length
from cs_imaging.assembly.arrays.slabs import LazySlabs
from cs_imaging.data import Scan, Slab
from cs_imaging.data.stored import Stored
from cs_imaging.errors import InputError, shape_text

Sizes = Mapping[str, int]

# A mask agrees with the data if at most this fraction of its positions is zero in every coil.
_STRAY_ZEROS = 0.05
_MOST_MAP_SETS = 4


def _fits(names: Names, stored: Stored, sizes: Sizes) -> bool:
    return len(names) == len(stored.shape) and all(
        size == 1 or (name is not None and size == sizes.get(name))
        for name, size in zip(names, stored.shape, strict=True)
    )


def _mismatch(what: str, stored: Stored, sizes: Sizes, way_out: str) -> InputError:
    return InputError(
        f"{what} {stored.name} is {visible_shape(stored)}, "
        f"which does not fit data of {shape_text(sizes.values())} ({','.join(sizes)}). {way_out}"
    )


def _mask_layouts(mask: Stored, axes: Names, sizes: Sizes, lines_along: str) -> list[Names]:
    """Every way in which the mask fits, the likeliest first."""
    long = [name for name in sizes if sizes[name] > 1]
    chosen = sorted(
        combinations(long, len(long_axes(mask.shape))),
        key=lambda names: (-len(set(names) & set(SPACE)), "coil" in names, lines_along not in names),
    )
    layouts = [
        (*axes, *[None] * len(mask.shape))[: len(mask.shape)] if mask.cfl_shape else axes,
        mask.axes or (),
        tuple(name for name in axes if name != "coil"),
        tuple(name for name in long if name in SPACE),
        *(spread(names, mask.shape) for names in chosen),
    ]
    fitting = [
        tuple(name if size > 1 else None for name, size in zip(names, mask.shape, strict=True))
        for names in layouts
        if _fits(names, mask, sizes)
    ]
    return [names for names in dict.fromkeys(fitting) if set(names) & set(SPACE)]


def match_mask(
    mask: Stored, axes: Names, sizes: Sizes, seen: Array, positions: Mapping[str, int], lines_along: str = "x"
) -> tuple[Named, list[str]]:
    """Name a mask's axes, with notes. `seen` is where the data at `positions` is not zero, (contrast, *grid)."""
    candidates = [Named(mask, names).serving(sizes) for names in _mask_layouts(mask, axes, sizes, lines_along)]
    if not candidates:
        way_out = "Give a mask of one value for each position, or for each line, in the data's order."
        raise _mismatch("the mask", mask, sizes, way_out)

    def stray(candidate: Named) -> float:
        marked = read_mask(candidate, seen.shape, **positions)
        return float(np.count_nonzero(marked & ~seen) / (np.count_nonzero(marked) or 1))

    first = candidates[0]
    if first.size("slice") == first.contrasts == 1 and not read_mask(first, seen.shape).any():
        raise InputError(f"the mask {mask.name} is zero everywhere. Mark the sampled positions with 1.")
    best = next((candidate for candidate in candidates if stray(candidate) <= _STRAY_ZEROS), first)
    notes = []
    if len(candidates) > 1 and len(mask.shape) < len(axes):
        notes.append(f"The mask was taken to run along {axes_text(best.axes)}. A mask of the data's shape is exact.")
    if seen.any() and (share := stray(best)) > _STRAY_ZEROS:
        notes.append(
            f"The data is zero at {share:.0%} of the positions that the mask marks as sampled. Check the mask."
        )
    return best, notes


def read_mask(mask: Named, shape: Sequence[int], **positions: int) -> Array:
    """One slice's mask, as booleans of the shape (contrast, *grid)."""
    name = mask.stored.name
    values = mask.read(("coil", "contrast", *SPACE[1 - len(shape) :]), **positions)
    require_finite(values, f"the mask {name}")
    marked = values != 0
    if (levels := values[marked]).size and not np.allclose(levels, levels[0], rtol=1e-3, atol=0):
        raise InputError(f"the mask {name} holds more than two values. Use 0 for missing and 1 for sampled.")
    if (marked != marked[0]).any():
        raise InputError(
            f"the mask {name} differs between coils, which are sampled together. "
            "If that axis holds contrasts or slices, say so with --axes."
        )
    return np.broadcast_to(marked[0], shape)


def _map_layouts(maps: Stored, sizes: Sizes) -> Iterator[Names]:
    """Space keeps the data's order. Coils, slices and sets may be anywhere, best where the data has them."""
    long = [name for name in sizes if sizes[name] > 1]
    space = [name for name in long if name in SPACE]
    if maps.axes:
        in_data_order = iter(space)
        yield tuple(next(in_data_order, None) if name in SPACE else name for name in maps.axes)
        yield maps.axes
    for left_out in ({"time", "contrast"}, {"time", "contrast", "slice"}):
        usual = [name for name in long if name not in left_out]
        for order in permutations(usual):
            if [name for name in order if name in SPACE] == space:
                with_sets = [(*order[:at], "set", *order[at:]) for at in range(len(order) + 1)]
                yield from (
                    spread(names, maps.shape)
                    for names in (order, *with_sets)
                    if len(names) == len(long_axes(maps.shape))
                )


def match_maps(maps: Stored, sizes: Sizes) -> Named:
    """Name the axes of coil maps. `sizes` are the data's, with the image's along the axes of space."""
    _require_images(maps)
    for named in (Named(stored, names) for stored in pairs.readings(maps) for names in _map_layouts(stored, sizes)):
        if (
            _fits(named.axes, named.stored, {**sizes, "time": 1, "contrast": 1, "set": named.size("set")})
            and all(named.size(name) == sizes.get(name, 1) for name in ("coil", *SPACE))
            and named.size("set") <= _MOST_MAP_SETS
        ):
            return named
    raise _mismatch("the array of coil maps", maps, sizes, "Give one map for each coil, of the size of the image.")


def _require_images(maps: Stored) -> None:
    """Maps are smooth, and each coil's peaks somewhere else. K-space has one sharp peak, at its origin."""
    plane = sorted(long_axes(maps.shape), key=maps.shape.__getitem__)[-2:]
    if len(plane) < 2:
        return
    others = [axis for axis in long_axes(maps.shape) if axis not in plane]
    places = ({axis: int(share * maps.shape[axis]) for axis in others} for share in (0.5, 0.25, 0.75))
    if all(signs.is_spectrum(signs.power(maps.read(at)).squeeze()) for at in places):
        raise InputError(
            f"the coil maps {maps.name} hold k-space, not images. Give a calibration scan with --calibration instead."
        )


def read_maps(maps: Named, dtype: np.dtype[Any], index: int) -> Array:
    """One slice's maps, (set, coil, *grid), in the precision of its samples."""
    values = maps.read(("set", "coil", *maps.space), slice=index)
    require_finite(values, f"the coil maps {maps.stored.name}")
    if maps.size("slice") == 1 and not values.any():
        raise InputError(f"the coil maps {maps.stored.name} are zero everywhere. Leave out --maps to estimate them.")
    return np.ascontiguousarray(values, complex_type(dtype))


@dataclass(frozen=True, eq=False)
class _Amended(LazySlabs):
    slabs: Sequence[Slab]
    mask: Named | None
    maps: Named | None
    readouts: Shape

    def __len__(self) -> int:
        return len(self.slabs)

    def read(self, index: int) -> Slab:
        slab = self.slabs[index]
        if self.mask and slab.mask is None:
            kept = read_mask(self.mask, (len(slab.samples), *self.readouts), slice=index)
            slab = replace(slab, samples=slab.samples * kept.reshape(len(kept), 1, -1))
        elif self.mask and slab.mask is not None:
            mask = slab.mask & read_mask(self.mask, slab.mask.shape, slice=index)
            slab = replace(slab, samples=slab.samples * mask[:, None], mask=mask)
        return replace(slab, maps=read_maps(self.maps, slab.samples.dtype, index)) if self.maps else slab


def amend(scan: Scan, mask: Stored | None, maps: Stored | None, lines_along: str = "y") -> Scan:
    """A scanner's file with the user's maps, and with only those of its samples that the user's mask keeps."""
    if mask is None and maps is None:
        return scan

    def sizes(space: Shape) -> Sizes:
        every = {"slice": len(scan.slabs), "contrast": scan.contrasts, "coil": scan.coils}
        every |= dict(zip(SPACE[-len(space) :], space, strict=True))
        return {name: size for name, size in every.items() if size > 1}

    named_mask, notes, space = None, list[str](), scan.grid
    if mask:
        space = scan.grid if scan.cartesian else _readouts(scan.slabs[0], mask)
        everywhere = np.broadcast_to(True, (scan.contrasts, *space))
        named_mask, notes = match_mask(mask, tuple(sizes(space)), sizes(space), everywhere, {"slice": 0}, lines_along)
    slabs = _Amended(scan.slabs, named_mask, match_maps(maps, sizes(scan.grid)) if maps else None, space)
    return replace(scan, slabs=slabs, notes=(*scan.notes, *notes))


def _readouts(slab: Slab, mask: Stored) -> Shape:
    """The points as (readout, sample), unless the mask has one value for each point along one axis."""
    assert slab.trajectory is not None
    points, length = slab.trajectory.shape[1], readout_length(slab.trajectory[0])
    return (1, points) if length is None or points in mask.shape else (points // length, length)
