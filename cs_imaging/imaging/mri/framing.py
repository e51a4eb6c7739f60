"""Where the unknown lies: k-space is centred on its peak, and the field of view holds the whole object.

`combining.combine` undoes both, so the user sees neither.
"""

from dataclasses import replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, norm, squared_modulus
from cs_imaging.assembly.heuristics import find_peak
from cs_imaging.coils import centre_of
from cs_imaging.errors import shape_text
from cs_imaging.imaging.mri import checks, trajectories
from cs_imaging.imaging.mri.acquisition import Acquisition


def framed(acquisition: Acquisition) -> Acquisition:
    """A plane keeps the frame of its volume, and lines that have times keep their places."""
    if acquisition.is_plane or (acquisition.field_map is not None and acquisition.mask is not None):
        return acquisition
    if acquisition.trajectory is not None:
        return _with_whole_object(acquisition, acquisition.trajectory)
    is_recovered_in_2d = len(acquisition.grid) == 2 and not acquisition.is_fully_sampled
    return _centred_on_peak(acquisition) if is_recovered_in_2d else acquisition


def _centred_on_peak(acquisition: Acquisition) -> Acquisition:
    """A peak off centre is a phase ramp in the image. Centred, the ACS holds the signal and the phase is smooth."""
    centre = centre_of(acquisition.samples, 2)
    energy = squared_modulus(centre / (norm(centre) or 1)).sum((0, 1))
    if (peak := find_peak(energy)) is None or not (shift := np.array(energy.shape) // 2 - peak).any():
        return acquisition
    samples, mask = (np.roll(array, shift, (-2, -1)) for array in (acquisition.samples, acquisition.sampled))
    calibration = None if acquisition.calibration is None else np.roll(acquisition.calibration, shift, (-2, -1))
    return replace(acquisition, samples=samples, mask=mask, calibration=calibration, peak_shift=tuple(shift.tolist()))


def with_phase_ramp(acquisition: Acquisition, images: Array) -> Array:
    """Images with the phase that they had before k-space was centred on its peak."""
    if not any(acquisition.peak_shift):
        return images
    shifts = zip(acquisition.peak_shift, acquisition.grid, strict=True)
    ramps = (np.exp(-2j * np.pi * shift * (np.arange(n) - n // 2) / n).astype(images.dtype) for shift, n in shifts)
    return images * np.outer(*ramps)


def _with_whole_object(acquisition: Acquisition, trajectory: Array) -> Acquisition:
    """What lies outside the field of view would be fitted as streaks. Given maps or a reference scan fix the field."""
    alike = trajectories.alike_contrasts(trajectory, acquisition.samples)
    sampled = acquisition.sampled[alike]
    points, values = trajectory[alike][sampled], acquisition.samples[alike].swapaxes(0, 1)[:, sampled]
    grid, residual = trajectories.field_of_view(points, values, acquisition.grid, acquisition.cache)
    is_fixed = acquisition.maps is not None or acquisition.has_reference_scan
    if not checks.trajectory_fits(residual, values) or is_fixed or grid == acquisition.grid:
        return acquisition
    remarks.note(f"The object reaches beyond the image: all of it takes {shape_text(grid)}.")
    return replace(acquisition, grid=grid, cropped_to=acquisition.grid)
