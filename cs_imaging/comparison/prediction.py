"""The samples that an image predicts through the scan's coil maps, whichever program made the image.

That gives a score with no truth, on samples that were held out. It also gives another program's image the last step
of our own methods, in which the measured samples are put back.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape, middle, norm
from cs_imaging.comparison.scores import with_smooth_phase_of
from cs_imaging.data import Measurements, Scan, Slab, arrange
from cs_imaging.errors import InputError
from cs_imaging.holdout import split_samples
from cs_imaging.imaging import reconstruct
from cs_imaging.imaging.cameras.sensing import sensing_operator
from cs_imaging.imaging.mri.volumes import resized
from cs_imaging.operators import NonuniformFourier, Operator, PartialFourier, PerChannel

# Rounds in which an image's phase is fitted to the samples. With ten, BART's magnitude scores within 0.1 dB of its
# complex image.
_PHASE_ITERATIONS = 10


class SliceModel:
    """One slice's SENSE model, on the scan's own grid and in its own coils. Images are (contrast, *grid)."""

    def __init__(self, slab: Slab, grid: Shape, maps: Array) -> None:
        self.maps, self._weights = maps, np.ones((), np.float32)
        self._sampling: Operator
        self._samples = slab.samples.swapaxes(0, 1)
        if slab.mask is not None:
            self._sampling = PartialFourier(slab.mask, range(1, slab.mask.ndim))
            self._samples = self._samples[:, slab.mask]
        else:
            assert slab.trajectory is not None
            transforms = [NonuniformFourier(points, grid) for points in slab.trajectory]
            self._sampling = PerChannel(transforms)
            self._weights = np.stack([each.density_weights() for each in transforms]) * self._samples.any(0)

    def residual(self, image: Array) -> Array:
        """y − Ax, as (coil, …)."""
        return self._samples - np.stack([self._sampling(coil * image) for coil in self.maps[0]])

    def data_consistency_step(self, image: Array) -> Array:
        """Each coil's measured samples, with the gaps filled from the image.

        The result is the coils' root sum of squares, with the phase of their sum through the maps.
        """
        maps = self.maps[0][:, None]
        coils = maps * image + np.stack([self._sampling.adjoint(self._weights * each) for each in self.residual(image)])
        return np.linalg.norm(coils, axis=0) * np.exp(1j * np.angle((maps.conj() * coils).sum(0)))

    def scaled(self, image: Array) -> Array:
        """The image times the complex factor that fits the samples best, since programs normalise differently."""
        image = image / (np.abs(image).max() or 1)
        predicted = self._samples - self.residual(image * (size := np.abs(self._samples).max()))
        weighted = self._weights * predicted.astype(complex)
        return image * complex(size * np.vdot(weighted, self._samples) / (np.vdot(weighted, predicted) or 1))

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
    for slab in scan.slabs:
        with remarks.collected():
            alone = replace(scan, slabs=[slab], interpolated=None, matrix=None)
            found = reconstruct(alone, "zero-filled", keep_maps=True, combine="rss").maps
        assert found is not None
        maps = arrange(found.image, found.axes, ("set", "coil", *"zyx"[-len(scan.grid) :]))
        models.append(SliceModel(slab, scan.grid, maps))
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
    held_out = [SliceModel(slab, scan.grid, seen.maps) for slab, seen in zip(parts.held_out.slabs, fitted, strict=True)]

    def error(image: Array, is_ours: bool) -> float:
        errors = []
        for part, seen, unseen in zip(image.reshape(*image.shape[:2], *scan.grid), fitted, held_out, strict=True):
            candidates = [part] if is_ours else [seen.scaled(part), seen.rephased(part)]
            errors.append(min(norm(unseen.residual(each)) for each in candidates))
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
