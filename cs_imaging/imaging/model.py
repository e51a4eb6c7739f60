"""The model of an acquisition: its coil maps, its operator and the axes of its image."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.coils import Calibration, VirtualCoils, centre_of, mix, orthonormal
from cs_imaging.imaging.acquisitions import Acquisition
from cs_imaging.imaging.combining import coil_images
from cs_imaging.imaging.recipe import Recipe
from cs_imaging.operators import PartialFourier
from cs_imaging.operators.sense import Sense
from cs_imaging.problem import Problem
from cs_imaging.solvers.auto import Auto

_FEW_LINES = (
    "The centre of k-space has few calibration lines or none, so the coil maps were estimated along with the image."
)
_AMBIGUOUS = "There are no calibration lines, and the sampling is regular, so aliasing remains. Give --maps."
_FOLDED = "The object seems to fold over, so two sets of coil maps were used."


def model(acquisition: Acquisition, coils: VirtualCoils, predicts: bool = True) -> tuple[Problem, Sense]:
    """The problem, in whitened virtual coils, and its map from images (set, contrast, *grid) to samples.

    Unless it `predicts` what was not sampled, rough maps will do.
    """
    sampling, samples = acquisition.sampling, mix(coils.whitening, acquisition.samples)
    if acquisition.maps is not None:
        sense = Sense(sampling, orthonormal(mix(coils.whitening, acquisition.maps, 1)), sets=True)
        remarks.note("The coil maps were normalised.")
    else:
        calibration = replace(acquisition.calibration, centre=mix(coils.whitening, acquisition.calibration.centre, 1))
        sense = Sense(sampling, calibration.maps(acquisition.grid), sets=True)
        if predicts and not calibration.is_sufficient:
            remarks.note(_AMBIGUOUS if calibration.is_ambiguous else _FEW_LINES)
            sense = _recalibrated(sense, samples)
        if predicts and len(sense.maps) > 1:
            remarks.note(_FOLDED)
    return Problem(sense, samples, axes=_axes(sense, acquisition.frames)), sense


def _axes(sense: Sense, frames: int | None = None) -> tuple[str, ...]:
    _, contrasts, *grid = sense.in_shape
    return ("set", "time" if frames == contrasts else "contrast", *("z", "y", "x")[-len(grid) :])


def _recalibrated(sense: Sense, samples: Array) -> Sense:
    """New maps, from a centre filled in by a quick reconstruction with the old. A second round adds nothing."""
    x = Recipe(solver=Auto(effort="fast")).solve(Problem(sense, samples, axes=_axes(sense))).x
    shape = sense.sampling.in_shape
    everywhere = PartialFourier(np.ones(shape, bool), range(1, len(shape)))
    spectra = (everywhere.forward(image).reshape(shape) for image in coil_images(sense, x, samples))
    centre = np.stack([centre_of(spectrum, len(shape) - 1) for spectrum in spectra], axis=1)
    return Sense(sense.sampling, Calibration(centre, np.ones_like(centre[:, 0], bool)).maps(shape[1:]), sets=True)
