"""What a pulse sequence says of the samples that it acquires."""

from dataclasses import dataclass, field

import numpy as np

from cs_imaging._arrays import Array

# One ADC event, and the excitation before it. Times are in seconds.
ADC = np.dtype(
    [
        ("samples", "i8"),
        ("dwell", "f8"),
        ("start", "f8"),  # The time of its first sample.
        ("excited", "f8"),  # The time of the excitation, or NaN if there was none.
        ("in_phase", "f8"),  # When off-resonant spins are in phase: at the excitation, or at the spin echo.
        ("inversion_time", "f8"),  # From the last inversion to the excitation, or 0.
        ("flip_angle", "f8"),  # In degrees.
        ("offset", "f8"),  # Of the slice from the centre, in metres.
    ]
)


@dataclass(frozen=True, eq=False)
class PulseSequence:
    """The ADC events of a sequence, in their order.

    Attributes:
        adcs: One record of the type `ADC` for each.
        labels: Pulseq's counters and flags, such as SLC and NAV, with a value for each event.
        k: (sample, 3): where every sample lies along the x, y and z gradients, in cycles per metre.
        fov: Along the same axes, in metres, or zeros if the sequence does not define it.
    """

    name: str
    adcs: Array = field(repr=False)
    labels: dict[str, Array] = field(repr=False)
    k: Array = field(repr=False)
    fov: Array
