"""A whole scan: its slices are recovered side by side, and each is brought to the size that the scan asks for."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from cs_imaging import _threads
from cs_imaging._arrays import Array, Shape, middle
from cs_imaging.coils import VirtualCoils
from cs_imaging.data import Scan, Slab
from cs_imaging.errors import shape_text
from cs_imaging.imaging import centring, slices, splitting
from cs_imaging.imaging.acquisitions import Acquisition, cartesian_calibration
from cs_imaging.imaging.recipe import Recipe
from cs_imaging.io.limits import require_memory
from cs_imaging.operators import PartialFourier
from cs_imaging.progress import progress_bar
from cs_imaging.solvers import Result

# An image as (contrast, *grid), the results of its independent problems, and notes.
Recovered = tuple[Array, list[Result], list[str]]

# A solver holds about this many arrays of the image's size, and this many for each coil's maps.
_WORKING_IMAGES, _COPIES_OF_MAPS = 24, 3


def recover_scan(scan: Scan, recipe: Recipe) -> Recovered:
    """All slices, stacked along a new first axis."""
    count = len(scan.slabs)
    require_memory(8 * count * scan.contrasts * math.prod(scan.image_grid), f"{count} × {shape_text(scan.image_grid)}")
    each = replace(recipe, progress=recipe.progress and count == 1)
    recovered = _threads.in_parallel(lambda index: recover_slab(scan.slabs[index], scan, each), range(count), count)
    return stacked(recovered, count, recipe.progress and count > 1)


def stacked(parts: Iterable[Recovered], count: int, progress: bool = False) -> Recovered:
    """The parts along a new first axis. Each result's `x` becomes a view of its part, so that memory holds it once."""
    stack: Array | None = None
    results, notes = [], []
    with progress_bar("slices", count, progress) as advance:
        for index, (image, own_results, own_notes) in enumerate(parts):
            if stack is None:
                stack = np.empty((count, *image.shape), image.dtype)
            stack[index] = image
            results += [replace(result, x=stack[index]) for result in own_results]
            notes += own_notes
            advance()
    assert stack is not None
    return stack, results, list(dict.fromkeys(notes))


def recover_slab(slab: Slab, scan: Scan, recipe: Recipe) -> Recovered:
    """One slice or volume, at the size of the output."""
    axis = splitting.full_axis(slab)
    if axis is None:
        _require_working_memory(scan)
        slab, ramp = centring.on_peak(slab)
        acquisition = Acquisition.of(slab, scan.grid)
        coils = VirtualCoils.of(acquisition.calibration.centre, scan.noise_covariance)
        image, results, notes = _recover(acquisition, scan, coils, recipe)
        if ramp is not None:
            image *= ramp
        if acquisition.grid != scan.grid:
            notes.append(f"The object reaches beyond the image: all of it takes {shape_text(acquisition.grid)}.")
            image = image[:, *middle(acquisition.grid, scan.grid)]
    else:
        assert slab.mask is not None
        # All planes share their virtual coils, so that the phase runs on from one to the next.
        coils = VirtualCoils.of(cartesian_calibration(slab, slab.mask).centre, scan.noise_covariance)
        count, quiet = scan.grid[axis], replace(recipe, progress=False)
        planes = _threads.in_parallel(
            lambda plane: _recover(plane, scan, coils, quiet), splitting.planes(slab, axis), count
        )
        image, results, notes = stacked(planes, count, recipe.progress)
        image = np.moveaxis(image, 0, axis + 1)
    if scan.interpolated:
        image = _interpolated(image, scan.interpolated)
    return image[:, *middle(image.shape[1:], scan.image_grid)], results, notes


def _recover(acquisition: Acquisition, scan: Scan, coils: VirtualCoils, recipe: Recipe) -> Recovered:
    result, notes = slices.recover(replace(acquisition, frames=scan.frames, basis=scan.basis), coils, recipe)
    return result.x, [result], notes


def _require_working_memory(scan: Scan) -> None:
    padding = 1 if scan.cartesian else 2 ** len(scan.grid)
    images = scan.contrasts * (_WORKING_IMAGES + 8 * (padding - 1)) + _COPIES_OF_MAPS * min(scan.coils, 16)
    require_memory(8 * images * math.prod(scan.grid), f"recovering {shape_text(scan.grid)} from {scan.coils} coils")


def _interpolated(image: Array, grid: Shape) -> Array:
    """By padding k-space with zeros. The brightness stays."""
    axes, known = range(1, image.ndim), np.zeros((len(image), *grid), bool)
    known[:, *middle(grid, image.shape[1:])] = True
    kspace = PartialFourier(np.ones(image.shape, bool), axes).forward(image)
    return PartialFourier(known, axes).adjoint(kspace) * math.sqrt(known.size / image.size)
