"""One acquisition: model it, solve, and combine the coils."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.coils import VirtualCoils, mix
from cs_imaging.imaging.mri import coverage
from cs_imaging.imaging.mri.acquisitions import Acquisition
from cs_imaging.imaging.mri.coil_views import CoilViews
from cs_imaging.imaging.mri.combining import Combining, coil_images, combined, inverse_gain
from cs_imaging.imaging.mri.filling import filled
from cs_imaging.imaging.mri.model import Model
from cs_imaging.imaging.mri.validation import best_predictor
from cs_imaging.methods.recipe import Recipe
from cs_imaging.operators import Operator, Sense
from cs_imaging.solvers import Result
from cs_imaging.solvers.baselines.grappa import Grappa
from cs_imaging.solvers.baselines.zero_filled import ZeroFilled

_FULLY_SAMPLED = "Every position is sampled, so there was nothing to recover: the coils were only combined."


def recover(
    acquisition: Acquisition, coils: VirtualCoils, recipe: Recipe, combining: Combining, noise: float | None
) -> tuple[Result, CoilViews]:
    """The result, whose `x` is the image as (contrast, *grid), and what is kept of the coils."""
    with remarks.collected() as said:
        plain, filling = Recipe(solver=ZeroFilled(), callback=recipe.callback), None
        if acquisition.sampling.is_isometry:
            recipe = plain
            remarks.note(_FULLY_SAMPLED)
        elif isinstance(recipe.solver, Grappa):
            (acquisition, filling), recipe = filled(acquisition, recipe.solver), plain
        predicts = not isinstance(recipe.solver, ZeroFilled)
        if predicts:
            coverage.check_gaps(acquisition)
        model = Model.of(acquisition, coils, predicts)
        noise = _weighted_noise(noise, acquisition.sampling)
        if trials := recipe.trials:
            recipe = recipe.as_strong_as(trials[best_predictor(model, trials, noise)])
        solved = recipe.solve(model.problem(noise))
        x = model.images(solved.x) if predicts else None
        seen = Sense(acquisition.sampling, mix(coils.colouring, model.maps, 1), sets=True)
        samples = mix(coils.rotation, acquisition.samples)
        image = combined(seen, x, samples, combining.combine)
    result = filling or solved
    result = replace(result, x=image, notes=said.notes + result.notes, warnings=said.warnings + result.warnings)
    return result, _kept(seen, x, samples, coils, combining)


def _weighted_noise(noise: float | None, sampling: Operator) -> float | None:
    """Whitening keeps the noise's mean variance. A trajectory's density weights scale it."""
    if noise is None:
        return None
    weights = [np.mean(getattr(part, "weights", 1)) for part in getattr(sampling, "operators", [sampling])]
    return noise * math.sqrt(np.mean(weights))


def _kept(seen: Sense, x: Array | None, samples: Array, coils: VirtualCoils, combining: Combining) -> CoilViews:
    maps = images = None
    back = coils.rotation.conj().T
    if combining.keep_maps:
        maps = mix(back[:, : seen.detector_count], seen.maps * inverse_gain(seen.maps), 1)
    if combining.keep_kspace:
        images = mix(back, np.stack(list(coil_images(seen, x, samples)), axis=1), 1)
    return CoilViews(maps, images)
