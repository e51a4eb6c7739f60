"""`reconstruct`: the one place where files, physics and methods meet.

    load → correct → calibrate → encode → solve → combine → check

`reconstruct` loads. `_reconstruct_slice` shows the other steps for k-space, and each has a module in `imaging.mri`.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
from threadpoolctl import threadpool_limits

from cs_imaging import _threads, holdout, remarks
from cs_imaging._arrays import Array, device_of, norm, on_device, require_squarable
from cs_imaging.assembly.options import INPUT_OPTIONS
from cs_imaging.coils import to_kspace
from cs_imaging.data import Measurements, Scan, arrange
from cs_imaging.data.axes import IMAGE_AXES
from cs_imaging.errors import InputError, shape_text
from cs_imaging.imaging import error_map
from cs_imaging.imaging.cameras.pictures import recover_picture
from cs_imaging.imaging.description import load_measured
from cs_imaging.imaging.mri import volumes
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.blending import blended_with_grappa
from cs_imaging.imaging.mri.calibration import calibrate
from cs_imaging.imaging.mri.checks import check, is_undetermined
from cs_imaging.imaging.mri.combining import Combined, Combining, combine
from cs_imaging.imaging.mri.corrections import correct
from cs_imaging.imaging.mri.denoising import check_noise_options, denoised, pixel_noise
from cs_imaging.imaging.mri.encoding import Coils, cropped, decode, encode, require_working_memory
from cs_imaging.imaging.mri.framing import framed
from cs_imaging.imaging.mri.margin import with_margin, wraps_after_all
from cs_imaging.imaging.mri.trajectories import OperatorCache
from cs_imaging.imaging.mri.unmeasured import with_unmeasured_filled
from cs_imaging.imaging.reconstruction import Reconstruction
from cs_imaging.limits import require_memory
from cs_imaging.methods.recipe import Recipe
from cs_imaging.operators.layout import Layout
from cs_imaging.solvers import Result, Solver, Status, Step
from cs_imaging.solvers.baselines.grappa import Grappa

# Cross-validation keeps the first setting unless another cuts the held-out error by this fraction. Less may be chance.
_MIN_GAIN = 0.008


def reconstruct(
    data: Any,
    method: str | Solver = "auto",
    *,
    transform: str | None = None,
    wavelet: str | None = None,
    levels: int | None = None,
    grouping: str | None = None,
    noise: float | None = None,
    denoise: bool = False,
    combine: str | None = None,
    error: bool = False,
    keep_maps: bool = False,
    keep_kspace: bool = False,
    device: Any = None,
    threads: int | None = None,
    callback: Callable[[Step], bool | None] | None = None,
    progress: bool = False,
    **options: Any,
) -> Reconstruction:
    """Recover an image from k-space or other measurements.

    Args:
        data: What `load` returns, a file's path, or an array of centred k-space with zeros where nothing was sampled.
            A PyTorch tensor gives the `image` and its `error` as tensors, on the same device.
        method: A name from `cs-imaging methods`, `NAME@TRANSFORM`, or a solver object.
        transform: Where the image is sparse: "wavelet", "undecimated", "differences", "patches" or "none". Default,
            for a method that brings none: "patches" if only its name is given, and otherwise "wavelet".
        wavelet: Default: db4, or haar if undecimated. "none" if the pixels are sparse.
        levels: The number of levels of that wavelet.
        grouping: Which of its coefficients go together: "channels" (default), "blocks", "orientations" or "tree".
        noise: The standard deviation of one measurement, so that E|n|² = noise². Default: the file's, or estimated.
        denoise: Return the estimate without the measured noise, of a fully sampled scan too.
        combine: How the coils become one image. "rss" is their root sum of squares. "linear" is their sum through the
            maps, which has no noise floor. Default: "linear" for several contrasts or frames and with `denoise`, and
            otherwise "rss".
        error: Estimate each pixel's error, as the result's `error` and `expected_psnr`. It takes six times as long.
        keep_maps: Keep the coil maps, as the result's `maps`.
        keep_kspace: Keep each coil's k-space with its gaps filled, as the result's `kspace`.
        device: A PyTorch device to iterate on, such as "cuda". Default: that of `data`, if it is a tensor.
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
    home = device_of(data)
    recipe = replace(recipe, device=home) if device is None else recipe.on(device)
    check_noise_options(noise, denoise)
    if threads is not None and not (isinstance(threads, int) and threads > 0):
        raise InputError(f"threads is a count, so it cannot be {threads!r}. Give 1 or more.")
    if error not in (True, False):
        raise InputError(f"error cannot be {error!r}. Give True, and find the map in the result's `error`.")
    data = load_measured(data, **{name: value for name, value in reading.items() if value is not None})
    data = data if noise is None else replace(data, noise=float(noise))
    # BLAS's own threads would fight ours, and make the rounding depend on their number.
    with _threads.limited(threads), threadpool_limits(1), remarks.collected() as said:
        remarks.note(*data.notes)
        if isinstance(data, Scan):
            combining = Combining(combine or ("linear" if denoise else None), keep_maps, keep_kspace)
            result = _reconstruct_scan(data, recipe, combining, error, denoise)
        else:  # No camera's measurement is put back as it is, so there is no noise to take out again.
            result = _reconstruct_picture(data, recipe, Combining(combine, keep_maps, keep_kspace), error)
        _pass_on_remarks(result)
    remarks.warn(*said.warnings)
    return replace(
        result,
        image=on_device(result.image, home),
        error=None if result.error is None else on_device(result.error, home),
        notes=tuple(said.notes),
        warnings=list(dict.fromkeys([*data.warnings, *said.warnings])),
        settings=result.settings
        | ({} if noise is None else {"noise": data.noise})
        | ({"denoise": True} if denoise else {})
        | ({} if device is None else {"device": str(device)}),
        seconds=time.perf_counter() - began,
    )


