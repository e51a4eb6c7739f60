"""A whole scan: its slices are recovered side by side, and each is brought to the size that the scan asks for."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging import _threads, remarks
from cs_imaging._arrays import Array, Shape, middle, require_squarable
from cs_imaging.coils import VirtualCoils
from cs_imaging.data import Scan, Slab
from cs_imaging.errors import shape_text
from cs_imaging.imaging.mri import agreement, centring, slices, splitting, trajectories
from cs_imaging.imaging.mri.acquisitions import Acquisition, field_of
from cs_imaging.imaging.mri.coil_views import CoilViews
from cs_imaging.imaging.mri.combining import Combining
from cs_imaging.imaging.mri.corrections import corrected
from cs_imaging.limits import require_memory
from cs_imaging.methods.recipe import Recipe
from cs_imaging.operators import PartialFourier
from cs_imaging.progress import progress_bar
from cs_imaging.solvers import Result

# A solver holds about this many arrays of the image's size, and this many for each coil's maps.
_WORKING_IMAGES, _COPIES_OF_MAPS = 24, 3


@dataclass(frozen=True, eq=False)
class Recovered:
    """A plane, slice or volume as (contrast, *grid). If it was split, its results follow an `axis` of the grid."""

    image: Array
    results: list[Result]
    coils: CoilViews
    axis: int | None = None


def recover_scan(scan: Scan, recipe: Recipe, combining: Combining) -> Recovered:
    """All slices, stacked along a new first axis."""
    count = len(scan.slabs)
    require_memory(8 * count * scan.contrasts * math.prod(scan.image_grid), f"{count} × {shape_text(scan.image_grid)}")
    each = replace(recipe, progress=recipe.progress and count == 1)
    parts = _threads.in_parallel(lambda at: _recover_slab(scan.slabs[at], scan, each, combining), range(count), count)
    try:
        return _stacked(parts, count, recipe.progress and count > 1, 0)
    finally:
        trajectories.forget()


def split_axis(scan: Scan) -> int | None:
    """The axis of the grid along which the first volume splits into independent planes, if it does."""
    if len(scan.grid) != 3:
        return None
    with remarks.collected():
        split = splitting.split(corrected(scan.slabs[0], scan), scan.grid)
    return None if split is None else split.axis


def resized(image: Array, scan: Scan) -> Array:
    """A slice or volume (contrast, *grid), interpolated and cropped to the size of the output."""
    if scan.interpolated:
        image = _interpolated(image, scan.interpolated)
    return image[:, *middle(image.shape[1:], scan.image_grid)]


def _stacked(parts: Iterable[Recovered], count: int, progress: bool, axis: int) -> Recovered:
    """The parts along a new first axis. Each result's `x` becomes a view of its part, so that memory holds it once.

    The views of the coils are stacked along an `axis` of their grid.
    """
    stack: Array | None = None
    results, coils = [], []
    with progress_bar("slices", count, progress) as advance:
        for index, part in enumerate(parts):
            if stack is None:
                stack = np.empty((count, *part.image.shape), part.image.dtype)
            stack[index] = part.image
            views = stack[index : index + 1] if part.axis is None else np.moveaxis(stack[index], part.axis + 1, 0)
            if len(views) == len(part.results):
                results += [replace(result, x=view) for result, view in zip(part.results, views, strict=True)]
            else:  # The volume was resized across its planes, which are therefore no part of it.
                results += part.results
            coils.append(part.coils)
            advance()
    assert stack is not None
    return Recovered(stack, results, CoilViews.stacked(coils, axis))


def _recover_slab(slab: Slab, scan: Scan, recipe: Recipe, combining: Combining) -> Recovered:
    """One slice or volume, at the size of the output."""
    require_squarable(slab.samples, "k-space")
    slab = corrected(slab, scan)
    split = splitting.split(slab, scan.grid)
    if split is None:
        part = _recover_whole(slab, scan, recipe, combining)
    else:
        part = _recover_planes(split, scan, recipe, combining)
    return part if scan.planes is not None else replace(part, image=resized(part.image, scan))


def _recover_whole(slab: Slab, scan: Scan, recipe: Recipe, combining: Combining) -> Recovered:
    _require_working_memory(scan)
    slab, ramp = centring.on_peak(slab)
    acquisition = Acquisition.of(slab, field_of(slab, scan.grid))
    agreement.check_maps(acquisition.maps, acquisition.calibration)
    # A separate calibration scan may have another scale, and a trajectory's samples crowd in the centre.
    samples = acquisition.samples if scan.cartesian and not acquisition.calibration.separate else None
    pixels = math.prod(acquisition.sampling.in_shape)
    coils = VirtualCoils.of(acquisition.calibration.centre, scan.noise_covariance, samples, pixels)
    part = _recover(acquisition, scan.grid, scan, coils, recipe, combining)
    return part if ramp is None else replace(part, image=part.image * ramp, coils=part.coils.with_phase(ramp))


def _recover_planes(split: splitting.Split, scan: Scan, recipe: Recipe, combining: Combining) -> Recovered:
    # All planes share their virtual coils, so that the phase runs on from one to the next.
    coils, quiet = VirtualCoils.of(split.centre(), scan.noise_covariance), replace(recipe, progress=False)
    size, grid = scan.grid[split.axis], scan.grid[: split.axis] + scan.grid[split.axis + 1 :]
    positions = range(size) if scan.planes is None else scan.planes

    def recover(plane: tuple[int, Acquisition]) -> Recovered:
        position, acquisition = plane
        if position == size // 2:  # The outer planes may hold nothing but the ringing of others.
            agreement.check_maps(acquisition.maps, acquisition.calibration)
        return _recover(acquisition, grid, scan, coils, quiet, combining)

    parts = _threads.in_parallel(recover, zip(positions, split.planes(positions), strict=True), len(positions))
    stack = _stacked(parts, len(positions), recipe.progress, split.axis)
    return replace(stack, image=np.moveaxis(stack.image, 0, split.axis + 1), axis=split.axis)


def _recover(
    acquisition: Acquisition, grid: Shape, scan: Scan, coils: VirtualCoils, recipe: Recipe, combining: Combining
) -> Recovered:
    acquisition = replace(acquisition, frames=scan.frames, basis=scan.basis)
    result, views = slices.recover(acquisition, coils, recipe, combining, scan.noise)
    if acquisition.grid != grid:
        remarks.note(f"The object reaches beyond the image: all of it takes {shape_text(acquisition.grid)}.")
    return Recovered(result.x[:, *middle(acquisition.grid, grid)], [result], views.cropped(grid))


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
