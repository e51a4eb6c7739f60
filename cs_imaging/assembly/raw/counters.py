"""Images that the usual counters do not tell apart: only a sequence's own counters do, or their place."""

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.assembly.raw.lines import Role, contrast_of, ranks
from cs_imaging.assembly.raw.unnumbered import lacks_numbers

# Values mark different images if at least this share of the lines has a twin with another value. Lower separates
# images that have fewer lines in common, and splits more scans whose shots merely repeat the centre.
_TWINS = 0.2
# Positions count as equal to within this many millimetres, and directions to within this many radians.
_SAME_PLACE, _SAME_DIRECTION = 0.1, 0.01


def tell_apart(table: Array) -> list[str]:
    """Fill in `other` from the sequence's own counters, and `slice` from positions. Returns notes."""
    imaging, notes = table["role"] <= Role.IMAGE_AND_CALIBRATION, list[str]()
    if not imaging.any():
        return notes
    places = _places(table)
    if places is not None and _separates(table[imaging], places[imaging], "their position"):
        table["slice"] = ranks(table["slice"], places)
        notes.append("Slices that share a number were told apart by their position.")
    elif places is not None:
        notes.append("The position of a slice changes during the scan. That of its first line is kept.")

    own = table["user"][imaging]
    varying = np.flatnonzero((own != own[0]).any(0))
    used = [n for n in varying if _separates(table[imaging], own[:, n], f"the sequence's own counter {n}")]
    if used:
        table["other"] = ranks(*table["user"][:, used].T)
    notes += [
        f"The sequence's own counter {n} varies, and was taken not to count images." for n in varying if n not in used
    ]
    return notes


def varies_within_image(lines: Array, values: Array) -> bool:
    images = ranks(lines["slice"], contrast_of(lines))
    return bool(ranks(images, *_columns(values)).max() > images.max())


def repeats_lines(lines: Array, values: Array) -> bool:
    """Whether many lines have a twin in every counter, but for this value."""
    return not lacks_numbers(lines) and bool(np.mean(_values_at_place(lines, values) > 1) >= _TWINS)


def _separates(lines: Array, values: Array, what: str) -> bool:
    """Whether each value is an image. A counter of shots, or of all lines, has far more values than any line twins."""
    twins, count = _values_at_place(lines, values), len(np.unique(values))
    if np.mean(twins > 1) >= _TWINS and count <= 2 * twins.max() and 2 * count < len(lines):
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
    imaging = table["role"] <= Role.IMAGE_AND_CALIBRATION
    with np.errstate(invalid="ignore", over="ignore"):
        # Radial sequences turn the readout from line to line, so only the normal counts.
        place = np.hstack([table["position"] / _SAME_PLACE, table["directions"][:, 2] / _SAME_DIRECTION])
        place = np.nan_to_num(np.rint(place))
        _, first, slices = np.unique(table["slice"][imaging], return_index=True, return_inverse=True)
        moves = (np.abs(place[imaging] - place[imaging][first][slices]) > 1).any()
    return ranks(*place.T) if moves else None


def _columns(values: Array) -> Array:
    return values.reshape(len(values), -1).T
