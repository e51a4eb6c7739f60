"""The readouts of an acquisition as a list, whether they lie on a grid or along a trajectory."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cs_imaging._arrays import Array, norm
from cs_imaging.assembly.arrays.readouts import readout_length
from cs_imaging.coils import centre_of
from cs_imaging.imaging.mri.acquisition import Acquisition


def strongest_contrast(acquisition: Acquisition) -> int:
    """By the samples at the centre of k-space, or by all those of a trajectory's first coil."""
    samples = acquisition.samples
    if len(samples) == 1:
        return 0
    strong = samples[:, 0] if acquisition.mask is None else centre_of(samples, len(acquisition.grid))
    return int(np.argmax([norm(contrast) for contrast in strong]))


@dataclass(frozen=True, eq=False)
class Lines:
    """The lines along one `axis` that hold any sample.

    Attributes:
        axis: Counted from the end.
        sampled: (contrast, *place, sample). A place is a phase-encoding position, or the number of a spoke.
        indices: (line, 1 + dimensions of a place), the contrast and the place of each line.
        offsets: (line, dimensions of a place), its frequency in 1/FOV. It is zero on a trajectory.
    """

    acquisition: Acquisition
    axis: int
    sampled: Array
    indices: Array
    offsets: Array

    @classmethod
    def of(cls, acquisition: Acquisition, axis: int | None = None) -> Lines | None:
        """Along the readout, by default. None if a trajectory does not fall into readouts of one length."""
        if acquisition.trajectory is None:
            axis = axis or acquisition.readout or -1
            sampled = np.moveaxis(acquisition.sampled, axis, -1)
        elif length := readout_length(acquisition.trajectory[0]):
            axis, sampled = -1, acquisition.sampled.reshape(len(acquisition.samples), -1, length)
        else:
            return None
        indices = np.argwhere(sampled.any(-1))
        offsets = (indices[:, 1:] - np.array(sampled.shape[1:-1]) // 2) * (acquisition.trajectory is None)
        return cls(acquisition, axis, sampled, indices, offsets) if len(indices) else None

    @property
    def distances(self) -> Array:
        """Of each line from the centre of k-space, in cycles per pixel."""
        return np.linalg.norm(self.offsets / self.sampled.shape[1:-1], axis=1)

    def read(self, chosen: Array | slice = slice(None)) -> tuple[Array, Array]:
        """A copy of some lines' values (line, coil, sample), and their flags (line, sample)."""
        indices = tuple(self.indices[chosen].T)
        return self._by_line(self.acquisition.samples)[indices], self.sampled[indices]

    def replaced(self, values: Array) -> Acquisition:
        """The acquisition with these values in all its lines."""
        samples = np.zeros(self.acquisition.samples.shape, self.acquisition.samples.dtype)
        self._by_line(samples)[*self.indices.T] = values
        return replace(self.acquisition, samples=samples)

    def without(self, chosen: Array) -> Acquisition:
        """The acquisition with some lines counted as not sampled."""
        flags = np.zeros(self.sampled.shape, bool)
        flags[*self.indices[chosen].T] = True
        return self.acquisition.without(np.moveaxis(flags, -1, self.axis).reshape(self.acquisition.sampled.shape))

    def _by_line(self, samples: Array) -> Array:
        """A view as (contrast, *place, coil, sample)."""
        along = np.moveaxis(samples, self.axis, -1).reshape(*samples.shape[:2], *self.sampled.shape[1:])
        return np.moveaxis(along, 1, -2)
