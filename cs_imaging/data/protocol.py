"""The settings of an MRI sequence."""

from dataclasses import dataclass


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
        ramp_sampling: The readout gradient's trapezoid, if samples were taken on its ramps.
    """

    echo_times: tuple[float, ...] = ()
    repetition_time: float | None = None
    inversion_times: tuple[float, ...] = ()
    flip_angle: float | None = None
    field_strength: float | None = None
    echo_spacing: float | None = None
    ramp_sampling: "Trapezoid | None" = None


@dataclass(frozen=True, kw_only=True)
class Trapezoid:
    """A readout gradient. Its sampling starts `delay` after the start of the ramp up, and lasts `duration` seconds."""

    ramp_up: float
    flat_top: float
    ramp_down: float
    delay: float
    duration: float
