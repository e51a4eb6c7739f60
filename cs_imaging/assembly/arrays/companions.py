"""The user's mask and coil maps, matched to the axes of the k-space that they belong to."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import TypeVar

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape, complex_type, middle, require_finite
from cs_imaging.assembly.arrays import pairs
from cs_imaging.assembly.arrays.named import Named, Names, axes_text, layouts, long_axes, spread, visible_shape
from cs_imaging.assembly.arrays.readouts import readout_length
from cs_imaging.data import Image, Scan, Slab
from cs_imaging.data.axes import SPACE, bart_space
from cs_imaging.data.stored import Stored
from cs_imaging.errors import InputError, shape_text

WithAxes = TypeVar("WithAxes", Stored, Image)
Sizes = Mapping[str, int]

# A mask agrees with the data if at most this fraction of its positions is zero in every coil.
_STRAY_ZEROS = 0.05
_MAX_MAP_SETS = 4


def amend(scan: Scan, mask: Stored | None, maps: Stored | None) -> Scan:
    """The scan with the user's maps, and with only those of its samples that the user's mask keeps."""
    if mask:
        space = scan.grid if scan.cartesian else _readouts(scan.slabs[0], mask)
        sizes, mask = _sizes(scan, space), beside(scan, mask)
        everywhere = np.broadcast_to(True, (scan.contrasts, *space))
        # BART's dimensions say what they hold, where a plain array follows the data's order.
        axes = mask.axes if mask.cfl_shape and mask.axes and _fits(mask.axes, mask, sizes) else tuple(sizes)
        named = match_mask(mask, axes, sizes, everywhere, {"slice": 0}, phase_encoded(SPACE, scan.readout))
        scan = scan.with_slabs(partial(_masked, named, space))
    if maps:
        if not (matched := match_maps(maps, scan)):
            way_out = "Give one map for each coil, of the size of the image. K-space goes to --calibration."
            raise _mismatch("the array of coil maps", maps, _sizes(scan, scan.grid), way_out)
        scan = scan.with_slabs(partial(_with_maps, matched, scan.grid))
    return scan


def beside(scan: Scan, array: WithAxes) -> WithAxes:
    """A BART array that belongs to this scan, with its axes of space named as we would have written them.

    On its own, a plane in a BART file is rows and columns. Beside a raw file it is readout and phase encoding.
    """
    if not (array.cfl_shape and array.axes):
        return array
    in_data = [name for name in scan.axes if name in SPACE[-len(scan.grid) :]]
    space: Sequence[str] = in_data if scan.cfl_shape else bart_space(in_data, raw=scan.protocol.counters is not None)
    long = long_axes(array.cfl_shape[:3])
    # A plane may lie in any two dimensions. The lines of a mask lie in their own.
    names = iter(space if len(long) == len(space) else [(*space, "z")[dimension] for dimension in long])
    return replace(array, axes=tuple(next(names, name) if name in SPACE else name for name in array.axes))


def phase_encoded(space: Sequence[str], readout: int) -> tuple[str, ...]:
    """The axes of space but the readout, the in-plane one first."""
    return tuple(name for name in reversed(space) if name != space[readout])


def _sizes(scan: Scan, space: Shape) -> dict[str, int]:
    """The axes of its k-space that are longer than one, in their order, with these lengths along space."""
    frames = (scan.frames or 1) if "time" in scan.axes else 1
    every = {"slice": len(scan.slabs), "time": frames, "contrast": scan.contrasts // frames, "coil": scan.coils}
    every |= dict(zip(SPACE[-len(space) :], space, strict=True))
    return {name: every[name] for name in scan.kspace_axes if every.get(name, 1) > 1}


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


def _mask_layouts(mask: Stored, axes: Names, sizes: Sizes, lines_along: Sequence[str]) -> list[Names]:
    """Every way in which the mask fits, the likeliest first."""
    long = [name for name in sizes if sizes[name] > 1]
    chosen = sorted(
        combinations(long, len(long_axes(mask.shape))),
        key=lambda names: (-len(set(names) & set(SPACE)), "coil" in names, [name not in names for name in lines_along]),
    )
    orders = [
        (*axes, *[None] * len(mask.shape))[: len(mask.shape)] if mask.cfl_shape else axes,
        mask.axes or (),
        tuple(name for name in axes if name != "coil"),
        tuple(name for name in long if name in SPACE),
        *(spread(names, mask.shape) for names in chosen),
    ]
    fitting = [
        tuple(name if size > 1 else None for name, size in zip(names, mask.shape, strict=True))
        for names in orders
        if _fits(names, mask, sizes)
    ]
    return [names for names in dict.fromkeys(fitting) if set(names) & set(SPACE)]


def match_mask(
    mask: Stored, axes: Names, sizes: Sizes, seen: Array, positions: Mapping[str, int], lines_along: Sequence[str]
) -> Named:
    """Name a mask's axes. `seen` is where the data at `positions` is not zero, (contrast, *grid).

    A mask of lines that fits along several axes is taken to run along the first of `lines_along` that it can.
    """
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
    if len(candidates) > 1 and len(mask.shape) < len(axes):
        remarks.note(f"The mask was taken to run along {axes_text(best.axes)}. A mask of the data's shape is exact.")
    if seen.any() and (share := stray(best)) > _STRAY_ZEROS:
        remarks.note(
            f"The data is zero at {share:.0%} of the positions that the mask marks as sampled. Check the mask."
        )
    return best


def read_mask(mask: Named, shape: Sequence[int], **positions: int) -> Array:
    """One slice's mask, as booleans of the shape (contrast, *grid)."""
    name = mask.stored.name
    marked = marks(mask.read(("coil", "contrast", *SPACE[1 - len(shape) :]), **positions), name)
    if (marked != marked[0]).any():
        raise InputError(
            f"the mask {name} differs between coils, which are sampled together. "
            "If that axis holds contrasts or slices, say so with --axes."
        )
    return np.broadcast_to(marked[0], shape)


