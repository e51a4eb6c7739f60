"""The step before calibration: what is wrong with the samples is mended if that is certain, and else warned of.

A correction takes an `Acquisition` and returns one, with a note of what it did. It returns a clean scan as it is. To
add one, write it in a file of this folder, and give it a line in `CORRECTIONS`.
"""

from collections.abc import Callable
from dataclasses import replace

from cs_imaging import remarks
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.corrections import (
    averages,
    clipping,
    coil_noise,
    damage,
    delays,
    gaps,
    ghost,
    interference,
    motion,
    spikes,
    strays,
)

# The order matters. Clipping and averages need untouched samples, and interference would pass for noise or a ghost.
CORRECTIONS: tuple[Callable[[Acquisition], Acquisition], ...] = (
    gaps.without_round_off,
    gaps.without_blank_contrasts,
    gaps.without_blank_readouts,
    damage.warn_of_damage,
    clipping.without_clipping,
    averages.with_averages_aligned,
    interference.without_interference,
    clipping.without_blurred_clipping,
    spikes.without_spikes,
    coil_noise.with_bad_coils_weighted,
    ghost.without_ghost,
    strays.without_strays,
    motion.without_motion,
    delays.without_delays,
)


def correct(acquisition: Acquisition) -> Acquisition:
    """Apply each correction in turn. They run once: not again on a plane, or on a part of the samples."""
    if not acquisition.needs_correction:
        return acquisition
    with remarks.collected() as said:
        for correction in CORRECTIONS:
            acquisition = correction(acquisition)
    remarks.note(*said.notes)
    remarks.warn(*said.warnings)
    return replace(acquisition, needs_correction=False, is_damaged=bool(said.warnings))
