"""Compressive measurements of an image."""

import math
from dataclasses import dataclass, field
from typing import Any

from cs_imaging._arrays import Array, Shape
from cs_imaging.data.geometry import Geometry


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurements:
    """Linear measurements of an image, and what is needed to rebuild their operator.

    Attributes:
        values: (contrast, measurement). For `coded-aperture` a row is a snapshot, and for `operator` there is one.
        kind: One of `simulate`'s samplings; or `matrix` or `operator`, for the user's own.
        grid: The size of one channel: (y, x) or (z, y, x).
        axes: The axes of the source image, in its order.
        mask: For `fourier`, `hadamard` and `pixels`, what was sampled: a mask for each channel, with equal counts.
            For the other kinds, if only some of the measurements are kept, which of each row.
        seed: For `gaussian` and `blocks`, the seed of the matrices.
        sensing: For `matrix`, the dense or sparse matrix that all channels share. It reads pixels row by row. For
            `convolution`, the kernel. For `coded-aperture`, the masks, as (snapshot, plane, colour, *grid). For
            `operator`, an `Operator` on (slice, contrast, *grid).
        noise: The standard deviation of one measurement, if it is known.
        real: The source is real.
        picture: The source is on the scale 0 to 1.
        frames: The number of points in time along the contrasts, if they are known to be that. Time runs slowest.
        time_step: The seconds from one frame to the next, if known.
    """

    values: Array = field(repr=False)
    kind: str
    grid: Shape
    axes: tuple[str, ...]
    mask: Array | None = field(default=None, repr=False)
    seed: int | None = None
    sensing: Any = field(default=None, repr=False)
    noise: float | None = None
    real: bool = True
    picture: bool = True
    geometry: Geometry | None = field(default=None, repr=False)
    frames: int | None = None
    time_step: float | None = None
    notes: tuple[str, ...] = ()
    warnings: list[str] = field(default_factory=list)

    @property
    def stack_shape(self) -> Shape:
        """The image's shape as (slice, contrast, *grid)."""
        if self.kind == "operator":
            return tuple(self.sensing.in_shape)
        return (1, math.prod(self.sensing.shape[:3]) if self.kind == "coded-aperture" else len(self.values), *self.grid)
