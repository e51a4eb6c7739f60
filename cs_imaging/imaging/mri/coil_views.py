"""The coils' maps and completed k-space, for a user who asks to keep them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging._arrays import Array, Shape, middle
from cs_imaging.data import Image, Scan, arrange

_SPACE = ("z", "y", "x")


@dataclass(frozen=True, eq=False)
class CoilViews:
    """In the scan's own coils. What was not asked for is None.

    Attributes:
        maps: (set, coil, *grid).
        images: (contrast, coil, *grid).
    """

    maps: Array | None = None
    images: Array | None = None

    @classmethod
    def stacked(cls, parts: Sequence[CoilViews], axis: int) -> CoilViews:
        """Along a new axis of the grid. Parts with fewer sets of maps than the others get zeros."""

        def stack(arrays: list[Array]) -> Array | None:
            if not arrays:
                return None
            whole = np.zeros((len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]), arrays[0].dtype)
            for place, array in zip(whole, arrays, strict=True):
                place[: len(array)] = array
            return np.moveaxis(whole, 0, axis + 2)

        maps, images = [part.maps for part in parts], [part.images for part in parts]
        return cls(*(stack([each for each in arrays if each is not None]) for arrays in (maps, images)))

    def cropped(self, grid: Shape) -> CoilViews:
        both = (self.maps, self.images)
        return CoilViews(*(None if each is None else each[:, :, *middle(each.shape[2:], grid)] for each in both))

    def with_phase(self, ramp: Array) -> CoilViews:
        return self if self.images is None else replace(self, images=self.images * ramp)

    def maps_of(self, scan: Scan) -> Image | None:
        """From the stack of all slices, in the layout that `--maps` reads for this scan."""
        if self.maps is None:
            return None
        axes = [name for name in _with_coils(scan) if name not in ("time", "contrast")]
        if len(self.maps) > 1:
            axes.insert(axes.index("coil") + 1 if scan.cfl_shape else 0, "set")
        return _arranged(self.maps, "set", axes, scan)

    def kspace_of(self, scan: Scan) -> Image | None:
        """From the stack of all slices: centred and Cartesian, on the scan's grid."""
        if self.images is None:
            return None
        space = tuple(range(3, self.images.ndim))
        kspace = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(self.images, space), axes=space, norm="ortho"), space)
        return _arranged(kspace, "contrast", _with_coils(scan), scan)


def _with_coils(scan: Scan) -> list[str]:
    """The axes of the array that the scan came from, or else the image's, with the coils beside space."""
    axes = list(scan.axes)
    space = [index for index, name in enumerate(axes) if name in _SPACE]
    if scan.coil_axis is not None:
        axes.insert(scan.coil_axis, "coil")
    elif scan.coils > 1:
        axes.insert(space[-1] + 1 if scan.cfl_shape else space[0], "coil")
    return axes


def _arranged(stack: Array, first: str, axes: Sequence[str], scan: Scan) -> Image:
    values = arrange(stack, (first, "coil", "slice", *_SPACE[-len(scan.grid) :]), axes, scan.frames)
    sizes = None
    if scan.cfl_shape:  # BART keeps coils in dimension 3, sets in 4, and contrasts from there to 12.
        series = scan.cfl_shape[4:13] if first == "contrast" else (len(stack), *[1] * 8)
        sizes = (*scan.cfl_shape[:3], scan.coils, *series, *scan.cfl_shape[13:])
    return Image(image=values, axes=tuple(axes), cfl_shape=sizes, frames=scan.frames if first == "contrast" else None)
