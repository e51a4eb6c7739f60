"""MRI k-space, read a slice at a time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from cs_imaging._arrays import Array, Shape
from cs_imaging.data.geometry import Geometry
from cs_imaging.data.protocol import Protocol


@dataclass(frozen=True, eq=False)
class Slab:
    """The k-space of one slice, or of one 3-D volume: an independent problem. Its arrays may be read-only.

    Attributes:
        samples: Native complex and finite. Cartesian: (contrast, coil, *grid), with frequency zero at index n // 2
            and zeros where nothing was sampled. On a trajectory: (contrast, coil, point), and a point that is
            zero in every coil was not sampled.
        mask: Cartesian only: what was sampled, (contrast, *grid).
        trajectory: (contrast, point, axis), in cycles per pixel (−0.5 to 0.5), with axes in the grid's order.
        calibration: Separately acquired centre lines, (coil, *grid), centred, with zeros around them.
        maps: The user's coil maps, (set, coil, *grid).
    """

    samples: Array
    mask: Array | None = None
    trajectory: Array | None = None
    calibration: Array | None = None
    maps: Array | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Scan:
    """Raw k-space and what is known about it. It is picklable, and holds no patient fields.

    The image is recovered on `grid`, interpolated to `interpolated`, and cropped around its centre to `matrix`.

    Attributes:
        slabs: One for each slice. A reader's sequence reads each from the file when it is asked for.
        contrasts: The number of echoes or frames.
        coils: The number of coils.
        grid: The size of k-space: (y, x) or (z, y, x).
        axes: The axes of the output image, in order. Any axis left out has length one.
        readout: The axis of `grid` along which each line was read. It counts from the end (−1 is x, −2 is y), so it
            indexes a slab's samples and mask too. The other axes are phase encoded.
        cartesian: Whether the slabs have masks, not trajectories.
        interpolated: The size to which k-space is zero-padded afterwards, if any.
        matrix: The size to which the image is cropped last, if any.
        noise_covariance: E[n nᴴ] between coils for one sample, from a noise scan, if there is one.
        noise: The standard deviation of one sample, as the root mean square over the coils, if it is stated.
        geometry: Where the output lies in the patient, if that is known.
        cfl_shape: For a BART file, the sizes of the output's header, so that its axes go back where they came from.
        coil_axis: Where among `axes` the coils lay, if the k-space came as an array.
        format: The kind of file, in words.
        frames: The number of points in time along the contrasts, if they are known to be that. Time runs slowest.
        time_step: The seconds from one frame to the next, if known.
        protocol: TE, TR and the like, as far as the file has them.
        basis: (contrast, k), with orthonormal columns, if the series is known to lie in their span.
        mask_is_inferred: The masks mark whatever is not zero: neither the file nor the user gave one.
        shifted: The axes of the grid along which the reader moved the image by half its size.
        planes: Of a volume that splits into planes, recover only these. They are neither interpolated nor cropped.
        delay_correction: Whether the gradient delays of a radial scan are to be estimated and corrected.
        notes: What was assumed or done in reading, a sentence each.
        warnings: Why the result may be wrong, and what to do.
    """

    slabs: Sequence[Slab] = field(repr=False)
    contrasts: int
    coils: int
    grid: Shape
    axes: tuple[str, ...]
    readout: int = -1
    cartesian: bool = True
    interpolated: Shape | None = None
    matrix: Shape | None = None
    noise_covariance: Array | None = field(default=None, repr=False)
    noise: float | None = None
    geometry: Geometry | None = field(default=None, repr=False)
    cfl_shape: Shape | None = field(default=None, repr=False)
    coil_axis: int | None = field(default=None, repr=False)
    format: str = "array"
    frames: int | None = None
    time_step: float | None = None
    protocol: Protocol = field(default=Protocol(), repr=False)
    basis: Array | None = field(default=None, repr=False)
    mask_is_inferred: bool = field(default=False, repr=False)
    shifted: tuple[int, ...] = field(default=(), repr=False)
    planes: range | None = field(default=None, repr=False)
    delay_correction: bool = field(default=True, repr=False)
    notes: tuple[str, ...] = ()
    warnings: list[str] = field(default_factory=list)

    @property
    def image_grid(self) -> Shape:
        """The size of one slice or volume of the output."""
        return self.matrix or self.interpolated or self.grid
