"""The coils of an acquisition: whitening, compression and maps."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import middle
from cs_imaging.coils import Calibration, VirtualCoils, centre_of, mix, orthonormal
from cs_imaging.imaging.mri import nlinv, trajectories
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.encoding import Coils

# The gaps in the ACS of a single Cartesian slice are filled from a centre of this side, which has more lines.
_WIDER_CENTRE = 32


def calibrate(acquisition: Acquisition, predicts: bool = True) -> Coils:
    """The user's maps, or ESPIRiT's. An ACS that has gaps is completed first.

    Unless the method `predicts` samples, the maps only combine the coils, and are not remarked on.
    """
    virtual = acquisition.shared_coils or _virtual_coils(acquisition)
    if acquisition.maps is not None:
        remarks.note("The coil maps were normalised.")
        return Coils(virtual, orthonormal(mix(virtual.whitening, acquisition.maps, 1)))
    acs = acquisition.acs
    has_gaps = acs.centre.any() and not acs.is_sufficient
    acs = _widened(acquisition) if has_gaps else acs
    acs = replace(acs, centre=mix(virtual.whitening, acs.centre, 1))
    maps = (_completed(acs, acquisition, virtual) if has_gaps else acs).maps(acquisition.grid)
    if predicts and has_gaps:
        _remark_on_gaps(acs)
    if predicts and len(maps) > 1 and not acquisition.is_damaged:
        remarks.note("The object seems to fold over, so two sets of coil maps were used.")
    return Coils(virtual, maps)


def _virtual_coils(acquisition: Acquisition) -> VirtualCoils:
    # The samples show the SNR, unless a reference scan has another scale or a trajectory crowds them in the centre.
    shows_snr = acquisition.mask is not None and not acquisition.has_reference_scan
    samples = acquisition.measurements if shows_snr else None
    pixels = math.prod(acquisition.sampling.in_shape)
    return VirtualCoils.of(acquisition.acs.centre, acquisition.noise_covariance, samples, pixels)


def _widened(acquisition: Acquisition) -> Calibration:
    acs, grid = acquisition.acs, acquisition.grid
    if acquisition.mask is None or len(grid) != 2 or len(acs.centre) > 1 or acs.separate:
        return acs
    region = middle(grid, tuple(min(n, _WIDER_CENTRE) for n in grid))
    return Calibration(acquisition.samples[:, :, *region], acquisition.mask[:, *region])


def _completed(acs: Calibration, acquisition: Acquisition, virtual: VirtualCoils) -> Calibration:
    """The gaps of an ambiguous ACS keep their zeros, so that the aliasing stays plain to see."""
    if acs.is_ambiguous:
        whole = acs.centre
    elif acquisition.mask is not None or acs.separate:
        whole = nlinv.completed(acs)
    else:
        images, nufft = trajectories.coarse_images(*acquisition.all_points, acquisition.grid, acquisition.cache)
        whole = nlinv.completed_on_trajectory(mix(virtual.whitening, images), nufft)
    centre = centre_of(whole, acs.mask.ndim - 1)
    return Calibration(centre, np.ones_like(centre[:, 0], bool))


def _remark_on_gaps(acs: Calibration) -> None:
    if acs.is_ambiguous:
        remarks.warn(
            "There are no calibration lines, and the sampling is regular, so aliasing remains. "
            "Give --calibration or --maps."
        )
    elif not acs.time_average().is_sufficient:
        remarks.note(
            "The centre of k-space has few calibration lines or none, so the coil maps were estimated along with the "
            "image."
        )
