"""MRI k-space, read a slice at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from cs_imaging._arrays import Array, Shape
from cs_imaging.data.axes import SPACE, arrange
from cs_imaging.data.geometry import Geometry
from cs_imaging.data.image import Image
from cs_imaging.data.protocol import Protocol
from cs_imaging.data.raw import Readouts


@dataclass(frozen=True, eq=False)
class Polarity:
    """The directions in which the lines of an image were read, if they differ as in EPI.

    Attributes:
        signs: (contrast, [z,] y): 1 for a forward line, −1 for a reversed one, and 0 for none.
        speed: For each kx, how fast the readout passed it, relative to its top speed.
        calibration_signs: ([z,] y), for the slab's `calibration`.
        navigators: (contrast, 2, coil, kx): the central line, read forwards and in reverse, and turned round.
    """

    signs: Array
    speed: Array
    calibration_signs: Array | None = None
    navigators: Array | None = None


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
        readouts: From a raw file, the lines that make this slab, before they were averaged, and then its navigator
            and phase-correction lines. On a grid, the `y` and `z` of an imaging line are its frequencies.
        place: With `readouts` on a grid, it gives the samples and the mask that some of those lines make, as one
            contrast. With `oversampled=True` they keep the readout's oversampling.
        polarity: If the file flags some of an image's lines as reversed.
        field_map: The off-resonance f in Hz on the grid. A sample at time t carries exp(−2πi·f·t).
        times: With a field map, each sample's t in seconds, as (contrast, *grid) or (contrast, point).
    """

    samples: Array
    mask: Array | None = None
    trajectory: Array | None = None
    calibration: Array | None = None
    maps: Array | None = None
    readouts: Readouts | None = field(default=None, repr=False)
    place: Callable[..., tuple[Array, Array]] | None = field(default=None, repr=False)
    polarity: Polarity | None = field(default=None, repr=False)
    field_map: Array | None = field(default=None, repr=False)
    times: Array | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class LazySlabs(Sequence[Slab]):
    """`length` slabs, each made by `read(index)` when it is asked for, so that memory does not grow with their number.

    A scan is sent to workers, so `read` must pickle: a `functools.partial` of a module's function does.
    """

    read: Callable[[int], Slab]
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: Any) -> Any:
        chosen = range(self.length)[index]
        return [self.read(each) for each in chosen] if isinstance(chosen, range) else self.read(chosen)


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
        readout_length: For an array on a trajectory, the samples along its axis of the readout.
        oversampling: The factor by which the file's field of view is wider than the grid's along the readout.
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
        shots: For each phase-encoding line of a 2-D grid, the number of its shot, if the user gave them.
        needs_correction: Whether damage to the samples is to be looked for and mended.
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
    readout_length: int | None = field(default=None, repr=False)
    oversampling: float = field(default=1.0, repr=False)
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
    shots: Array | None = field(default=None, repr=False)
    needs_correction: bool = field(default=True, repr=False)
    delay_correction: bool = field(default=True, repr=False)
    notes: tuple[str, ...] = ()
    warnings: list[str] = field(default_factory=list)

    @property
    def image_grid(self) -> Shape:
        """The size of one slice or volume of the output."""
        return self.matrix or self.interpolated or self.grid

    @property
    def oversampled_grid(self) -> Shape:
        """The grid before the readout's oversampling was removed."""
        grid = list(self.grid)
        grid[self.readout] = round(grid[self.readout] * self.oversampling)
        return tuple(grid)

    def with_slabs(self, change: Callable[[Slab, int], Slab]) -> Scan:
        """The scan with `change(slab, index)` for each slab: now if they are in memory, or else as each is read."""
        slabs = LazySlabs(partial(_changed, self.slabs, change), len(self.slabs))
        return replace(self, slabs=tuple(slabs) if isinstance(self.slabs, tuple) else slabs)

    @property
    def kspace_axes(self) -> tuple[str, ...]:
        """The image's axes with `coil`: where the input array had it, or else before space (in BART's, after it)."""
        axes = list(self.axes)
        space = [index for index, name in enumerate(axes) if name in SPACE]
        if self.coil_axis is not None:
            axes.insert(self.coil_axis, "coil")
        elif self.coils > 1:
            axes.insert(space[-1] + 1 if self.cfl_shape else space[0], "coil")
        return tuple(axes)

    def map_axes(self, sets: int) -> tuple[str, ...]:
        """The axes of this many sets of coil maps, as `--save-maps` writes them and `--maps` first tries them."""
        axes = [name for name in self.kspace_axes if name not in ("time", "contrast")]
        if sets > 1:
            axes.insert(axes.index("coil") + 1 if self.cfl_shape and "coil" in axes else 0, "set")
        return tuple(axes)

    def maps_to_save(self, maps: Array) -> Image:
        """From (set, coil, slice, *grid)."""
        values = arrange(maps, ("set", "coil", "slice", *SPACE[-len(self.grid) :]), self.map_axes(len(maps)))
        # BART keeps coils in dimension 3, sets in 4, and contrasts from there to 12.
        sizes = self.cfl_shape and (*self.cfl_shape[:3], self.coils, len(maps), *[1] * 8, *self.cfl_shape[13:])
        return Image(image=values, axes=self.map_axes(len(maps)), cfl_shape=sizes, protocol=self.protocol)

    def kspace_to_save(self, kspace: Array) -> Image:
        """From centred k-space, (contrast, coil, slice, *grid)."""
        stack_axes = ("contrast", "coil", "slice", *SPACE[-len(self.grid) :])
        return Image(
            image=arrange(kspace, stack_axes, self.kspace_axes, self.frames),
            axes=self.kspace_axes,
            cfl_shape=self.cfl_shape and (*self.cfl_shape[:3], self.coils, *self.cfl_shape[4:]),
            frames=self.frames,
            time_step=self.time_step,
            protocol=self.protocol,
        )


def _changed(slabs: Sequence[Slab], change: Callable[[Slab, int], Slab], index: int) -> Slab:
    return change(slabs[index], index)
