"""Where an image lies in the patient."""

from dataclasses import dataclass

from cs_imaging._arrays import Array


@dataclass(frozen=True, eq=False)
class Geometry:
    """The place of the output image's voxels.

    Attributes:
        affine: 4×4, from the indices (x, y, k, 1) to RAS millimetres. k is z in a 3-D scan, and otherwise the slice.
    """

    affine: Array
