"""The step before calibration: what is wrong with the samples is mended if that is certain, and else warned of.

A correction takes an `Acquisition` and returns one, with a note of what it did. It returns a clean scan as it is. To
add one, write it in a file of this folder, and give it a line in `CORRECTIONS`.
"""

from collections.abc import Callable
from dataclasses import replace

from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.corrections import damage, delays, gaps, ghost, spikes

CORRECTIONS: tuple[Callable[[Acquisition], Acquisition], ...] = (
    gaps.without_round_off,
    gaps.without_blank_contrasts,
    gaps.without_blank_readouts,
    ghost.without_ghost,
    damage.warn_of_damage,
    spikes.without_spikes,
    delays.without_delays,
)


def correct(acquisition: Acquisition) -> Acquisition:
    """Apply each correction in turn. They run once: not again on a plane, or on a part of the samples."""
    if not acquisition.needs_correction:
        return acquisition
    for correction in CORRECTIONS:
        acquisition = correction(acquisition)
    return replace(acquisition, needs_correction=False)
