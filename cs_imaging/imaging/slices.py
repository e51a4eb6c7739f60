"""One acquisition: model it, solve, and combine the coils."""

from __future__ import annotations

from dataclasses import replace

from cs_imaging import remarks
from cs_imaging.coils import VirtualCoils, mix
from cs_imaging.imaging.acquisitions import Acquisition
from cs_imaging.imaging.combining import combined
from cs_imaging.imaging.filling import filled
from cs_imaging.imaging.model import model
from cs_imaging.imaging.recipe import Recipe
from cs_imaging.operators import Sense
from cs_imaging.solvers import Result
from cs_imaging.solvers.baselines.grappa import Grappa
from cs_imaging.solvers.baselines.zero_filled import ZeroFilled

_FULLY_SAMPLED = "Every position is sampled, so there was nothing to recover: the coils were only combined."


def recover(acquisition: Acquisition, coils: VirtualCoils, recipe: Recipe) -> tuple[Result, list[str]]:
    """The result, whose `x` is the image as (contrast, *grid), and notes."""
    with remarks.collected() as said:
        if acquisition.sampling.is_isometry:
            recipe = Recipe(solver=ZeroFilled(), callback=recipe.callback)
            remarks.note(_FULLY_SAMPLED)
        filling = None
        if isinstance(recipe.solver, Grappa):
            acquisition, filling = filled(acquisition, recipe.solver)
            recipe = Recipe(solver=ZeroFilled(), callback=recipe.callback)
        predicts = not isinstance(recipe.solver, ZeroFilled)
        problem, sense = model(acquisition, coils, predicts)
        result = recipe.solve(problem)
        result = filling or result
    seen = Sense(acquisition.sampling, mix(coils.colouring, sense.maps, 1), sets=True)
    image = combined(seen, result.x if predicts else None, mix(coils.rotation, acquisition.samples))
    return replace(result, x=image, warnings=[*said.warnings, *result.warnings]), said.notes
