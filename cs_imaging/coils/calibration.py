"""The autocalibration signal (ACS), and the coil maps that follow from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cs_imaging._arrays import Array, Shape, norm
from cs_imaging.coils import subspace
from cs_imaging.coils.espirit import espirit
from cs_imaging.operators.partial import fft

# The side of ESPIRiT's kernel, in 2-D and in 3-D. Wider follows faster changes of the maps, and needs more ACS lines.
_KERNEL = {2: 5, 3: 4}
# The side for a 2-D reference scan that fills most of the ACS region. It outlines the object more sharply.
_REFERENCE_KERNEL = 7
_MIN_REFERENCE_COVERAGE = 0.8
# The side of the ACS region, in 2-D and in 3-D. Larger averages more noise, and takes longer.
_ACS_SIZE = {2: 24, 3: 16}
# The kernel must fit into the ACS at this many positions along each axis. Otherwise the gaps are completed first.
_MIN_KERNEL_POSITIONS = 8
# Further contrasts add time, and little else.
_MAX_CONTRASTS = 4
# Frames can be calibrated from their average if ‖frames − average‖/‖frames‖ is at most this.
_MAX_TEMPORAL_CHANGE = 0.15
# Every regular step of up to 16 lines is a multiple of one of these.
_PRIME_STEPS = (2, 3, 5, 7, 11, 13)


def to_kspace(images: Array, dimensions: int, inverse: bool = False) -> Array:
    """The centred orthonormal FFT along the last `dimensions` axes."""
    return fft(images, tuple(range(images.ndim - dimensions, images.ndim)), inverse, centred=True)


def centre_of(array: Array, dimensions: int) -> Array:
    """The ACS region of centred k-space, along the last `dimensions` axes."""
    half = _ACS_SIZE[dimensions] // 2
    middles = [slice(max(n // 2 - half, 0), n // 2 + half) for n in array.shape[-dimensions:]]
    return array[(*[slice(None)] * (array.ndim - dimensions), *middles)]


@dataclass(frozen=True, eq=False)
class Calibration:
    """The ACS region of k-space.

    Attributes:
        centre: (contrast, coil, …), with zeros where nothing was sampled.
        mask: (contrast, …), what was sampled.
        separate: It is a reference scan of its own. The image's samples may then lack the centre, and can be unfolded
            only if it is known where there is no object, so the maps are cropped.
    """

    centre: Array
    mask: Array
    separate: bool = False

    @cached_property
    def is_sufficient(self) -> bool:
        """Whether enough of it is fully sampled for maps that need no refinement."""
        whole = subspace.whole_windows(self.mask, self._kernel)
        needed = np.minimum(whole.shape[1:], _MIN_KERNEL_POSITIONS)
        places = [len(np.unique(positions)) for positions in np.nonzero(whole)[1:]]
        return self.centre.shape[1] == 1 or bool(all(places >= needed) and whole.sum() >= needed.prod())

    @cached_property
    def is_steady(self) -> bool:
        """Whether the contrasts agree wherever they sample the same position, as the frames of a cine do."""
        average = self.time_average()
        return norm((self.centre - average.centre) * self.mask[:, None]) <= _MAX_TEMPORAL_CHANGE * norm(self.centre)

    @property
    def is_ambiguous(self) -> bool:
        """Whether the samples lie on a coarser lattice. Nothing then tells the object from its aliased copies."""
        positions = np.argwhere(np.squeeze(self.mask.any(0)))
        for step in _PRIME_STEPS:
            directions: Array = np.array(list(np.ndindex((step,) * positions.shape[1]))[1:])
            if ((positions - positions[0]) @ directions.T % step == 0).all(0).any():
                return True
        return False

    def maps(self, grid: Shape) -> Array:
        """(set, coil, *grid): orthogonal sets of norm at most 1 at each pixel, in the phase of the first coil.

        The ACS must be sufficient.
        """
        if self.centre.shape[1] == 1 or not self.centre.any():
            return np.full((1, self.centre.shape[1], *grid), self.centre.shape[1] ** -0.5, np.complex64)
        strongest = np.argsort([-norm(contrast) for contrast in self.centre], kind="stable")[:_MAX_CONTRASTS]
        centre, mask = (self.centre[strongest] / norm(self.centre)).astype(np.complex64), self.mask[strongest]
        rows = subspace.windows(centre, self._kernel)[subspace.whole_windows(mask, self._kernel)]
        projector = subspace.signal_projector(rows.reshape(len(rows), -1))
        return espirit(projector, centre[0], self._kernel, grid, crop=self.separate)

    @property
    def _kernel(self) -> Shape:
        side = _KERNEL[self.mask.ndim - 1]
        if self.separate and self.mask.ndim == 3 and self.mask.mean() > _MIN_REFERENCE_COVERAGE:
            side = _REFERENCE_KERNEL
        return tuple(min(side, (n + 1) // 2) for n in self.mask.shape[1:])

    def time_average(self) -> Calibration:
        """The mean over the frames that sample each position. Interleaved frames fill the ACS together."""
        counts = self.mask.sum(0, keepdims=True)
        return Calibration(self.centre.sum(0, keepdims=True) / np.maximum(counts, 1), counts > 0)
