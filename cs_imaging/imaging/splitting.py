"""A volume with a fully sampled axis is a stack of independent planes, after a transform along that axis."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.coils import Calibration, centre_of
from cs_imaging.data import Slab
from cs_imaging.imaging.acquisitions import Acquisition
from cs_imaging.operators import PartialFourier


def full_axis(slab: Slab) -> int | None:
    """The shortest axis of a volume's grid along which whole lines are sampled, if there is one."""
    mask = slab.mask
    if mask is None or mask.ndim != 4:
        return None
    full = [axis for axis in range(3) if (mask == mask.take([0], axis + 1)).all()]
    return min(full, key=lambda axis: mask.shape[axis + 1], default=None)


def planes(slab: Slab, axis: int) -> Iterator[Acquisition]:
    """The acquisition at each position along `axis`. Only the sampled lines are held a second time."""
    assert slab.mask is not None
    mask, lines = slab.mask.take(0, axis + 1), np.moveaxis(slab.samples, (1, axis + 2), (0, -1))
    samples = np.empty((lines.shape[-1], len(lines), np.count_nonzero(mask)), lines.dtype)
    for coil, kspace in enumerate(lines):
        samples[:, coil] = _to_positions(kspace[mask]).T
    separate = slab.calibration is not None and slab.calibration.any()
    source = slab.calibration[None] if slab.calibration is not None and separate else slab.samples
    centres = centre_of(np.moveaxis(source, axis + 2, 2), 2)
    known = np.asarray(centres.any((1, 2))) if separate else centre_of(mask, 2)
    centres = _to_positions(np.moveaxis(centres, 2, -1))
    sampling = PartialFourier(mask, (1, 2))
    for position, measured in enumerate(samples):
        maps = None if slab.maps is None else np.moveaxis(slab.maps, axis + 2, 0)[position]
        yield Acquisition(sampling, measured, Calibration(centres[..., position], known), maps)


def _to_positions(kspace: Array) -> Array:
    from scipy import fft

    return fft.fftshift(fft.ifft(fft.ifftshift(kspace, -1), norm="ortho", overwrite_x=True), -1)
