"""Where an image lies in the patient."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape

# Scanners and DICOM count towards the patient's left, back and head (LPS), and NIfTI towards the right, front and
# head (RAS). This turns either into the other.
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
# How far, in voxels, a plane may lie from its place in an even stack. Larger forgives more rounding in a header.
_STACK_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class Geometry:
    """The place of the output image's voxels.

    Attributes:
        affine: 4×4, from the indices (x, y, k, 1) to RAS millimetres. k is z in a 3-D scan, and otherwise the slice.
            Several 3-D slabs are counted through, one after the other.
        located: The affine is the scanner's. Otherwise only its spacing is known, and the rest is a convention.
        thickness: Of one slice, in millimetres, if it is known. It is less than their spacing where there are gaps.
        space: NIfTI's code for what the affine leads to, if the image came from such a file: 4 is MNI 152, for one.
    """

    affine: Array
    located: bool = True
    thickness: float | None = None
    space: int | None = None

    @classmethod
    def from_spacing(cls, spacing: Sequence[float] | Array = (1.0, 1.0, 1.0)) -> Geometry:
        """Voxels of this size (x, y, k) in no known place, which a viewer shows with the first row on top."""
        return cls(LPS_TO_RAS @ np.diag([*spacing, 1.0]), located=False)

    @classmethod
    def from_planes(cls, corners: Array, steps: Array) -> Geometry | None:
        """The geometry of a stack, or None if its planes are not parallel and evenly spaced. All is in LPS.

        Args:
            corners: (plane, 3), the centre of each plane's first pixel.
            steps: (plane, 3, 3), each plane's vectors for one pixel along x, one along y, and its thickness.

        >>> Geometry.from_planes(np.array([[5, 6, 0], [5, 6, 4]]), np.array(2 * [np.eye(3)])).affine @ [0, 0, 1, 1]
        array([-5., -6.,  4.,  1.])
        """
        count = len(corners)
        across = (corners[-1] - corners[0]) / (count - 1) if count > 1 else steps[0, 2]
        affine = np.eye(4)
        affine[:3] = np.column_stack([*steps[0, :2], across, corners[0]])
        if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3], tol=1e-6) < 3:
            return None
        misplaced = np.linalg.solve(affine[:3, :3], (corners - corners[0] - np.outer(range(count), across)).T)
        parallel = np.allclose(steps[:, :2], steps[0, :2], rtol=0, atol=1e-3 * np.abs(steps[0, :2]).max())
        if not (parallel and np.abs(misplaced).max() < _STACK_TOLERANCE):
            return None
        return cls(LPS_TO_RAS @ affine, thickness=float(np.linalg.norm(steps[0, 2])))

    @property
    def spacing(self) -> Array:
        """The distance in millimetres between voxels along x, y and k."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)


def spatial_order(slices: Array, descending: bool = False) -> Array:
    """The order of the slices along their normal, or as numbered if they share none. `slices` has a line of each."""
    directions = slices["directions"]
    if not _is_oriented(slices) or not np.allclose(directions, directions[0], atol=1e-3):
        return np.arange(len(slices))
    return np.argsort(slices["position"] @ directions[0, 2] * (-1 if descending else 1), kind="stable")


def locate(slices: Array, size: Shape, spacing: Sequence[float], mirrored: bool = False) -> Geometry | None:
    """The geometry of an image, from a line of each of its slices, in its order.

    A line's position is that of the voxel with index n // 2, where a centred Fourier transform has its origin.

    Args:
        slices: Records with a `position` and `directions`, as a raw file's lines have.
        size: The voxels of one slice or slab along x, y and z.
        spacing: Millimetres along x, y and z, or 0 where that is not known.
        mirrored: The image runs against the direction vectors, along each axis that is Fourier encoded.
    """
    if not (spacing[0] and spacing[1]):
        remarks.note("The header has no field of view, so the voxel size is not known.")
        return None
    voxel = np.array([*spacing[:2], spacing[2] or 1.0])
    if not _is_oriented(slices):
        remarks.note("The file has no orientation, so only the voxel size is known.")
        return Geometry.from_spacing(voxel)
    signs = np.where(mirrored & np.array([True, True, size[2] > 1]), -1, 1)
    steps = slices["directions"] * (signs * voxel)[:, None]
    first = slices["position"] - (np.array(size) // 2) @ steps
    corners = first[:, None] + np.arange(size[2])[:, None] * steps[:, None, 2]
    if geometry := Geometry.from_planes(corners.reshape(-1, 3), steps.repeat(size[2], axis=0)):
        return geometry
    remarks.note("The slices are not one even stack, so only the voxel size is kept.")
    return Geometry.from_spacing(voxel)


def _is_oriented(slices: Array) -> bool:
    directions = slices["directions"]
    if not (np.all(np.abs(directions) < 2) and np.isfinite(slices["position"]).all()):
        return False
    return np.allclose(directions @ directions.transpose(0, 2, 1), np.eye(3), atol=1e-2)
