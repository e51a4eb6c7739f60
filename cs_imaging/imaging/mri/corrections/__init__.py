"""The step before reconstruction: what is odd about the samples is mended if that is certain, and else warned of."""

from cs_imaging.data import Scan, Slab
from cs_imaging.imaging.mri.corrections import damage, delays, gaps, spikes

__all__ = ["corrected"]


def corrected(slab: Slab, scan: Scan) -> Slab:
    """One of the scan's slabs, mended. Each mend leaves a note, and the slab itself is not changed."""
    slab = gaps.with_gaps_found(slab, scan)
    damage.warn_of_damage(slab)
    slab = spikes.without_spikes(slab, scan.grid)
    return delays.without_delays(slab, scan.grid) if scan.delay_correction else slab
