"""fastMRI's HDF5: `kspace` is (slice, [coil,] row, column), with the readout along the rows' axis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np
from scipy import fft

from cs_imaging._arrays import Array, Shape
from cs_imaging.assembly.arrays import cartesian
from cs_imaging.assembly.arrays.named import Named, require_plane
from cs_imaging.assembly.arrays.slabs import LazySlabs
from cs_imaging.assembly.raw.encoding import Encoding, Extent
from cs_imaging.assembly.raw.layout import centred_size, crop_view
from cs_imaging.data import Geometry, Scan, Slab
from cs_imaging.errors import shape_text
from cs_imaging.io import hdf5
from cs_imaging.io.ismrmrd.header import read_encoding
from cs_imaging.io.loading import Companion, companion

# The header's two pixel sizes may differ by this fraction through rounding alone.
_ROUNDING = 0.02
_TARGETS = ("reconstruction_rss", "reconstruction_esc")


@dataclass(frozen=True, eq=False)
class _Trimmed(LazySlabs):
    """Slabs on a smaller grid, without their readout oversampling and most of their padding.

    Attributes:
        acquired: The columns that the file's own mask keeps.
        padding: The columns that the scan never meant to acquire. Those left on the grid count as known zeros.
        moved: The axes along which the image moves on by a pixel, so that its centred crop is fastMRI's.
    """

    slabs: Sequence[Slab]
    grid: Shape
    acquired: Array
    padding: Array
    moved: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.slabs)

    def read(self, index: int) -> Slab:
        slab, (rows, columns) = self.slabs[index], self.grid
        assert slab.mask is not None
        start = len(self.padding) // 2 - columns // 2
        kept = slice(start, start + columns)
        samples, maps = slab.samples[..., kept] * self.acquired[kept], slab.maps
        for axis in self.moved:
            frequencies = np.arange(samples.shape[axis]) - samples.shape[axis] // 2
            np.moveaxis(samples, axis, -1)[...] *= np.exp(-2j * np.pi * frequencies / slab.samples.shape[axis])
            maps = None if maps is None else np.roll(maps, 1, axis)
        mask = ((slab.mask & self.acquired) | self.padding)[..., kept]
        if rows < samples.shape[-2]:
            samples, mask = crop_view(samples, rows, axis=-2), mask.any(-2, keepdims=True).repeat(rows, -2)
        return replace(slab, samples=np.ascontiguousarray(samples), mask=mask, maps=maps)


def read(
    path: Path, variable: str = "kspace", axes: object = None, mask: Companion = None, maps: Companion = None
) -> Scan | None:
    """None for another kind of HDF5 file, or if the user names another array or other axes."""
    with hdf5.open_file(path) as file:
        found = {key: item for key, item in file.items() if isinstance(item, h5py.Dataset)}
        is_marked = "kspace" in found and not found.keys().isdisjoint({"ismrmrd_header", *_TARGETS})
        stored = hdf5.stored(found["kspace"], "kspace", path) if is_marked else None
        if stored is None or stored.dtype.kind != "c" or len(stored.shape) not in (3, 4) or not stored.size:
            return None
        names = ("slice", *["coil"] * (len(stored.shape) == 4), "y", "x")
        if variable.strip("/") != "kspace" or axes not in (None, names):
            return None
        encoding = read_encoding(found["ismrmrd_header"][()], str(path)) if "ismrmrd_header" in found else None
        target = next((found[key].shape[1:] for key in _TARGETS if key in found and found[key].ndim == 3), None)
        size = rows, columns = stored.shape[-2:]
        acquired = np.ones(columns, bool)
        if "mask" in found and found["mask"].size == columns:
            acquired = found["mask"][()].reshape(-1) != 0

    array = require_plane(Named(stored, names))
    given_mask, given_maps = (
        None if value is None else companion(value, role) for value, role in ((mask, "mask"), (maps, "maps"))
    )
    scan = cartesian.read(array, inferred=False, mask=given_mask, maps=given_maps)
    seen = np.asarray(array.glance(("coil", "y", "x"))[0].any(0))
    padding = _padding(encoding, np.asarray(seen.any(0)))
    matrix = _matrix(encoding, target, size)
    notes = [] if matrix == size else [f"The image is cropped from {shape_text(size)} to {shape_text(matrix)}."]
    if padding.any():
        notes.append(f"{np.count_nonzero(padding)} columns are padding, and do not count as missing samples.")

    grid = size
    if mask is None and maps is None:  # The user's arrays are on the file's own grid.
        used = np.flatnonzero(~padding) - columns // 2
        whole_readouts = seen.any(1).all() and seen[:, seen.any(0)].mean() > 0.99
        grid = (matrix[0] if whole_readouts else rows, min(fft.next_fast_len(centred_size(used[0], used[-1])), columns))
    interpolated = (grid[0], columns)
    # fastMRI's crop starts at (N − n) // 2, and ours at N // 2 − n // 2.
    moved = tuple(axis for axis in (-2, -1) if size[axis] % 2 < matrix[axis] % 2)
    return replace(
        scan,
        slabs=_Trimmed(scan.slabs, grid, acquired, padding, moved),
        grid=grid,
        readout=-2,
        interpolated=interpolated if interpolated != grid else None,
        matrix=matrix if matrix != interpolated else None,
        axes=("slice", "y", "x")[len(scan.slabs) == 1 :],
        geometry=_geometry(encoding),
        format="fastMRI",
        notes=(*notes, *scan.notes),
    )


def _padding(encoding: Encoding | None, seen: Array) -> Array:
    """The columns outside the header's limits, unless they hold data after all."""
    inside = np.ones(len(seen), bool)
    if encoding and encoding.y.limits and encoding.y.centre:
        counters = np.arange(len(seen)) - len(seen) // 2 + encoding.y.centre
        inside = seen | ((counters >= encoding.y.limits[0]) & (counters <= encoding.y.limits[1]))
        inside[len(seen) // 2] = True
    return ~(np.maximum.accumulate(inside) & np.maximum.accumulate(inside[::-1])[::-1])


def _matrix(encoding: Encoding | None, target: Shape | None, size: Shape) -> Shape:
    """The size of fastMRI's own target, which is only ever cropped, and is square if k-space is too narrow."""
    wanted = target or ((encoding.x.matrix, encoding.y.matrix) if encoding else size)
    if not target and wanted[1] > size[1]:
        wanted = (size[1], size[1])
    return tuple(min(max(2, length), most) for length, most in zip(wanted, size, strict=True))


def _geometry(encoding: Encoding | None) -> Geometry | None:
    if not (encoding and _pixel(encoding.x) and _pixel(encoding.y)):
        return None
    return Geometry.from_spacing((_pixel(encoding.y), _pixel(encoding.x), encoding.z.view or 1.0))


def _pixel(extent: Extent) -> float:
    """The image is never interpolated, so it has the encoded pixel, whatever the reconstruction space asks for."""
    encoded, asked = extent.encoded_view / extent.encoded, extent.view / extent.matrix
    return (
        asked if not encoded or (extent.matrix <= extent.encoded and abs(asked / encoded - 1) < _ROUNDING) else encoded
    )
