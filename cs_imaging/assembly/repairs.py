"""What the user adds for the corrections: a noise scan, and the shot of each line."""

from dataclasses import replace

import numpy as np

from cs_imaging._arrays import require_finite
from cs_imaging.assembly.raw.noise import trusted
from cs_imaging.data import Scan
from cs_imaging.data.stored import Stored
from cs_imaging.errors import InputError, shape_text


def with_noise_scan(scan: Scan, stored: Stored) -> Scan:
    """From (coil, sample), or any other order in which only the coils' axis has their number."""
    if scan.coils > 1 and (scan.coils not in stored.shape or stored.size < 2 * scan.coils):
        raise InputError(
            f"the noise scan {stored.name} is {shape_text(stored.shape)}, and the scan has {scan.coils} coils. "
            "Give it as (coil, sample)."
        )
    values = stored.read()
    require_finite(values, f"the noise scan {stored.name}")
    if not values.any():
        raise InputError(f"the noise scan {stored.name} is zero throughout. Leave out --noise-scan.")
    axis = stored.shape.index(scan.coils) if scan.coils > 1 else 0
    noise = np.moveaxis(np.atleast_1d(values), axis, 0).reshape(scan.coils, -1).astype(complex)
    return replace(scan, noise_covariance=trusted(noise @ noise.conj().T, noise.shape[1]) / noise.shape[1])


def with_shots(scan: Scan, stored: Stored) -> Scan:
    """From a whole number for each phase-encoding line."""
    if not scan.cartesian or len(scan.grid) != 2:
        raise InputError("--shots applies to 2-D Cartesian scans, which this is not. Leave it out.")
    shots, lines = stored.read().squeeze(), scan.grid[-3 - scan.readout]
    if shots.shape != (lines,):
        raise InputError(
            f"the shots {stored.name} are {shape_text(stored.shape)}, and the scan has {lines} phase-encoding lines "
            f"along {'yx'[-3 - scan.readout]}. Give a whole number for each, sampled or not."
        )
    if not np.isfinite(shots).all() or (shots != np.rint(shots.real)).any():
        raise InputError(f"the shots {stored.name} are not all whole numbers. Give each line the number of its shot.")
    return replace(scan, shots=np.unique(shots.real, return_inverse=True)[1])
