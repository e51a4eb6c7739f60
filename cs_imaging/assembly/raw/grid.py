"""The sizes that each axis goes through, from k-space to the output image."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import fft

from cs_imaging._arrays import Array
from cs_imaging.data.protocol import MAX_SIZE, Extent

# A header whose lines span less than this part of the matrix asks for a lower resolution. Above it, the few outer
# lines are more likely skipped ones, and are recovered like any other.
_REDUCED_RESOLUTION = 0.9


@dataclass(frozen=True)
class Axis:
    """k-space has `grid` samples, is zero-padded to `interpolated`, and its image is cropped to `matrix`.

    Attributes:
        spacing: Of the output, in millimetres, or 0 if it is not known.
        wraps: Frequencies beyond one end of the grid are put in at the other. The discrete transform cannot tell
            the two apart, so an off-centre k-space keeps all its samples.
    """

    grid: int
    interpolated: int
    matrix: int
    spacing: float
    wraps: bool = False

    def index(self, frequencies: Array) -> tuple[Array, Array]:
        """Where these frequencies lie on the grid, and which of them are on it."""
        index = frequencies + self.grid // 2
        index = index % self.grid if self.wraps else index
        return index, (index >= 0) & (index < self.grid)

    def cropped(self) -> Axis:
        """The same axis once `crop_view` has removed its oversampling."""
        size = self.grid * self.matrix // self.interpolated
        return replace(self, grid=size, interpolated=self.matrix, wraps=False)

    @property
    def can_crop(self) -> bool:
        """The output's field of view is narrower than the grid's, and a whole number of its pixels."""
        return self.matrix < self.interpolated and self.grid * self.matrix % self.interpolated == 0


def plan(extent: Extent, lowest: int, highest: int) -> Axis:
    """The axis that gives the header's matrix and field of view, for lines between these frequencies."""
    if extent.view and extent.encoded_view:
        interpolated = round(min(extent.matrix * extent.encoded_view / extent.view, MAX_SIZE)) or 1
    else:
        interpolated = max(extent.encoded, extent.matrix)
    needed = centred_size(lowest, highest)
    reduced = extent.limits is not None and needed < _REDUCED_RESOLUTION * extent.encoded
    grid = min(needed if reduced else max(needed, extent.encoded), interpolated)
    matrix = min(extent.matrix, interpolated)
    spacing = extent.view / extent.matrix if matrix == extent.matrix else extent.encoded_view / interpolated
    return Axis(grid, interpolated, matrix, spacing, wraps=highest - lowest < grid < needed)


def centred_size(lowest: int, highest: int) -> int:
    """The smallest grid, with frequency zero at index n // 2, that holds these frequencies.

    >>> centred_size(-4, 3), centred_size(-4, 4), centred_size(-4, 1)
    (8, 9, 8)
    """
    return max(-2 * lowest, 2 * highest + 1)


def sizes(axes: Sequence[Axis]) -> dict[str, Any]:
    """`grid`, `interpolated` and `matrix`, as a `Scan` takes them, from z, y and x. A flat z is left out."""
    axes = axes[-2:] if axes[0].grid == 1 else axes
    grid, interpolated, matrix = zip(*((axis.grid, axis.interpolated, axis.matrix) for axis in axes), strict=True)
    return {
        "grid": grid,
        "interpolated": interpolated if interpolated != grid else None,
        "matrix": matrix if matrix != interpolated else None,
    }


def crop_view(kspace: Array, size: int, axis: int = -1) -> Array:
    """The k-space of the middle `size` pixels along a fully sampled axis. Pixels and white noise keep their scale."""
    image = fft.ifft(fft.ifftshift(kspace, axis), axis=axis, norm="ortho")
    middle = np.take(image, fft.ifftshift(np.arange(size) - size // 2), axis)
    return fft.fftshift(fft.fft(middle, axis=axis, norm="ortho"), axis)
