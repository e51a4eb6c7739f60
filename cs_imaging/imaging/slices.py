"""One acquisition: from its samples to a `Problem`, and from the solution to an image."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cs_imaging._arrays import Array, norm, real_type, squared_modulus
from cs_imaging.coils import Calibration, VirtualCoils, centre_of, mix, orthonormal
from cs_imaging.imaging.acquisitions import Acquisition
from cs_imaging.imaging.recipe import Recipe
from cs_imaging.operators import PartialFourier
from cs_imaging.operators.sense import Sense
from cs_imaging.problem import Problem
from cs_imaging.solvers import Result
from cs_imaging.solvers.auto import Auto
from cs_imaging.solvers.baselines.zero_filled import ZeroFilled

_FEW_LINES = (
    "The centre of k-space has few calibration lines or none, so the coil maps were estimated along with the image."
)
_AMBIGUOUS = "There are no calibration lines, and the sampling is regular, so aliasing remains. Give --maps."
_FOLDED = "The object seems to fold over, so two sets of coil maps were used."
_FULLY_SAMPLED = "Every position is sampled, so there was nothing to recover: the coils were only combined."


def recover(acquisition: Acquisition, coils: VirtualCoils, recipe: Recipe) -> tuple[Result, list[str]]:
    """The result, whose `x` is the image as (contrast, *grid), and notes."""
    sampling, notes = acquisition.sampling, []
    samples = mix(coils.whitening, acquisition.samples)
    if sampling.is_isometry:
        recipe = replace(recipe, solver=ZeroFilled())
        notes.append(_FULLY_SAMPLED)
    predicts = not isinstance(recipe.solver, ZeroFilled)

    if acquisition.maps is not None:
        sense = Sense(sampling, orthonormal(mix(coils.whitening, acquisition.maps, 1)))
        notes.append("The coil maps were normalised.")
    else:
        calibration = replace(acquisition.calibration, centre=mix(coils.whitening, acquisition.calibration.centre, 1))
        sense = Sense(sampling, calibration.maps(acquisition.grid))
        if predicts and not calibration.is_sufficient:
            notes.append(_AMBIGUOUS if calibration.is_ambiguous else _FEW_LINES)
            sense = _recalibrated(sense, samples)
        if predicts and len(sense.maps) > 1:
            notes.append(_FOLDED)

    result = recipe.solve(Problem(sense, samples))
    seen = Sense(sampling, mix(coils.colouring, sense.maps, 1))
    image = _combined(seen, result.x if predicts else None, mix(coils.rotation, acquisition.samples))
    return replace(result, x=image), notes


def _coil_images(sense: Sense, x: Array | None, samples: Array) -> Iterator[Array]:
    """Each coil's measured samples, with the gaps filled from `x`. Coils beyond the maps are filled with zeros."""
    for coil, measured in enumerate(samples):
        if x is None or coil >= sense.out_shape[0]:
            yield sense.sampling.adjoint(measured)
        else:
            view = sense.view(x, coil)
            yield view + sense.sampling.adjoint(measured - sense.sampling.forward(view))


def _combined(sense: Sense, x: Array | None, samples: Array) -> Array:
    """The root sum of squares of the coils' images, with the phase of their sum through the maps."""
    scale = norm(samples) or 1.0  # so that no square leaves the range of single precision
    energy = np.zeros(sense.sampling.in_shape, real_type(samples.dtype))
    through_maps = np.zeros(sense.sampling.in_shape, samples.dtype)
    for coil, image in enumerate(_coil_images(sense, None if x is None else x / scale, samples / scale)):
        energy += squared_modulus(image)
        if coil < sense.out_shape[0]:
            through_maps += sense.maps[0, coil].conj() * image
    size = np.abs(through_maps)
    phase = np.divide(through_maps, size, out=np.ones_like(through_maps), where=size > 1e-30)
    return phase * (np.sqrt(energy) * scale)


def _recalibrated(sense: Sense, samples: Array) -> Sense:
    """New maps, from a centre filled in by a quick reconstruction with the old. A second round adds nothing."""
    x = Recipe(solver=Auto(effort="fast")).solve(Problem(sense, samples)).x
    shape = sense.sampling.in_shape
    everywhere = PartialFourier(np.ones(shape, bool), range(1, len(shape)))
    spectra = (everywhere.forward(image).reshape(shape) for image in _coil_images(sense, x, samples))
    centre = np.stack([centre_of(spectrum, len(shape) - 1) for spectrum in spectra], axis=1)
    return Sense(sense.sampling, Calibration(centre, np.ones_like(centre[:, 0], bool)).maps(shape[1:]))
