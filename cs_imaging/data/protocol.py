"""The settings of an MRI sequence."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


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