def marks(values: Array, name: str) -> Array:
    """A mask of any two values, of which one is zero, as booleans."""
    require_finite(values, f"the mask {name}")
    if (levels := values[values != 0]).size and not np.allclose(levels, levels[0], rtol=1e-3, atol=0):
        raise InputError(f"the mask {name} holds more than two values. Use 0 for missing and 1 (white) for measured.")
    return values != 0


def _masked(mask: Named, space: Shape, slab: Slab, index: int) -> Slab:
    kept = read_mask(mask, (len(slab.samples), *space), slice=index)
    if slab.mask is None:
        return replace(slab, samples=slab.samples * kept.reshape(len(kept), 1, -1))
    return replace(slab, samples=slab.samples * kept[:, None], mask=slab.mask & kept)


def _readouts(slab: Slab, mask: Stored) -> Shape:
    """The points as (readout, sample), unless the mask has one value for each point along one axis."""
    assert slab.trajectory is not None
    points, length = slab.trajectory.shape[1], readout_length(slab.trajectory[0])
    return (1, points) if length is None or points in mask.shape else (points // length, length)


def match_maps(maps: Stored, scan: Scan) -> Named | None:
    """Name the axes of coil maps on the scan's grid, or on that of its file, whose readout is oversampled.

    Coils, slices and sets may be anywhere, best where we would have saved them.
    """
    for grid in dict.fromkeys([scan.grid, scan.oversampled_grid]):
        sizes = {name: size for name, size in _sizes(scan, grid).items() if name not in ("time", "contrast")}
        names = [name for name in scan.map_axes(sets=2) if name in (*sizes, "set")]
        for stored in pairs.readings(beside(scan, maps)):
            guesses = sorted(layouts(stored, names), key=lambda each: ("slice" not in each.axes, "set" in each.axes))
            for named in ([Named(stored, stored.axes)] if stored.axes else []) + guesses:
                if (
                    _fits(named.axes, stored, {**sizes, "set": named.size("set")})
                    and all(named.size(name) == sizes.get(name, 1) for name in ("coil", *SPACE))
                    and named.size("set") <= _MAX_MAP_SETS
                ):
                    return named
    return None


def _with_maps(maps: Named, grid: Shape, slab: Slab, index: int) -> Slab:
    values = maps.read(("set", "coil", *maps.space), slice=index)
    require_finite(values, f"the coil maps {maps.stored.name}")
    if maps.size("slice") == 1 and not values.any():
        raise InputError(f"the coil maps {maps.stored.name} are zero everywhere. Leave out --maps to estimate them.")
    values = values[:, :, *middle(values.shape[2:], grid)]
    return replace(slab, maps=np.ascontiguousarray(values, complex_type(slab.samples.dtype)))
