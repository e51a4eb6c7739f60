"""The k-space of a separate calibration scan, put on the grid of the scan that it belongs to."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape, middle
from cs_imaging._text import counted
from cs_imaging.assembly import heuristics
from cs_imaging.assembly.arrays import cartesian, origin, pairs
from cs_imaging.assembly.arrays.companions import beside
from cs_imaging.assembly.arrays.named import Named, layouts, visible_shape
from cs_imaging.assembly.raw.grid import crop_view
from cs_imaging.data import Scan, Slab
from cs_imaging.data.axes import SPACE
from cs_imaging.data.stored import Stored
from cs_imaging.errors import InputError, shape_text


def with_calibration(scan: Scan, source: Stored | Scan) -> Scan:
    """The calibration scan has the same coils and field of view, and any resolution."""
    if scan.slabs[0].maps is not None:
        raise InputError("--calibration serves to estimate the coil maps, and --maps gives them. Leave one out.")
    if isinstance(source, Stored):
        source = _read(beside(scan, source), scan)
    elif scan.cfl_shape and len(scan.grid) == 2 and scan.readout == -2 != source.readout and source.cartesian:
        source = replace(source.with_slabs(_transposed), grid=source.grid[::-1])  # BART has the readout first.
    same_slices = len(source.slabs) in (1, len(scan.slabs))
    if not source.cartesian or source.coils != scan.coils or len(source.grid) != len(scan.grid) or not same_slices:
        raise InputError(
            f"the calibration scan ({_summary(source)}) does not fit the data ({_summary(scan)}). "
            "Give Cartesian k-space of the same coils and slices."
        )
    if len(source.slabs) < len(scan.slabs):
        remarks.note("The one calibration scan was used for every slice.")
    return scan.with_slabs(partial(_calibrated, source, scan.grid, scan.shifted))


def _summary(scan: Scan) -> str:
    grid = shape_text(scan.grid) if scan.cartesian else "on a trajectory"
    return f"{counted(len(scan.slabs), 'slice')}, {counted(scan.coils, 'coil')}, {grid}"


def _read(stored: Stored, scan: Scan) -> Scan:
    fitting = [array for each in pairs.readings(stored) for array in _layouts(each, scan)]
    if not fitting:
        raise InputError(
            f"the calibration scan {stored.name} is {visible_shape(stored)}, which does not fit the data "
            f"({_summary(scan)}). Give the centre of k-space of each coil, with its axes in the data's order."
        )
    # Where a side is as long as the coils are many, only the values tell them apart.
    array = max(fitting, key=_peaked_axes) if len(fitting) > 1 else fitting[0]
    if cartesian.holds_image(array):
        raise InputError(
            f"the calibration scan {stored.name} holds images, not k-space. Give coil maps with --maps instead."
        )
    source = cartesian.read(array, shift=False)
    if scan.oversampling > 1 and source.grid[scan.readout] == scan.oversampled_grid[scan.readout]:
        return source.with_slabs(partial(_without_oversampling, scan.grid[scan.readout], scan.readout))
    return source


def _layouts(stored: Stored, scan: Scan) -> Iterator[Named]:
    """Space keeps the data's order. Coils, slices and contrasts may be anywhere, unless BART's dimensions say."""
    if stored.cfl_shape and stored.axes:
        named = Named(stored, stored.axes)
        if named.size("coil") == scan.coils and named.sizes.keys() & SPACE == set(SPACE[-len(scan.grid) :]):
            yield named
            return
    sizes = {"slice": len(scan.slabs), "contrast": scan.contrasts, "coil": scan.coils}
    space = [name for name in scan.axes if name in SPACE[-len(scan.grid) :]]
    for named in layouts(stored, [*sizes, *space]):
        if named.size("coil") == scan.coils and all(named.size(name) in (1, size) for name, size in sizes.items()):
            yield named


def _peaked_axes(array: Named) -> int:
    energy = array.energy()
    return sum(heuristics.is_peaked(energy, axis) for axis in range(energy.ndim))


def _transposed(slab: Slab, _: int) -> Slab:
    return Slab(_lines(slab).swapaxes(1, 2)[None])


def _without_oversampling(size: int, readout: int, slab: Slab, _: int) -> Slab:
    return Slab(crop_view(slab.samples, size, readout))


def _calibrated(source: Scan, grid: Shape, shifted: tuple[int, ...], slab: Slab, index: int) -> Slab:
    lines = _lines(source.slabs[index % len(source.slabs)])
    if len(source.slabs) == 1 and not lines.any():
        raise InputError("the calibration scan is zero everywhere. Leave out --calibration, or export it again.")
    shared = tuple(map(min, grid, lines.shape[1:]))
    calibration = np.zeros((len(lines), *grid), slab.samples.dtype)
    calibration[:, *middle(grid, shared)] = lines[:, *middle(lines.shape[1:], shared)]
    origin.shift_by_half(calibration, [axis - len(grid) for axis in shifted])
    return replace(slab, calibration=calibration)


def _lines(slab: Slab) -> Array:
    """A scan's own calibration lines, or else its strongest contrast."""
    if slab.calibration is not None and slab.calibration.any():
        return slab.calibration
    return max(slab.samples, key=lambda contrast: np.abs(contrast).sum())
