"""From fastMRI's padded grid to a scan. Its readout runs along y, and its header calls that axis x."""

from dataclasses import replace
from functools import partial

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape
from cs_imaging.assembly.arrays import cartesian
from cs_imaging.assembly.arrays.companions import amend, match_maps
from cs_imaging.assembly.arrays.named import Named, require_plane
from cs_imaging.assembly.raw.grid import centred_size, crop_view
from cs_imaging.data import Geometry, Scan, Slab
from cs_imaging.data.protocol import Encoding, Extent
from cs_imaging.data.raw import Gridded
from cs_imaging.data.stored import Stored
from cs_imaging.errors import shape_text

# The header's two pixel sizes a and b agree if |a / b − 1| is less than this, which allows for their rounding.
_ROUNDING = 0.02


def assemble(file: Gridded, mask: Stored | None, maps: Stored | None) -> Scan:
    """The scan without its readout oversampling and most of its padding.

    The `mask` is on the file's grid. So may the `maps` be, and that grid is then kept; or they are on the scan's.
    """
    from scipy.fft import next_fast_len

    array = require_plane(Named(file.kspace, ("slice", *["coil"] * (len(file.kspace.shape) == 4), "y", "x")))
    scan = cartesian.read(array, mask=mask)
    scan = replace(scan, axes=("slice", "y", "x")[len(scan.slabs) == 1 :], coil_axis=None, readout=-2)
    size = rows, columns = scan.grid
    seen = np.asarray(array.preview(("coil", "y", "x"))[0].any(0))
    padding, matrix = _padding(file.encoding, np.asarray(seen.any(0))), _matrix(file.encoding, file.target, size)
    if matrix != size:
        remarks.note(f"The image is cropped from {shape_text(size)} to {shape_text(matrix)}.")
    if padding.any():
        remarks.note(f"{np.count_nonzero(padding)} columns are padding, and do not count as missing samples.")

    if maps and match_maps(maps, scan):
        scan, maps, grid = amend(scan, None, maps), None, size
    else:
        # Cropping mixes the samples of a readout, so one with gaps keeps its oversampling until the end.
        sampled = np.any(scan.slabs[len(scan.slabs) // 2].mask, 0) & seen if mask else seen
        whole_readouts = sampled.any(1).all() and sampled[:, sampled.any(0)].mean() > cartesian.WHOLE_LINE
        used = np.flatnonzero(~padding) - columns // 2
        grid = (matrix[0] if whole_readouts else rows, min(next_fast_len(centred_size(used[0], used[-1])), columns))
    interpolated = (grid[0], columns)
    # fastMRI's crop starts at (N − n) // 2, and ours at N // 2 − n // 2.
    moved = tuple(axis for axis in (-2, -1) if size[axis] % 2 < matrix[axis] % 2)
    scan = replace(
        scan.with_slabs(partial(_trimmed, grid, file.acquired, padding, moved)),
        grid=grid,
        oversampling=rows / grid[0],
        interpolated=interpolated if interpolated != grid else None,
        matrix=matrix if matrix != interpolated else None,
        geometry=_geometry(file.encoding),
        protocol=file.protocol,
        format=file.format,
    )
    return amend(scan, None, maps)


def _trimmed(grid: Shape, acquired: Array, padding: Array, moved: tuple[int, ...], slab: Slab, _: int) -> Slab:
    """A slab on the smaller `grid`.

    Args:
        acquired: The columns that the file's own mask keeps.
        padding: The columns that the scan never meant to acquire. Those left on the grid count as known zeros.
        moved: The axes along which the image moves on by a pixel, so that its centred crop is fastMRI's.
    """
    assert slab.mask is not None
    rows, columns = grid
    start = len(padding) // 2 - columns // 2
    kept = slice(start, start + columns)
    samples, maps = slab.samples[..., kept] * acquired[kept], slab.maps
    for axis in moved:
        frequencies = np.arange(samples.shape[axis]) - samples.shape[axis] // 2
        np.moveaxis(samples, axis, -1)[...] *= np.exp(-2j * np.pi * frequencies / slab.samples.shape[axis])
        maps = None if maps is None else np.roll(maps, 1, axis)
    mask = ((slab.mask & acquired) | padding)[..., kept]
    if rows < samples.shape[-2]:
        samples, mask = crop_view(samples, rows, axis=-2), mask.any(-2, keepdims=True).repeat(rows, -2)
    return replace(slab, samples=np.ascontiguousarray(samples), mask=mask, maps=maps)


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
