"""The model of an acquisition: its coil maps, its operator and the axes of its image."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, norm, squared_modulus
from cs_imaging.coils import Calibration, VirtualCoils, centre_of, mix, orthonormal
from cs_imaging.imaging.mri.acquisitions import Acquisition
from cs_imaging.imaging.mri.combining import coil_images
from cs_imaging.methods.auto import Auto
from cs_imaging.methods.recipe import Recipe
from cs_imaging.operators import PartialFourier, Sense, Subspace
from cs_imaging.operators.elementary import Reshape
from cs_imaging.problem import Problem

_FEW_LINES = (
    "The centre of k-space has few calibration lines or none, so the coil maps were estimated along with the image."
)
_AMBIGUOUS = (
    "There are no calibration lines, and the sampling is regular, so aliasing remains. Give --calibration or --maps."
)
_FOLDED = "The object seems to fold over, so two sets of coil maps were used."
# The maps of a series whose contrast changes are estimated again this often.
_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class Model:
    """An acquisition in whitened virtual coils.

    Attributes:
        acquisition: What was measured.
        samples: Its samples in those coils.
        maps: (set, coil, *grid).
    """

    acquisition: Acquisition
    samples: Array
    maps: Array

    @classmethod
    def of(cls, acquisition: Acquisition, coils: VirtualCoils, predicts: bool = True) -> Model:
        """Unless it `predicts` what was not sampled, rough maps will do."""
        samples = mix(coils.whitening, acquisition.samples)
        if acquisition.maps is not None:
            remarks.note("The coil maps were normalised.")
            return cls(acquisition, samples, orthonormal(mix(coils.whitening, acquisition.maps, 1)))
        calibration = replace(acquisition.calibration, centre=mix(coils.whitening, acquisition.calibration.centre, 1))
        model = cls(acquisition, samples, calibration.maps(acquisition.grid))
        if predicts and not calibration.is_sufficient:
            model = model._recalibrated(calibration)
        if predicts and len(model.maps) > 1:
            remarks.note(_FOLDED)
        return model

    @property
    def sense(self) -> Sense:
        """From images (set, contrast, *grid) to the samples."""
        return Sense(self.acquisition.sampling, self.maps, sets=True)

    def problem(self, noise: float | None = None) -> Problem:
        """Its unknown is the images, or with a basis their coefficients."""
        sampling, frames, basis = self.acquisition.sampling, self.acquisition.frames, self.acquisition.basis
        contrasts, *grid = sampling.in_shape
        space = ("z", "y", "x")[-len(grid) :]
        if basis is not None:
            A = Sense(sampling @ Subspace(basis, grid), self.maps, sets=True)
            return Problem(A, self.samples, noise=noise, axes=("set", "contrast", *space))
        if frames in (None, 1, contrasts):
            axes = ("set", "time" if frames == contrasts > 1 else "contrast", *space)
            return Problem(self.sense, self.samples, noise=noise, axes=axes)
        assert frames is not None
        split = Reshape((len(self.maps), frames, contrasts // frames, *grid), self.sense.in_shape)
        return Problem(self.sense @ split, self.samples, noise=noise, axes=("set", "time", "contrast", *space))

    def images(self, x: Array) -> Array:
        """A solution of the problem, as (set, contrast, *grid)."""
        basis = self.acquisition.basis
        return x.reshape(self.sense.in_shape) if basis is None else mix(basis, x, 1)

    def _recalibrated(self, calibration: Calibration) -> Model:
        """With maps from a centre that a quick reconstruction with the old ones fills in."""
        if len(calibration.centre) > 1 and calibration.merged().is_sufficient:
            model = self
            for _ in range(0 if calibration.is_steady else _ROUNDS):
                model = replace(model, maps=model.maps[:1])  # The mean of a changing contrast seems to fold over.
                model = replace(model, maps=model._steadied(calibration).maps(self.acquisition.grid))
            return model
        if calibration.is_ambiguous:
            remarks.warn(_AMBIGUOUS)
        else:
            remarks.note(_FEW_LINES)
        centre = np.stack([_centre(image) for image in coil_images(self.sense, self._quick(), self.samples)], axis=1)
        return replace(self, maps=Calibration(centre, np.ones_like(centre[:, 0], bool)).maps(self.acquisition.grid))

    def _steadied(self, calibration: Calibration) -> Calibration:
        """The series' strongest component, from all frames' samples, once the predicted change is taken off them."""
        x, sense = self._quick(), self.sense
        rows = x[0].reshape(x.shape[1], -1) / (norm(x) or 1)
        curve = np.linalg.eigh(rows @ rows.conj().T)[1][:, -1]
        predicted = np.stack([_centre(sense.view(x, coil)) for coil in range(sense.detector_count)], axis=1)
        missed = (calibration.centre - predicted) * calibration.mask[:, None]
        seen = np.tensordot(squared_modulus(curve), calibration.mask, 1)
        centre = np.tensordot(curve.conj(), predicted + missed / np.maximum(seen, 1 / len(curve)), 1)[None]
        return Calibration(centre, np.ones_like(centre[:, 0], bool))

    def _quick(self) -> Array:
        return self.images(Recipe(solver=Auto(effort="fast")).solve(self.problem()).x)


def _centre(images: Array) -> Array:
    """The centre of the k-space of (contrast, *grid)."""
    everywhere = PartialFourier(np.ones(images.shape, bool), range(1, images.ndim))
    return centre_of(everywhere.forward(images).reshape(images.shape), images.ndim - 1)
