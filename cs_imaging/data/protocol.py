"""What is kept of a scan's header: the sequence's settings and its encoding, and nothing about the patient."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

# The largest size of an axis, which is what the 16-bit counters of both raw formats can hold.
MAX_SIZE = 2**16


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """What a file says about the sequence. Whatever it does not say is None or empty. Times are in seconds.

    Attributes:
        echo_times: TE of each echo.
        repetition_time: TR.
        inversion_times: TI of each inversion.
        flip_angle: In degrees.
        field_strength: In tesla.
        echo_spacing: Between the echoes of one train, as in EPI or turbo spin echo.
        dwell_time: Between the samples of a readout.
        ramp_sampling: The readout gradient's trapezoid, if samples were taken on its ramps.
        counters: Of a raw file only: the counters that run along the contrasts, slowest first, each with its length.
            They are `repetition`, `phase` (cardiac), `set`, `echo` and `other`.
    """

    echo_times: tuple[float, ...] = ()
    repetition_time: float | None = None
    inversion_times: tuple[float, ...] = ()
    flip_angle: float | None = None
    field_strength: float | None = None
    echo_spacing: float | None = None
    dwell_time: float | None = None
    ramp_sampling: Trapezoid | None = None
    counters: tuple[tuple[str, int], ...] | None = None

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Protocol:
        """The inverse of `dataclasses.asdict`, after JSON has made lists of its tuples."""
        ramp, counters = fields["ramp_sampling"], fields["counters"]
        numbers = {
            name: fields[name] and float(fields[name])
            for name in ("repetition_time", "flip_angle", "field_strength", "echo_spacing", "dwell_time")
        }
        return cls(
            echo_times=tuple(map(float, fields["echo_times"])),
            inversion_times=tuple(map(float, fields["inversion_times"])),
            ramp_sampling=ramp and Trapezoid(**ramp),
            counters=None if counters is None else tuple((str(name), int(count)) for name, count in counters),
            **numbers,
        )


@dataclass(frozen=True, kw_only=True)
class Trapezoid:
    """A readout gradient. Its sampling starts `delay` after the start of the ramp up, and lasts `duration` seconds."""

    ramp_up: float
    flat_top: float
    ramp_down: float
    delay: float
    duration: float


@dataclass(frozen=True)
class Extent:
    """One spatial axis: the number of samples and the field of view (mm, or 0), as encoded and as the image has them.

    A header that does not know the size, such as that of a Pulseq scan, has 1 along x.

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
    """How a raw file's lines encode space.

    Attributes:
        trajectory: `cartesian`, `epi`, `radial`, `spiral`, `goldenangle` or `other`.
        separate_calibration: The calibration lines are a scan of their own, with another contrast.
        multiband: The number of slices that were excited at once.
        mirrored: An inverse Fourier transform gives an image that runs against the file's direction vectors.
        planned: How many slices, repetitions and so on the scan was to have, by the counter's name.
        finished: Whether the last line is marked as the end of something, or None if the file has no such marks.
        closed: The last line is marked as the end of the whole scan.
        acceleration: The parallel imaging factors along y and z.
        offset: What to add to a line's position, in LPS millimetres, because the table had moved.
        tick: The seconds in one unit of a time stamp, if the format or the vendor fixes them.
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
    acceleration: tuple[float, float] = (1.0, 1.0)
    offset: tuple[float, ...] = (0.0, 0.0, 0.0)
    tick: float | None = None
