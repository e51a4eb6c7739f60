"""Which contrasts of a table of lines are points in time, and how far apart they are."""

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.data.raw import CONTRAST_COUNTERS, TIME_COUNTERS, contrast_of, is_imaging, ranks, split

SIEMENS_TICK = 2.5e-3
# ISMRMRD leaves the unit of a time stamp to the writer. These, in seconds, are tried against the repetition time.
_TICKS = (SIEMENS_TICK, 1e-3, 1e-4, 1e-6)
# Two intervals agree if |a − b| < _TOLERANCE · b. Heartbeats vary by about as much.
_TOLERANCE = 0.25


def count_frames(lines: Array) -> int | None:
    """The repetitions and cardiac phases, if there are several and each has the same number of echoes."""
    frames, contrasts = ranks(*(lines[name] for name in TIME_COUNTERS)), contrast_of(lines)
    echoes = np.bincount(frames[np.unique(contrasts, return_index=True)[1]])
    return len(echoes) if len(echoes) > 1 and not np.ptp(echoes) else None


def time_step(lines: Array, tick: float | None = None, repetition_time: float | None = None) -> float | None:
    """The seconds between frames, from the time stamps of one slice and echo, or else from the repetition time."""
    lines = _first_slice_and_echo(lines)
    clock = "since_trigger" if np.ptp(lines["phase"]) and np.ptp(lines["since_trigger"]) else "stamp"
    if np.ptp(lines[clock]):
        ticks = lines[clock].astype(float)
        if tick is None:
            tick = likely_tick(lines, repetition_time)
            remarks.note(f"The file gives no unit for its time stamps, which was taken to be {1000 * tick:g} ms.")
    elif repetition_time:
        ticks, tick = np.arange(len(lines), dtype=float), repetition_time
        remarks.note("The lines have no time stamps, so the time between frames allows one repetition time for each.")
    else:
        return None
    steps = np.diff([ticks[frame].min() for frame in split(ranks(*(lines[name] for name in TIME_COUNTERS)))])
    if not len(steps) or (usual := np.median(steps)) <= 0:
        return None
    even = np.abs(steps - usual) <= max(1, _TOLERANCE * usual)
    if not even.all():
        remarks.note("The frames are not evenly spaced in time. The usual interval is kept.")
    return tick * float(steps[even].mean() if even.any() else usual)


def likely_tick(lines: Array, repetition_time: float | None) -> float:
    """The unit of the time stamps that puts consecutive lines of one slice and echo one TR apart, or else Siemens'."""
    intervals = np.diff(_first_slice_and_echo(lines)["stamp"].astype(float))
    if not (repetition_time and len(intervals)):
        return SIEMENS_TICK
    fitting = (tick for tick in _TICKS if abs(tick * np.median(intervals) / repetition_time - 1) < _TOLERANCE)
    return next(fitting, SIEMENS_TICK)


def _first_slice_and_echo(lines: Array) -> Array:
    lines = lines[is_imaging(lines)] if is_imaging(lines).any() else lines
    return lines[ranks(lines["slice"], *(lines[name] for name in CONTRAST_COUNTERS[len(TIME_COUNTERS) :])) == 0]
