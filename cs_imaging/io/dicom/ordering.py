"""The order of one slice's images in time and echo, and the time between them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

# Frames are evenly spaced if their intervals differ by less than this part of the mean. Scanners round their times.
_EVEN = 0.2


@dataclass(frozen=True)
class Position:
    """What a plane says about its place among the images of its slice. Times are in milliseconds, or 0.

    Attributes:
        frame: The number of its temporal position.
        dimensions: An enhanced file's own indices, which order what nothing else does.
        trigger: The time since the heartbeat.
        clock: The time of day.
        interval: The stated time between temporal positions.
    """

    frame: float
    echo_time: float
    dimensions: tuple[int, ...]
    trigger: float
    clock: float
    interval: float

    @classmethod
    def of(cls, find: Callable[[str, str, Any], Any]) -> Position:
        """`find` gives an attribute by its keyword, its functional group in an enhanced file, and a default."""
        content, echo, heart = "FrameContentSequence", "MREchoSequence", "CardiacSynchronizationSequence"
        clock = str(find("FrameAcquisitionDateTime", content, ""))[8:] or str(find("AcquisitionTime", "", ""))
        return cls(
            frame=float(find("TemporalPositionIndex", content, find("TemporalPositionIdentifier", "", 0))),
            echo_time=float(find("EffectiveEchoTime", echo, find("EchoTime", echo, 0))),
            dimensions=tuple(np.ravel(find("DimensionIndexValues", content, ()))),
            trigger=float(find("NominalCardiacTriggerDelayTime", heart, find("TriggerTime", "", 0))),
            clock=_milliseconds(clock),
            interval=float(find("TemporalResolution", "", 0)),
        )


def in_order(positions: list[Position]) -> list[int]:
    """The indices of a slice's planes, with time slowest. Planes that say nothing stay as they are."""
    is_cine = _is_cine(positions)
    keys = [(each.frame, each.echo_time, each.trigger * is_cine, each.dimensions) for each in positions]
    return sorted(range(len(keys)), key=keys.__getitem__)


def timing(positions: list[Position]) -> tuple[int | None, float | None]:
    """The number of frames and the seconds between them, as far as these ordered planes tell."""
    starts, counts = np.unique([each.frame for each in positions], return_index=True, return_counts=True)[1:]
    if len(starts) > 1 and not np.ptp(counts):
        frames = [positions[start] for start in starts]
    elif _is_cine(positions) and len({each.echo_time for each in positions}) == 1:
        frames = positions
    else:
        return None, None
    step = _even_step([each.trigger for each in frames]) or _even_step([each.clock for each in frames])
    step = frames[0].interval if 0 < frames[0].interval < np.inf else step
    return len(frames), step / 1000 or None


def _is_cine(positions: list[Position]) -> bool:
    """A perfusion series has trigger times too, but they only jitter about one phase of the heartbeat."""
    times = sorted(each.trigger for each in positions if each.echo_time == positions[0].echo_time)
    return bool(_even_step(times)) and times[0] < times[-1] / 2


def _even_step(times: list[float]) -> float:
    """The interval between times that rise evenly, or 0."""
    steps = np.diff(times) if np.isfinite(times).all() else np.zeros(0)
    return float(steps.mean()) if len(steps) and np.ptp(steps) < _EVEN * steps.mean() else 0.0


def _milliseconds(time: str) -> float:
    """From HHMMSS.FFFFFF, which a time zone may follow."""
    time = time.replace("-", "+").partition("+")[0]
    try:
        return 1000 * (3600 * int(time[:2]) + 60 * int(time[2:4]) + float(time[4:]))
    except ValueError:
        return 0.0
