"""`reconstruct`: from whatever the user has to an image."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from cs_imaging import _threads, io, remarks
from cs_imaging.data import Measurements, Scan, arrange
from cs_imaging.data.axes import IMAGE_AXES
from cs_imaging.errors import InputError
from cs_imaging.imaging.pictures import recover_picture
from cs_imaging.imaging.recipe import Recipe
from cs_imaging.imaging.reconstruction import Reconstruction
from cs_imaging.imaging.volumes import recover_scan
from cs_imaging.io.options import INPUT_OPTIONS
from cs_imaging.operators.layout import Layout
from cs_imaging.solvers import Solver, Step


def reconstruct(
    data: Any,
    method: str | Solver = "auto",
    *,
    transform: str | None = None,
    wavelet: str | None = None,
    levels: int | None = None,
    grouping: str | None = None,
    threads: int | None = None,
    callback: Callable[[Step], bool | None] | None = None,
    progress: bool = False,
    **options: Any,
) -> Reconstruction:
    """Recover an image from k-space or other measurements.

    Args:
        data: What `load` returns, a file's path, or an array of centred k-space with zeros where nothing was sampled.
        method: A name from `cs-imaging methods`, `NAME@TRANSFORM`, or a solver object.
        transform: Where the image is sparse: "wavelet" (the default for a method that brings none), "undecimated",
            "differences", "patches" or "none".
        wavelet: Default: db4, or haar if undecimated. "none" if the pixels are sparse.
        levels: The number of levels of that wavelet.
        grouping: Which of its coefficients go together: "channels" (default), "blocks", "orientations" or "tree".
        threads: The most threads to use. Default: one for each core. The image does not depend on it.
        callback: Called with each `Step`, whose `x` is the image as (set, contrast, *grid). It returns True to stop.
        progress: Show a progress bar on standard error.
        **options: The method's options, and those of `load`: `axes`, `mask`, `maps` and the rest. Coil maps are
            normalised, so their scale does not matter.
    """
    began = time.perf_counter()
    reading = {name: options.pop(name) for name in INPUT_OPTIONS if name in options}
    shaping: dict[str, Any] = {"transform": transform, "wavelet": wavelet, "levels": levels, "grouping": grouping}
    recipe = replace(Recipe.of(method, **shaping, **options), callback=callback, progress=progress)
    solver = recipe.solver
    if threads is not None and not (isinstance(threads, int) and threads > 0):
        raise InputError(f"threads is a count, so it cannot be {threads!r}. Give 1 or more.")
    data = _loaded(data, {name: value for name, value in reading.items() if value is not None})
    # BLAS's own threads would fight ours, and make the rounding depend on their number.
    with _threads.limited(threads), threadpool_limits(1), remarks.collected() as said:
        if isinstance(data, Scan):
            stack, results, notes = recover_scan(data, recipe)
        else:
            stack, result, recipe = recover_picture(data, recipe)
            results, notes = [result], []
        for result in results:
            remarks.note(*result.notes)
            remarks.warn(*result.warnings)
    remarks.warn(*said.warnings)
    chosen = {result.solver.name: result.solver for result in results}
    if solver.name not in chosen:
        notes.append(f"{solver.name} chose {' and '.join(chosen)}.")
    stack_axes = [name for name in IMAGE_AXES if name != "z" or len(data.grid) == 3]
    stack_shape = (data.frames or 1, *data.grid)
    reconstruction = Reconstruction(
        image=arrange(stack, stack_axes, data.axes, data.frames),
        axes=data.axes,
        geometry=data.geometry,
        picture=isinstance(data, Measurements) and data.picture,
        cfl_shape=data.cfl_shape if isinstance(data, Scan) else None,
        frames=data.frames,
        time_step=data.time_step,
        notes=tuple(dict.fromkeys([*data.notes, *said.notes, *notes])),
        warnings=list(dict.fromkeys([*data.warnings, *said.warnings])),
        results=tuple(results),
        requested=solver.name,
        settings=recipe.settings(Layout(stack_shape, ("time", *stack_axes[2:]))),
        seconds=0,
    )
    return replace(reconstruction, seconds=time.perf_counter() - began)


def _loaded(data: Any, reading: dict[str, Any]) -> Scan | Measurements:
    if isinstance(data, str | os.PathLike):
        return io.load(data, **reading)
    if isinstance(data, Scan | Measurements):
        if reading:
            raise InputError(f"the data is already loaded, so {', '.join(reading)} comes too late. Pass it to load.")
        return data
    if "variable" in reading:
        raise InputError("variable names an array in a file. With an array, leave it out.")
    return io.from_array(data, **reading)
