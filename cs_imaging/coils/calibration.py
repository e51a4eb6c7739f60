"""The centre of k-space, and the coil maps that follow from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cs_imaging._arrays import Array, Shape, norm
from cs_imaging.coils import subspace
from cs_imaging.coils.espirit import espirit

# The side of a k-space kernel, for a slice and for a volume. Wider follows faster changes, and needs more lines.
_KERNEL = {2: 5, 3: 4}
# A separate scan that fills this share of the centre gets a wider one, which outlines the object more sharply.
_NEARLY_WHOLE, _WIDE_KERNEL = 0.8, 7
# The side of the centre of k-space that is used. Larger averages more noise, and takes longer.
_CENTRE = {2: 24, 3: 16}
# Calibration needs this many fully sampled places of the kernel along each axis. With fewer, the gaps are filled first.
_FEWEST_PLACES = 7
# Further contrasts add time, and little else.
_MOST_CONTRASTS = 4
# Frames that differ from their mean by less than this share can be calibrated from it.
_STEADY = 0.15


def centre_of(array: Array, dimensions: int) -> Array:
    """The part of centred k-space that calibration looks at."""
    half = _CENTRE[dimensions] // 2
    middles = [slice(max(n // 2 - half, 0), n // 2 + half) for n in array.shape[-dimensions:]]
    return array[(*[slice(None)] * (array.ndim - dimensions), *middles)]


@dataclass(frozen=True, eq=False)
class Calibration:
    """The centre of k-space.

    Attributes:
        centre: (contrast, coil, …), with zeros where nothing was sampled.
        mask: (contrast, …), what was sampled.
        separate: It is a scan of its own. The image's samples may then lack the centre, and can be unfolded only
            if it is known where there is no object, so the maps are cropped.
    """

    centre: Array
    mask: Array
    separate: bool = False

    @cached_property
    def is_sufficient(self) -> bool:
        """Whether enough of it is fully sampled for maps that need no second look."""
        whole = subspace.whole_windows(self.mask, self._kernel)
        needed = np.minimum(whole.shape[1:], _FEWEST_PLACES)
        places = [len(np.unique(positions)) for positions in np.nonzero(whole)[1:]]
        return self.centre.shape[1] == 1 or bool(all(places >= needed) and whole.sum() >= needed.prod())

    @cached_property
    def is_steady(self) -> bool:
        """Whether the contrasts agree wherever they sample the same place, as the frames of a cine do."""
        merged = self.merged()
        return norm((self.centre - merged.centre) * self.mask[:, None]) <= _STEADY * norm(self.centre)

    @property
    def is_ambiguous(self) -> bool:
        """Whether no two neighbouring lines are sampled. Nothing then tells the object from its aliased copies."""
        merged = np.asarray(self.mask.any(0))
        lines = (np.moveaxis(merged, axis, 0) for axis in range(merged.ndim))
        return any(len(along) > 1 and not (along[1:] & along[:-1]).any() for along in lines)

    def maps(self, grid: Shape) -> Array:
        """(set, coil, *grid): orthogonal sets of norm at most 1 at each pixel, in the phase of the first coil."""
        if self.centre.shape[1] == 1 or not self.centre.any():
            return np.full((1, self.centre.shape[1], *grid), self.centre.shape[1] ** -0.5, np.complex64)
        if len(self.centre) > 1 and not self.is_sufficient and (merged := self.merged()).is_sufficient:
            return merged.maps(grid)
        strongest = np.argsort([-norm(contrast) for contrast in self.centre], kind="stable")[:_MOST_CONTRASTS]
        centre, mask = (self.centre[strongest] / norm(self.centre)).astype(np.complex64), self.mask[strongest]
        if not self.is_sufficient:
            centre, mask = subspace.completed(centre, mask, self._kernel), np.ones_like(mask)
        rows = subspace.windows(centre, self._kernel)[subspace.whole_windows(mask, self._kernel)]
        projector = subspace.signal_projector(rows.reshape(len(rows), -1))
        return espirit(projector, centre[0], self._kernel, grid, crop=self.separate and self.is_sufficient)

    @property
    def _kernel(self) -> Shape:
        side = _KERNEL[self.mask.ndim - 1]
        if self.separate and self.mask.ndim == 3 and self.mask.mean() > _NEARLY_WHOLE:
            side = _WIDE_KERNEL
        return tuple(min(side, (n + 1) // 2) for n in self.mask.shape[1:])

    def merged(self) -> Calibration:
        """The mean over contrasts, which fills the centre if a time series takes its lines in turn."""
        counts = self.mask.sum(0, keepdims=True)
        return Calibration(self.centre.sum(0, keepdims=True) / np.maximum(counts, 1), counts > 0)
