"""Which lines make the image, and which only calibrate the coils."""

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.assembly.raw.lines import Role, contrast_of, ranks

# Frames that lack a line within this distance of the centre borrow their calibration from each other.
_CENTRE_LINES = 4


def separate(lines: Array, declared_separate: bool) -> tuple[Array, Array]:
    """The imaging lines, and the lines of a separate calibration scan.

    Embedded calibration lines fill the gaps of the imaging ones with the same contrast, so they count as data.
    Lines that repeat an imaging line or have another length come from another scan, whatever the header says.
    """
    lines = lines[lines["role"] <= Role.CALIBRATION]
    extra = lines["role"] == Role.CALIBRATION
    if extra.all() or not extra.any():
        return lines, lines[:0]
    frames = contrast_of(lines)
    places = ranks(lines["slice"], frames, lines["z"], lines["y"])
    layouts = ranks(frames, lines["samples"], lines["coils"])
    fills_gaps = not np.isin(places[extra], places[~extra]).any() and np.isin(layouts[extra], layouts[~extra]).all()
    if fills_gaps and not declared_separate:
        return lines, lines[:0]
    return lines[~extra], lines[(lines["role"] != Role.IMAGE) & (lines["coils"] == lines["coils"][~extra][0])]


def for_slice(lines: Array, scanned: Array) -> Array:
    """The lines to calibrate one slice from, or none if its own samples will do. Counters are frequencies by now."""
    if len(scanned):
        return scanned[contrast_of(scanned) == 0]
    # A time series whose frames take turns at the lines has a full centre only in its mean over time.
    series = lines[ranks(lines["set"], lines["echo"], lines["other"]) == 0]
    first_frame = series[contrast_of(series) == 0]
    return series if _has_centre(series) and not _has_centre(first_frame) else lines[:0]


def _has_centre(lines: Array) -> bool:
    return bool(np.isin(np.arange(-_CENTRE_LINES, _CENTRE_LINES), lines["y"][lines["z"] == 0]).all())
