"""Placing Cartesian lines on their grid."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.assembly.raw.layout import Axis, crop_view, sizes
from cs_imaging.assembly.raw.lines import Source, contrast_of, readout_range
from cs_imaging.data import Slab
from cs_imaging.errors import shape_text
from cs_imaging.limits import require_memory


@dataclass(frozen=True, eq=False)
class Gridder:
    """Reads a slice's lines into centred k-space. Their `y` and `z` are frequencies, not counters.

    Attributes:
        columns: The width of the result. If that is less than `x.grid`, the readout's oversampling is removed.
    """

    source: Source
    z: Axis
    y: Axis
    x: Axis
    columns: int

    @property
    def axes(self) -> tuple[Axis, Axis, Axis]:
        """z, y and x, as the result has them."""
        return self.z, self.y, self.x if self.columns == self.x.grid else self.x.cropped()

    def __call__(self, lines: Array, calibration: Array) -> Slab:
        samples, mask = self._place(lines, contrast_of(lines))
        if not mask.any():  # A blank slice is known to be zero: there is nothing to recover.
            mask[...] = True
        if not len(calibration):
            return Slab(samples, mask)
        return Slab(samples, mask, calibration=self._place(calibration, np.zeros(len(calibration), int))[0][0])

    def _place(self, lines: Array, contrasts: Array) -> tuple[Array, Array]:
        """The mean of the lines at each place, and the mask of the places that have one."""
        shape = (int(contrasts.max()) + 1, int(lines["coils"][0]), self.z.grid, self.y.grid, self.columns)
        require_memory(8 * math.prod(shape), f"k-space of {shape_text(shape)} from {self.source.file.path}")
        kspace = np.zeros(shape, np.complex64)
        counts = np.zeros((shape[0], *shape[2:]), np.float32)
        (planes, in_planes), (rows, in_rows) = self.z.index(lines["z"]), self.y.index(lines["y"])
        for block, values in self.source.blocks(lines):
            # A line of zeros was taken out afterwards, as is done to undersample a full scan.
            usable = in_planes[block] & in_rows[block] & values.any(axis=(1, 2))
            readouts, sampled = self._readouts(lines[block[0]], values)
            for index, readout in zip(block[usable], readouts[usable], strict=True):
                kspace[contrasts[index], :, planes[index], rows[index]] += readout
                counts[contrasts[index], planes[index], rows[index]] += sampled
        if counts.max() > 1:
            kspace /= np.maximum(counts, 1)[:, None]
        grid = sizes(self.axes)["grid"]
        return kspace.reshape(*shape[:2], *grid), counts.reshape(-1, *grid) > 0

    def _readouts(self, line: Array, values: Array) -> tuple[Array, Array]:
        """A block of lines like `line`, centred and at the result's width, and the columns that they sample."""
        frequencies = np.arange(*map(int, readout_range(line)))
        columns, inside = self.x.index(frequencies)
        readouts = np.zeros((*values.shape[:2], self.x.grid), np.complex64)
        readouts[..., columns[inside]] = (values[..., ::-1] if line["reversed"] else values)[..., inside]
        sampled = np.zeros(self.x.grid, bool)
        sampled[columns[inside]] = True
        if self.columns == self.x.grid:
            return readouts, sampled
        # Imaging lines are whole here. A short calibration line rings into the columns around it, which are cleared.
        sampled = sampled[np.arange(self.columns) * self.x.grid // self.columns]
        return crop_view(readouts, self.columns) * sampled, sampled
