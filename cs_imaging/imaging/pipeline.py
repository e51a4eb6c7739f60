"""`reconstruct`: from whatever the user has to an image.

The data flows one way: file → acquisition → corrections → model → solve → combine → check → file. `volumes` takes
each slice of a scan through the middle of that, and `pictures` does the same for other measurements.
"""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

from threadpoolctl import threadpool_limits

from cs_imaging import _threads, io, remarks
from cs_imaging._arrays import Array
from cs_imaging.assembly.options import INPUT_OPTIONS
from cs_imaging.data import Measurements, Scan, arrange
from cs_imaging.data.axes import IMAGE_AXES
from cs_imaging.errors import InputError
from cs_imaging.imaging.cameras.pictures import recover_picture
from cs_imaging.imaging.error_map import with_error
from cs_imaging.imaging.mri.combining import Combining
from cs_imaging.imaging.mri.volumes import recover_scan
from cs_imaging.imaging.reconstruction import Reconstruction
from cs_imaging.methods.recipe import Recipe
from cs_imaging.operators.layout import Layout
from cs_imaging.solvers import Result, Solver, Step


def reconstruct(
    data: Any,
    method: str | Solver = "auto",
    *,
    transform: str | None = None,
    wavelet: str | None = None,
    levels: int | None = None,
    grouping: str | None = None,
    noise: float | None = None,
    combine: str = "rss",
    error: bool = False,
    keep_maps: bool = False,
    keep_kspace: bool = False,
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
        noise: The standard deviation of one measurement, so that E|n|² = noise². Default: the file's, or estimated.
        combine: How the coils become one image. "rss" is their root sum of squares. "linear" is their sum through the
            maps, which has no noise floor.
        error: Estimate each pixel's error, as the result's `error` and `expected_psnr`. It takes six times as long.
        keep_maps: Keep the coil maps, as the result's `maps`.
        keep_kspace: Keep each coil's k-space with its gaps filled, as the result's `kspace`.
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
    combining = Combining(combine, keep_maps, keep_kspace)
    if threads is not None and not (isinstance(threads, int) and threads > 0):
        raise InputError(f"threads is a count, so it cannot be {threads!r}. Give 1 or more.")
    if error not in (True, False):
        raise InputError(f"error cannot be {error!r}. Give True, and find the map in the result's `error`.")
    data = _with_noise(_loaded(data, {name: value for name, value in reading.items() if value is not None}), noise)
    # BLAS's own threads would fight ours, and make the rounding depend on their number.
    with _threads.limited(threads), threadpool_limits(1), remarks.collected() as said:
        remarks.note(*data.notes)
        result = _of_scan(data, recipe, combining) if isinstance(data, Scan) else _of_picture(data, recipe, combining)
        _pass_on_remarks(result)
        if error:
            result = with_error(result, data, recipe, combining)
    remarks.warn(*said.warnings)
    stated: dict[str, Any] = {} if noise is None else {"noise": data.noise}
    return replace(
        result,
        notes=tuple(said.notes),
        warnings=list(dict.fromkeys([*data.warnings, *said.warnings])),
        settings=result.settings | stated | ({} if combine == "rss" else {"combine": combine}),
        seconds=time.perf_counter() - began,
    )


def _of_scan(scan: Scan, recipe: Recipe, combining: Combining) -> Reconstruction:
    recovered = recover_scan(scan, recipe, combining)
    return replace(
        _reconstruction(scan, recovered.image, recovered.results, recipe),
        cfl_shape=scan.cfl_shape,
        maps=recovered.coils.maps_of(scan),
        kspace=recovered.coils.kspace_of(scan),
    )


def _of_picture(data: Measurements, recipe: Recipe, combining: Combining) -> Reconstruction:
    if combining != Combining():
        raise InputError(
            "these are measurements of a picture, which has no coils. Leave out --combine, --save-maps and "
            "--save-kspace."
        )
    stack, result, used = recover_picture(data, recipe)
    return replace(_reconstruction(data, stack, [result], used), picture=data.picture, requested=recipe.solver.name)


def _reconstruction(data: Scan | Measurements, stack: Array, results: list[Result], recipe: Recipe) -> Reconstruction:
    """From the image as (slice, contrast, *grid)."""
    stack_axes = [name for name in IMAGE_AXES if name != "z" or len(data.grid) == 3]
    return Reconstruction(
        image=arrange(stack, stack_axes, data.axes, data.frames),
        axes=data.axes,
        geometry=data.geometry,
        frames=data.frames,
        time_step=data.time_step,
        results=tuple(results),
        requested=recipe.solver.name,
        settings=recipe.settings(Layout((data.frames or 1, *data.grid), ("time", *stack_axes[2:]))),
        seconds=0,
    )


def _pass_on_remarks(reconstruction: Reconstruction) -> None:
    for result in reconstruction.results:
        remarks.note(*result.notes)
        remarks.warn(*result.warnings)
    chosen = dict.fromkeys(result.solver.name for result in reconstruction.results)
    if reconstruction.requested not in chosen:
        remarks.note(f"{reconstruction.requested} chose {' and '.join(chosen)}.")


def _with_noise(data: Scan | Measurements, noise: float | None) -> Scan | Measurements:
    if noise is None:
        return data
    if not (isinstance(noise, Real) and 0 <= float(noise) < math.inf):
        raise InputError(f"the noise is a standard deviation, so it cannot be {noise!r}. Give 0 or more.")
    return replace(data, noise=float(noise))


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
