"""Which contrasts are points in time, and how far apart."""

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.assembly.raw.lines import CONTRAST_COUNTERS, TIME_COUNTERS, Role, contrast_of, ranks, split

SIEMENS_TICK = 2.5e-3
# ISMRMRD leaves the unit of a time stamp to the writer. These, in seconds, are tried against the repetition time.
_TICKS = (SIEMENS_TICK, 1e-3, 1e-4, 1e-6)
# Two times agree if they differ by less than this part.
_AGREE = 0.25


def count_frames(lines: Array) -> int | None:
    """The repetitions and cardiac phases, if there are several and each has the same number of echoes."""
    frames, contrasts = ranks(*(lines[name] for name in TIME_COUNTERS)), contrast_of(lines)
    echoes = np.bincount(frames[np.unique(contrasts, return_index=True)[1]])
    return len(echoes) if len(echoes) > 1 and not np.ptp(echoes) else None


def time_step(lines: Array, tick: float | None = None, repetition_time: float = 0.0) -> float | None:
    """The seconds between frames, from the time stamps of one slice and echo, or else from the repetition time."""
    if np.count_nonzero(imaging := lines["role"] <= Role.IMAGE_AND_CALIBRATION):
        lines = lines[imaging]
    lines = lines[ranks(lines["slice"], *(lines[name] for name in CONTRAST_COUNTERS[len(TIME_COUNTERS) :])) == 0]
    clock = "since_trigger" if np.ptp(lines["phase"]) and np.ptp(lines["since_trigger"]) else "stamp"
    if np.ptp(lines[clock]):
        ticks, tick = lines[clock].astype(float), tick or _tick(lines["stamp"], repetition_time)
    elif repetition_time:
        ticks, tick = np.arange(len(lines), dtype=float), repetition_time
        remarks.note("The lines have no time stamps, so the time between frames allows one repetition time for each.")
    else:
        return None
    steps = np.diff([ticks[frame].min() for frame in split(ranks(*(lines[name] for name in TIME_COUNTERS)))])
    if not len(steps) or (usual := np.median(steps)) <= 0:
        return None
    even = np.abs(steps - usual) <= max(1, _AGREE * usual)
    if not even.all():
        remarks.note("The frames are not evenly spaced in time. The usual interval is kept.")
    return tick * float(steps[even].mean() if even.any() else usual)


def _tick(stamps: Array, repetition_time: float) -> float:
    between = float(np.median(np.diff(stamps.astype(float))))
    fitting = [tick for tick in _TICKS if abs(tick * between - repetition_time) < _AGREE * repetition_time]
    tick = (fitting or _TICKS)[0]
    remarks.note(f"The file does not give the unit of its time stamps, which was taken to be {1000 * tick:g} ms.")
    return tick
