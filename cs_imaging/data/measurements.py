"""Compressive measurements of an image."""

from dataclasses import dataclass, field
from typing import Any

from cs_imaging._arrays import Array, Shape
from cs_imaging.data.geometry import Geometry


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurements:
    """Linear measurements of each channel of an image, and what is needed to rebuild their operator.

    Attributes:
        values: (contrast, measurement).
        kind: `fourier`, `hadamard`, `pixels`, `gaussian`, or `matrix` for the user's own.
        grid: The size of one channel: (y, x) or (z, y, x).
        axes: The axes of the source image, in its order.
        mask: For `fourier`, `hadamard` and `pixels`, what was sampled: a mask for each channel, with equal counts.
            For `gaussian`, (contrast, row), if only some rows of the matrices are kept.
        seed: For `gaussian`, the seed of the matrices.
        sensing: For `matrix`, the dense or sparse matrix that all channels share. It reads pixels row by row.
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
