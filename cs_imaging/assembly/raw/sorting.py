"""Which image each line belongs to, and which lines only calibrate the coils."""

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging._text import counted
from cs_imaging.assembly.raw.numbering import lacks_numbers
from cs_imaging.data.raw import Doubt, Role, When, contrast_of, is_imaging, ranks, split

# A label separates images if at least this fraction of the lines has a twin: the same counters, and another value of
# the label. Lower separates images with fewer lines in common, and splits more scans whose shots repeat the centre.
_TWIN_FRACTION = 0.2
# Positions are equal to within this many millimetres.
_POSITION_TOLERANCE = 0.1
# Directions are equal to within this many radians.
_DIRECTION_TOLERANCE = 0.01
# The shortest heartbeat of a cine lasts at least this fraction of the longest. A slice with fewer phases was cut off.
_SHORTEST_BEAT = 0.5


def tell_images_apart(table: Array) -> None:
    """Fill in `slice` from the positions of slice and table, and `other` from the sequence's own counters."""
    imaging = is_imaging(table)
    if not imaging.any():
        return
    places = _places(table)
    if places is not None and _separates(table[imaging], places[imaging], "their position"):
        table["slice"] = ranks(table["slice"], places)
        remarks.note("Slices that share a number were told apart by their position, or by that of the table.")
    elif places is not None:
        remarks.note("The position of a slice changes during the scan. That of its first line is kept.")

    own, used = table["user"][imaging], []
    for number in np.flatnonzero((own != own[0]).any(0)):
        if _separates(table[imaging], own[:, number], f"the sequence's own counter {number}"):
            used.append(number)
        else:
            remarks.note(f"The sequence's own counter {number} varies, and was taken not to count images.")
    if used:
        table["other"] = ranks(*table["user"][:, used].T)


def separate_calibration(lines: Array, declared_separate: bool) -> tuple[Array, Array]:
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


def without_late_phases(lines: Array) -> Array:
    """A gated cine without the cardiac phases that only its longer heartbeats reached."""
    phases = ranks(lines["phase"])
    total = count = int(phases.max()) + 1
    for chosen in split(ranks(lines["slice"], lines["repetition"])) if total > 1 else ():
        own = phases[chosen]
        if np.ptp(lines["slice"]):  # All slices of the image have the same frames.
            count = min(count, int(own.max()) + 1)
        if (np.diff(own) < 0).any():  # Segmented: each heartbeat adds some lines to every phase that it reaches.
            places = ranks(lines["z"][chosen], lines["y"][chosen])
            acquired = [set(places[own == phase].tolist()) for phase in range(count)]
            # A phase lacks beats if its lines are only some of those of earlier phases. One such may be a reference.
            while acquired[count - 1] and sum(acquired[count - 1] < earlier for earlier in acquired) > 1:
                count -= 1
    if count == total or count < _SHORTEST_BEAT * total:
        return lines
    remarks.note(f"Left out the last {counted(total - count, 'cardiac phase')}, which not every heartbeat reached.")
    return lines[phases < count]


def warn_of(doubts: tuple[Doubt, ...], table: Array, cartesian: bool) -> None:
    """Give the warnings that are due for labels that were not applied. Lines on a trajectory are never averaged."""
    imaging = np.flatnonzero(is_imaging(table))
    for doubt in doubts:
        if len(imaging) and _is_due(doubt.when, table[imaging], doubt.values[imaging], cartesian):
            remarks.warn(doubt.warning)


def _is_due(when: When, lines: Array, values: Array, cartesian: bool) -> bool:
    if when is When.SET:
        return bool(values.any())
    if (values == values[0]).all():
        return False
    if when is When.VARIES:
        images = ranks(lines["slice"], contrast_of(lines))
        return bool(ranks(images, *_columns(values)).max() > images.max())
    return (
        cartesian and not lacks_numbers(lines) and bool(np.mean(_values_at_place(lines, values) > 1) >= _TWIN_FRACTION)
    )


def _separates(lines: Array, values: Array, what: str) -> bool:
    """Whether each value of a label marks an image of its own.

    Then the same line recurs with most of the values. A counter of shots, or of all lines, has far more values than
    any one line has twins.
    """
    twins, count = _values_at_place(lines, values), len(np.unique(values))
    if np.mean(twins > 1) >= _TWIN_FRACTION and count <= 2 * twins.max() and 2 * count < len(lines):
        return True
    if twins.max() > 1 and not lacks_numbers(lines):
        remarks.warn(
            f"Some lines differ only in {what}, and were put into one image. If they belong to several, "
            "export each on its own."
        )
    return False


def _values_at_place(lines: Array, values: Array) -> Array:
    """For each line, how many values there are among those with the same counters."""
    places = ranks(lines["slice"], contrast_of(lines), lines["average"], lines["z"], lines["y"])
    distinct = np.unique(ranks(places, *_columns(values)), return_index=True)[1]
    return np.bincount(places[distinct])[places]


def _places(table: Array) -> Array | None:
    """A label for each position and orientation, or None if the imaging lines of each slice share one."""
    imaging = is_imaging(table)
    with np.errstate(invalid="ignore", over="ignore"):
        # Radial sequences turn the readout from line to line, so only the normal counts.
        normals = table["directions"][:, 2] / _DIRECTION_TOLERANCE
        positions = np.hstack([table["table"], table["position"]]) / _POSITION_TOLERANCE
        place = np.nan_to_num(np.rint(np.hstack([positions, normals])))
        _, first, slices = np.unique(table["slice"][imaging], return_index=True, return_inverse=True)
        moves = (np.abs(place[imaging] - place[imaging][first][slices]) > 1).any()
    return ranks(*place.T) if moves else None


def _columns(values: Array) -> Array:
    return values.reshape(len(values), -1).T
