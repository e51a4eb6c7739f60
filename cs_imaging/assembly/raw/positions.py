"""The order of a scan's slices, and their place in the patient."""

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.assembly.raw.layout import Axis
from cs_imaging.data import Geometry


def spatial_order(slices: Array, mirrored_slab: bool) -> Array:
    """The order of the slices, given a line of each, along their normal; or as numbered if they share none."""
    directions = slices["directions"]
    if not _is_oriented(slices) or not np.allclose(directions, directions[0], atol=1e-3):
        return np.arange(len(slices))
    normal = -directions[0, 2] if mirrored_slab else directions[0, 2]
    return np.argsort(slices["position"] @ normal, kind="stable")


def locate(slices: Array, x: Axis, y: Axis, z: Axis, mirrored: bool) -> tuple[Geometry | None, list[str]]:
    """The output's geometry and notes on it, given a line of each slice in the output's order.

    A line's position is that of the voxel with index n // 2, where a centred transform has its origin.
    """
    if not (x.spacing and y.spacing):
        return None, ["The header has no field of view, so the voxel size is not known."]
    spacing = np.array([x.spacing, y.spacing, z.spacing or 1.0])
    if not _is_oriented(slices):
        return Geometry.from_spacing(spacing), ["The file has no orientation, so only the voxel size is known."]
    # Only an axis that is Fourier encoded can be mirrored.
    signs = np.where(mirrored & np.array([True, True, z.grid > 1]), -1, 1)
    steps = slices["directions"] * (signs * spacing)[:, None]
    first = slices["position"] - np.array([x.matrix // 2, y.matrix // 2, z.matrix // 2]) @ steps
    corners = first[:, None] + np.arange(z.matrix)[:, None] * steps[:, None, 2]
    if geometry := Geometry.from_planes(corners.reshape(-1, 3), steps.repeat(z.matrix, axis=0)):
        return geometry, []
    return Geometry.from_spacing(spacing), ["The slices are not one even stack, so only the voxel size is kept."]


def _is_oriented(slices: Array) -> bool:
    directions = slices["directions"]
    if not (np.all(np.abs(directions) < 2) and np.isfinite(slices["position"]).all()):
        return False
    return np.allclose(directions @ directions.transpose(0, 2, 1), np.eye(3), atol=1e-2)
