"""The coils of an acquisition: whitening, compression and maps."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, norm, squared_modulus
from cs_imaging.coils import Calibration, VirtualCoils, centre_of, mix, orthonormal, to_kspace
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.encoding import Coils, coil_images, decode, encode, through_map
from cs_imaging.problem import Problem

# How often the maps of a series whose contrast changes are estimated again.
_SERIES_ROUNDS = 2

# Solves a problem roughly and fast.
Preview = Callable[[Problem], Array]


def calibrate(acquisition: Acquisition, preview: Preview | None = None) -> Coils:
    """The user's maps, or ESPIRiT's. Where the ACS has gaps, a `preview` of the image fills them for a second estimate.

    A method that predicts no sample needs only rough maps, and so no preview.
    """
    virtual = acquisition.shared_coils or _virtual_coils(acquisition)
    if acquisition.maps is not None:
        remarks.note("The coil maps were normalised.")
        return Coils(virtual, orthonormal(mix(virtual.whitening, acquisition.maps, 1)))
    acs = replace(acquisition.acs, centre=mix(virtual.whitening, acquisition.acs.centre, 1))
    coils = Coils(virtual, acs.maps(acquisition.grid))
    if preview is None:
        return coils
    if not acs.is_sufficient:
        refine = _refined_over_time if acs.time_average().is_sufficient else _refined_from_image
        coils = refine(acquisition, acs, coils, preview)
    if len(coils.maps) > 1:
        remarks.note("The object seems to fold over, so two sets of coil maps were used.")
    return coils


def _virtual_coils(acquisition: Acquisition) -> VirtualCoils:
    # The samples show the SNR, unless a reference scan has another scale or a trajectory crowds them in the centre.
    shows_snr = acquisition.mask is not None and not acquisition.has_reference_scan
    samples = acquisition.measurements if shows_snr else None
    pixels = math.prod(acquisition.sampling.in_shape)
    return VirtualCoils.of(acquisition.acs.centre, acquisition.noise_covariance, samples, pixels)


def _refined_from_image(acquisition: Acquisition, acs: Calibration, coils: Coils, preview: Preview) -> Coils:
    """With maps from an ACS whose gaps a first reconstruction has filled."""
    if acs.is_ambiguous:
        remarks.warn(
            "There are no calibration lines, and the sampling is regular, so aliasing remains. "
            "Give --calibration or --maps."
        )
    else:
        remarks.note(
            "The centre of k-space has few calibration lines or none, so the coil maps were estimated along with the "
            "image."
        )
    problem = encode(acquisition, coils)
    filled = coil_images(acquisition, problem.y, coils.maps, decode(acquisition, preview(problem)))
    return _with_maps_from(np.stack([_centre(image) for image in filled], axis=1), coils)


def _refined_over_time(acquisition: Acquisition, acs: Calibration, coils: Coils, preview: Preview) -> Coils:
    """The frames fill the ACS together. If their contrast changes, their plain average is no image's k-space."""
    for _ in range(0 if acs.is_steady else _SERIES_ROUNDS):
        coils = replace(coils, maps=coils.maps[:1])  # The average of a changing contrast seems to fold over.
        images = decode(acquisition, preview(encode(acquisition, coils)))
        coils = _with_maps_from(_first_temporal_component(acs, images, coils.maps), coils)
    return coils


def _first_temporal_component(acs: Calibration, images: Array, maps: Array) -> Array:
    """The ACS of the series' strongest principal component: that of `images`, corrected by all frames' residuals."""
    rows = images[0].reshape(images.shape[1], -1) / (norm(images) or 1)
    curve = np.linalg.eigh(rows @ rows.conj().T)[1][:, -1]
    predicted = np.stack([_centre(through_map(images, coil_map)) for coil_map in maps.swapaxes(0, 1)], axis=1)
    residual = (acs.centre - predicted) * acs.mask[:, None]
    coverage = np.tensordot(squared_modulus(curve), acs.mask, 1)
    return np.tensordot(curve.conj(), predicted + residual / np.maximum(coverage, 1 / len(curve)), 1)[None]


def _with_maps_from(centre: Array, coils: Coils) -> Coils:
    return replace(coils, maps=Calibration(centre, np.ones_like(centre[:, 0], bool)).maps(coils.maps.shape[2:]))


def _centre(images: Array) -> Array:
    """The centre of the k-space of (contrast, *grid)."""
    return centre_of(to_kspace(images, images.ndim - 1), images.ndim - 1)
