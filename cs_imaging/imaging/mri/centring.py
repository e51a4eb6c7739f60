"""K-space whose peak is off centre is that of the same image with a ramp in its phase."""

from dataclasses import replace
from functools import reduce

import numpy as np

from cs_imaging._arrays import Array, norm, squared_modulus
from cs_imaging.coils import centre_of
from cs_imaging.data import Slab

# A peak has at least this many times the mean energy of the centre. Noise alone never does.
_CLEAR_PEAK = 12


def on_peak(slab: Slab) -> tuple[Slab, Array | None]:
    """A Cartesian slice with its peak moved to the centre, and the ramp that restores its image's phase, if it moved.

    Calibration then looks where the signal is, and the image's phase is smooth.
    """
    if slab.mask is None or slab.mask.ndim != 3 or slab.mask.all():
        return slab, None
    centre = centre_of(slab.samples, 2)
    energy = squared_modulus(centre / (norm(centre) or 1)).sum((0, 1))
    shift = np.array(energy.shape) // 2 - np.unravel_index(energy.argmax(), energy.shape)
    if not shift.any() or energy.max() < _CLEAR_PEAK * energy.mean():
        return slab, None
    samples, mask = (np.roll(array, shift, (-2, -1)) for array in (slab.samples, slab.mask))
    calibration = None if slab.calibration is None else np.roll(slab.calibration, shift, (-2, -1))
    turns = (step * (np.arange(n) - n // 2) / n for step, n in zip(shift, mask.shape[1:], strict=True))
    ramp = reduce(np.multiply.outer, [np.exp(-2j * np.pi * along).astype(samples.dtype) for along in turns])
    return replace(slab, samples=samples, mask=mask, calibration=calibration), ramp
