"""What a raw file's header says about the encoding."""

from dataclasses import dataclass, field

# The largest size of an axis, which is what the 16-bit counters of both raw formats can hold.
MAX_SIZE = 2**16


@dataclass(frozen=True)
class Extent:
    """One spatial axis: the number of samples and the field of view (mm, or 0), as encoded and as the image has them.

    A header that does not know the size has 1 along x.

    Attributes:
        limits: The first and the last value of the axis's line counter, if the header has them.
        centre: The counter's value at frequency zero, if the header has it.
    """

    encoded: int
    encoded_view: float
    matrix: int
    view: float
    limits: tuple[int, int] | None = None
    centre: int | None = None


@dataclass(frozen=True, kw_only=True)
class Encoding:
    """The facts that a reconstruction needs. Nothing else in a header, and so nothing about the patient, is kept.

    Attributes:
        trajectory: `cartesian`, `epi`, `radial`, `spiral`, `goldenangle` or `other`.
        separate_calibration: The calibration lines are a scan of their own, with another contrast.
        multiband: The number of slices that were excited at once.
        mirrored: An inverse Fourier transform gives an image that runs against the file's direction vectors.
        planned: How many slices, repetitions and so on the scan was to have, by the counter's name.
        finished: Whether the last line is marked as the end of something, or None if the file has no such marks.
        closed: The last line is marked as the end of the whole scan.
        acceleration: The factor by which the header says that lines are skipped.
        offset: What to add to a line's position, in LPS millimetres, because the table had moved.
        tick: The seconds in one unit of a time stamp, if the format or the vendor fixes them.
        repetition_time: In seconds, or 0.
    """

    x: Extent
    y: Extent
    z: Extent
    trajectory: str = "cartesian"
    separate_calibration: bool = False
    multiband: int = 1
    mirrored: bool = False
    planned: dict[str, int] = field(default_factory=dict)
    finished: bool | None = None
    closed: bool = False
    acceleration: float = 1.0
    offset: tuple[float, ...] = (0.0, 0.0, 0.0)
    tick: float | None = None
    repetition_time: float = 0.0