def _reconstruct_slice(acquisition: Acquisition, recipe: Recipe, combining: Combining, denoise: bool) -> Combined:
    """One slice, volume or plane, from its samples to its image."""
    acquisition = correct(acquisition)
    if planes := volumes.split(acquisition):
        each_plane = partial(
            _reconstruct_slice, recipe=replace(recipe, progress=False), combining=combining, denoise=denoise
        )
        return planes.reconstructed(each_plane, recipe.progress)

    with remarks.collected() as said:
        require_working_memory(acquisition)
        acquisition = framed(acquisition)
        noise = pixel_noise(acquisition) if denoise else 0.0
        recipe = _suited_to_sampling(recipe, acquisition)
        acquisition, recipe, filler = _with_kspace_filled(acquisition, recipe)
        predicts, is_left_to_us = recipe.solver.predicts, recipe.convex() is not recipe

        coils, result = _solved(acquisition, calibrate(acquisition, predicts), recipe)
        images = with_unmeasured_filled(acquisition, decode(acquisition, result.x) if predicts else None)
        filled = blended_with_grappa(acquisition, coils, images) if is_left_to_us else acquisition
        combined = combine(filled, coils, images, combining)
        check(acquisition, combined.image, predicts)
        combined = replace(combined, image=denoised(combined.image, noise))

    notes, warnings = said.notes + result.notes, said.warnings + result.warnings
    result = replace(result, x=combined.image, solver=filler or result.solver, notes=notes, warnings=warnings)
    return replace(combined, results=[result])


def _solved(acquisition: Acquisition, coils: Coils, recipe: Recipe) -> tuple[Coils, Result]:
    """With a margin in k-space, unless it wraps. The coils that are returned have maps on the solution's grid."""
    used = with_margin(acquisition, coils) if recipe.solver.predicts and recipe.solver.takes_any_size else coils
    recipe = _called_back_on(acquisition, _cross_validated(recipe, acquisition, used))
    result = recipe.solve(encode(acquisition, used))
    if result.status is not Status.STOPPED and wraps_after_all(acquisition, used, decode(acquisition, result.x)):
        return coils, recipe.solve(encode(acquisition, coils))
    return used, result


def _suited_to_sampling(recipe: Recipe, acquisition: Acquisition) -> Recipe:
    """No method is needed if everything or nothing is sampled. If too little is, the default gives way."""
    if acquisition.is_fully_sampled:
        remarks.note("Every position is sampled, so there was nothing to recover: the coils were only combined.")
    if acquisition.is_fully_sampled or not acquisition.sampled.any():
        return _zero_filling(recipe)
    if is_undetermined(acquisition) and (convex := recipe.convex()) is not recipe:
        remarks.note("The samples do not determine the image, so a convex method was used. It blurs, and invents less.")
        return convex
    return recipe


