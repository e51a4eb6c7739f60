"""The samples that an image predicts through the scan's coil maps, whichever program made the image.

That gives a score with no truth, on samples that were held out. It also gives another program's image the last step
of our own methods, in which the measured samples are put back.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, middle, norm
from cs_imaging.comparison.truths import with_smooth_phase_of
from cs_imaging.data import Measurements, Scan, arrange
from cs_imaging.errors import InputError
from cs_imaging.holdout import split_samples
from cs_imaging.imaging import reconstruct
from cs_imaging.imaging.cameras.sensing import sensing_operator
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.encoding import coil_images
from cs_imaging.imaging.mri.volumes import resized
from cs_imaging.operators import PartialFourier, Sense

# Rounds in which an image's phase is fitted to the samples. With ten, BART's magnitude scores within 0.1 dB of its
# complex image.
_PHASE_ITERATIONS = 10


class SliceModel:
    """One slice's SENSE model, on the scan's own grid and in its own coils. Images are (contrast, *grid)."""

    def __init__(self, acquisition: Acquisition, maps: Array) -> None:
        self.maps, self._acquisition = maps, acquisition
        self._A, self._y = Sense(acquisition.sampling, maps[0], sets=False), acquisition.measurements

    def misfit(self, image: Array) -> float:
        """‖Ax − y‖, without the density compensation of a trajectory."""
        weights = self._A.sample_weights
        return norm((self._A(image) - self._y) / (1 if weights is None else np.sqrt(weights)))

    def data_consistency_step(self, image: Array) -> Array:
        """The coils' root sum of squares after our own last step, with the phase of their sum through the maps."""
        coils = np.stack(list(coil_images(self._acquisition, self._y, self.maps[:1], image[None])))
        return np.linalg.norm(coils, axis=0) * np.exp(1j * np.angle((self.maps[0][:, None].conj() * coils).sum(0)))

    def scaled(self, image: Array) -> Array:
        """The image times the complex factor that fits the samples best, since programs normalise differently."""
        image = image / (np.abs(image).max() or 1)
        predicted = self._A(image).astype(complex)
        return image * complex(np.vdot(predicted, self._y) / (np.vdot(predicted, predicted) or 1))

    def rephased(self, image: Array) -> Array:
        """With the phase that fits the samples: other maps leave another smooth phase, and a magnitude has none."""
        estimate = np.zeros_like(image)
        for _ in range(_PHASE_ITERATIONS):
            consistent = self.data_consistency_step(estimate)
            if np.iscomplexobj(image):
                estimate = self.scaled(with_smooth_phase_of(consistent, image))
            else:
                estimate = self.scaled(np.abs(image) * np.exp(1j * np.angle(consistent)))
        return estimate


def slice_models(scan: Scan) -> list[SliceModel]:
    """With the coil maps that our own methods get."""
    models = []
    for index, slab in enumerate(scan.slabs):
        with remarks.collected():
            alone = replace(scan, slabs=[slab], interpolated=None, matrix=None)
            found = reconstruct(alone, "zero-filled", keep_maps=True, combine="rss").maps
        assert found is not None
        maps = arrange(found.image, found.axes, ("set", "coil", *"zyx"[-len(scan.grid) :]))
        models.append(SliceModel(Acquisition.of(scan, index), maps))
    return models


def with_samples_back(image: Array, scan: Scan, models: list[SliceModel]) -> Iterable[Array]:
    """The coils' root sum of squares after the last step: with the image's own phase, and with a fitted one.

    The images are (slice, contrast, z, y, x).
    """
    parts = [_on_grid(part, scan) for part in image]
    for fit in SliceModel.scaled, SliceModel.rephased:
        slices = (model.data_consistency_step(fit(model, part)) for model, part in zip(models, parts, strict=True))
        yield np.stack([np.abs(resized(each, scan)) for each in slices]).reshape(image.shape)


def holding_out(data: Scan | Measurements) -> tuple[Scan | Measurements, Callable[[Array, bool], float]]:
    """What the methods are given, and `error(image, is_ours)`: ‖Ax − y‖ / ‖y‖ on the samples that they are not."""
    if isinstance(data, Scan):
        return _holding_out_of_scan(data)
    parts = split_samples(data)
    if parts.held_out.values.size == 0:
        raise InputError("there are too few measurements to hold any out. Give a --truth.")
    A, y = sensing_operator(parts.held_out), parts.held_out.values
    return parts.fitted, lambda image, _: norm(A(image.reshape(A.in_shape)) - y) / (norm(y) or 1)


def _holding_out_of_scan(scan: Scan) -> tuple[Scan, Callable[[Array, bool], float]]:
    """Our methods all get the same coil maps, and the same maps predict what was held out."""
    parts = split_samples(replace(scan, interpolated=None, matrix=None, noise_covariance=None))
    size = math.hypot(*(norm(slab.samples) for slab in parts.held_out.slabs))
    if size == 0:
        raise InputError("no sample outside the centre of k-space is left to hold out. Give a --truth.")
    fitted = slice_models(parts.fitted)
    held_out = [SliceModel(Acquisition.of(parts.held_out, index), seen.maps) for index, seen in enumerate(fitted)]

    def error(image: Array, is_ours: bool) -> float:
        errors = []
        for part, seen, unseen in zip(image.reshape(*image.shape[:2], *scan.grid), fitted, held_out, strict=True):
            candidates = [part] if is_ours else [seen.scaled(part), seen.rephased(part)]
            errors.append(min(map(unseen.misfit, candidates)))
        return math.hypot(*errors) / size

    slabs = [replace(slab, maps=model.maps) for slab, model in zip(parts.fitted.slabs, fitted, strict=True)]
    return replace(parts.fitted, slabs=slabs), error


def _on_grid(part: Array, scan: Scan) -> Array:
    """One slice of the output as (contrast, *grid), with the output's cropping and interpolation undone."""
    whole = np.zeros((len(part), *(scan.interpolated or scan.grid)), part.dtype)
    whole[:, *middle(whole.shape[1:], scan.image_grid)] = part.reshape(len(part), *scan.image_grid)
    if not scan.interpolated:
        return whole
    axes, measured = range(1, whole.ndim), np.zeros(whole.shape, bool)
    measured[:, *middle(scan.interpolated, scan.grid)] = True
    kspace = PartialFourier(measured, axes)(whole)
    return PartialFourier(np.ones((len(part), *scan.grid), bool), axes).adjoint(kspace)
