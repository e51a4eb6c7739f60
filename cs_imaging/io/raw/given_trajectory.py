"""A raw file's lines on a trajectory that the user supplies, since Siemens files store none."""

from dataclasses import dataclass, replace

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging.data import Scan
from cs_imaging.errors import InputError
from cs_imaging.io.arrays import trajectory as array_trajectory
from cs_imaging.io.raw.lines import Source, contrast_of, ranks, split
from cs_imaging.io.stored import Index, Stored

_AXES = ("slice", "contrast", "coil", "y", "x")


@dataclass(frozen=True, eq=False, kw_only=True)
class _LineArray(Stored):
    """The lines of each image, in the order of their acquisition, as an array with the axes `_AXES`."""

    source: Source
    lines: Array  # (slice, contrast, line)

    def _read(self, index: Index) -> Array:
        values = self._allocate(index)
        for image in np.ndindex(values.shape[:2]):
            for block, stored in self.source.blocks(self.lines[index[:2]][image][index[3]]):
                values[image][:, block] = stored[:, index[2], index[4]].transpose(1, 0, 2)
        return values


def read(source: Source, lines: Array, trajectory: Stored, units: str | None, matrix: Shape | None, name: str) -> Scan:
    """The trajectory has a position for each stored sample of one image, or of all images."""
    lines = lines.copy()
    lines["discard"] = 0
    contrasts = contrast_of(lines)
    images = split(ranks(lines["slice"], contrasts))
    if len({len(image) for image in images}) > 1 or np.ptp(lines["samples"]):
        raise InputError(
            f"{name} has images or lines of several lengths, which one --trajectory cannot follow. "
            "Pass the samples as an array."
        )
    table = lines[np.array(images)].reshape(-1, contrasts.max() + 1, len(images[0]))
    shape = (*table.shape[:2], int(lines["coils"][0]), table.shape[2], int(lines["samples"][0]))
    samples = _LineArray(name=name, shape=shape, dtype=np.dtype(np.complex64), source=source, lines=table)
    scan = array_trajectory.read(samples, trajectory, axes=_AXES, units=units, matrix=matrix, maps=None)
    lengths = {"slice": shape[0], "contrast": shape[1]}
    return replace(scan, axes=tuple(axis for axis in scan.axes if lengths.get(axis) != 1))