def _with_kspace_filled(acquisition: Acquisition, recipe: Recipe) -> tuple[Acquisition, Recipe, Solver | None]:
    """A method such as GRAPPA completes the coils' k-space, which then only has to be combined. It is returned too."""
    if not recipe.solver.fills_kspace:
        return acquisition, recipe, None
    if acquisition.mask is None or acquisition.samples.shape[1] == 1:
        raise InputError(
            f"{recipe.solver.name} fills the gaps in Cartesian k-space from two or more coils, which this is not. "
            "Use cg-sense or auto."
        )
    kspace, used = cast("Grappa", recipe.solver).fill(
        acquisition.samples, acquisition.mask, acquisition.grappa_training
    )
    mask = np.ones_like(acquisition.mask)
    mask[~acquisition.measured_contrasts] = False
    return replace(acquisition, samples=kspace, mask=mask), _zero_filling(recipe), used


def _called_back_on(acquisition: Acquisition, recipe: Recipe) -> Recipe:
    """The user's callback sees the image on the measured grid, though it is solved on a finer one."""
    if (callback := recipe.callback) is None:
        return recipe
    return replace(recipe, callback=lambda step: callback(replace(step, x=cropped(acquisition, step.x))))


def _zero_filling(recipe: Recipe) -> Recipe:
    return replace(Recipe.of("zero-filled"), callback=recipe.callback, device=recipe.device)


def _cross_validated(recipe: Recipe, acquisition: Acquisition, coils: Coils) -> Recipe:
    """Of the settings that the recipe leaves open, the one that best predicts held-out lines of a Cartesian scan."""
    if not (trials := recipe.trials) or acquisition.mask is None:
        return recipe
    parts = holdout.split_samples(acquisition)
    if not parts.held_out.sampled.any():
        return recipe
    fitted, held_out = encode(parts.fitted, coils), encode(parts.held_out, coils)

    def error(trial: Solver) -> float:
        return norm(held_out.A.forward(Recipe.of(trial).solve(fitted).x) - held_out.y)

    with remarks.collected():
        errors = np.array(list(_threads.in_parallel(error, trials, len(trials))))
    return recipe.as_strong_as(trials[errors.argmin() if errors.min() < (1 - _MIN_GAIN) * errors[0] else 0])


def _reconstruct_scan(scan: Scan, recipe: Recipe, combining: Combining, error: bool, denoise: bool) -> Reconstruction:
    """The slices are read as they are needed, and reconstructed side by side."""
    count, cache = len(scan.slabs), OperatorCache()
    require_memory(8 * count * scan.contrasts * math.prod(scan.image_grid), f"{count} × {shape_text(scan.image_grid)}")

    def read(index: int) -> Acquisition:
        acquisition = Acquisition.of(scan, index, cache)
        require_squarable(acquisition.samples, "k-space")
        return acquisition

    def at_output_size(acquisition: Acquisition, recipe: Recipe, combining: Combining) -> Combined:
        part = _reconstruct_slice(acquisition, recipe, combining, denoise)
        return part if scan.planes is not None else replace(part, image=volumes.resized(part.image, scan))

    each = replace(recipe, progress=recipe.progress and count == 1)
    parts = _threads.in_parallel(lambda index: at_output_size(read(index), each, combining), range(count), count)
    stack = volumes.stacked(parts, count, recipe.progress and count > 1)
    kspace = None if stack.coil_images is None else to_kspace(stack.coil_images, len(scan.grid))
    result = _reconstruction(scan, stack.image, stack.results, recipe)
    result = replace(
        result,
        cfl_shape=scan.cfl_shape,
        protocol=scan.protocol,
        settings=result.settings | ({"combine": "linear"} if combining.is_linear(scan.contrasts, scan.coils) else {}),
        maps=None if stack.maps is None else scan.maps_to_save(stack.maps),
        kspace=None if kspace is None else scan.kspace_to_save(kspace),
    )
    if not error:
        return result
    again = partial(at_output_size, recipe=_quiet(recipe), combining=Combining(combining.combine))
    return error_map.of_scan(result, read, lambda acquisition: again(acquisition).image, recipe.progress)


def _reconstruct_picture(data: Measurements, recipe: Recipe, combining: Combining, error: bool) -> Reconstruction:
    if combining not in (Combining(), Combining("rss")):
        raise InputError(
            "these are measurements of a picture, which has no coils. Leave out --combine, --save-maps and "
            "--save-kspace."
        )
    stack, solved, used = recover_picture(data, recipe)
    result = replace(_reconstruction(data, stack, [solved], used), picture=data.picture, requested=recipe.solver.name)
    if not error:
        return result
    return error_map.of_picture(result, data, lambda part: recover_picture(part, _quiet(recipe))[0], recipe.progress)


def _quiet(recipe: Recipe) -> Recipe:
    return replace(recipe, callback=None, progress=False)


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
