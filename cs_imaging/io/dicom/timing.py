"""The order of one slice's images in time and echo, and the time between its frames."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydicom.valuerep import DT

from cs_imaging.data import Protocol

# Frames are evenly spaced if their intervals differ by less than this part of the mean. Scanners round their times.
_EVEN = 0.2


@dataclass(frozen=True)
class Timing:
    """What an image says about its place among the images of its slice. Times are in milliseconds, and 0 if unknown.

    Attributes:
        frame: The number of its temporal position.
        contrast: TE, the echo's number, TI, TR, the flip angle and the b-value. The frames of a series share them.
        dimensions: An enhanced file's own indices, which order what nothing else does.
        trigger: The time since the heartbeat.
        clock: When it was acquired.
        interval: The stated time between temporal positions.
    """

    frame: float
    contrast: tuple[float, ...]
    dimensions: tuple[int, ...]
    trigger: float
    clock: float
    interval: float

    @classmethod
    def of(cls, find: Callable[[str, str, Any], Any]) -> Self:
        """`find` gives an attribute by its keyword, its functional group in an enhanced file, and a default."""
        content, sequence = "FrameContentSequence", "MRTimingAndRelatedParametersSequence"
        heart = "CardiacSynchronizationSequence"
        stamp = f"{find('AcquisitionDate', '', '20000101')}{find('AcquisitionTime', '', '')}"
        clock = 0.0
        with suppress(ValueError, OverflowError):
            moment = DT(str(find("FrameAcquisitionDateTime", content, find("AcquisitionDateTime", "", stamp))))
            clock = 1000 * (moment.replace(tzinfo=None) - DT("20000101")).total_seconds()
        contrast = (
            find("EffectiveEchoTime", "MREchoSequence", find("EchoTime", "", 0)),
            find("EchoNumbers", "", 0),
            find("InversionTimes", "MRModifierSequence", find("InversionTime", "", 0)),
            find("RepetitionTime", sequence, 0),
            find("FlipAngle", sequence, 0),
            find("DiffusionBValue", "MRDiffusionSequence", 0),
        )
        return cls(
            frame=float(find("TemporalPositionIndex", content, find("TemporalPositionIdentifier", "", 0))),
            contrast=tuple(float(np.ravel(value)[0]) for value in contrast),
            dimensions=tuple(np.ravel(find("DimensionIndexValues", content, ()))),
            trigger=float(find("NominalCardiacTriggerDelayTime", heart, find("TriggerTime", "", 0))),
            clock=clock,
            interval=float(find("TemporalResolution", "", 0)),
        )


def in_order(images: list[Timing]) -> list[int]:
    """The indices of a slice's images, with time slowest, and then TE. Images that say nothing stay as they are."""
    frames = _frame_numbers(images)
    keys = [(frame, each.contrast[0], each.dimensions) for frame, each in zip(frames, images, strict=True)]
    return sorted(range(len(keys)), key=keys.__getitem__)


def frames_and_step(images: list[Timing]) -> tuple[int | None, float | None]:
    """The number of frames and the seconds between them, as far as these ordered images tell."""
    starts, counts = np.unique(_frame_numbers(images), return_index=True, return_counts=True)[1:]
    if len(starts) < 2 or np.ptp(counts):
        return None, None
    frames = [images[start] for start in starts]
    step = _even_step([each.trigger for each in frames]) or _even_step([each.clock for each in frames])
    return len(frames), (frames[0].interval if 0 < frames[0].interval < np.inf else step) / 1000 or None


def protocol_of(images: list[Timing]) -> Protocol:
    """Each TE and TI once, in the images' order."""
    echoes, _, inversions, repetitions, angles, _ = zip(*(each.contrast for each in images), strict=True)
    return Protocol(
        echo_times=tuple(time / 1000 for time in dict.fromkeys(echoes) if time > 0),
        inversion_times=tuple(time / 1000 for time in dict.fromkeys(inversions) if time > 0),
        repetition_time=repetitions[0] / 1000 if 0 < min(repetitions) == max(repetitions) else None,
        flip_angle=angles[0] if 0 < min(angles) == max(angles) else None,
    )


def _frame_numbers(images: list[Timing]) -> list[float]:
    """The temporal index, which is optional. Without it, the images of each contrast are counted in order of time.

    A cine's time is its trigger time. In a perfusion series that only jitters about one phase of the heartbeat.
    """
    if len({each.frame for each in images}) > 1:
        return [each.frame for each in images]
    triggers = sorted(each.trigger for each in images if each.contrast == images[0].contrast)
    is_cine = _even_step(triggers) and triggers[0] < triggers[-1] / 2
    moments = [(each.contrast, each.trigger if is_cine else each.clock) for each in images]
    numbers, counted = {}, Counter[tuple[float, ...]]()
    for contrast, time in sorted(set(moments)):
        numbers[contrast, time] = float(counted[contrast])
        counted[contrast] += 1
    return [numbers[moment] for moment in moments] if len(set(counted.values())) == 1 else [0.0] * len(images)


def _even_step(times: list[float]) -> float:
    """The interval between times that rise evenly, or 0."""
    steps = np.diff(times) if np.isfinite(times).all() else np.zeros(0)
    return float(steps.mean()) if len(steps) and np.ptp(steps) < _EVEN * steps.mean() else 0.0
