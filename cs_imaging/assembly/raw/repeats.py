"""What the lines of a pulse sequence are for, and which image each belongs to: by its labels, and else by its times."""

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.data.raw import CONTRAST_COUNTERS, Role, is_imaging, ranks, split
from cs_imaging.data.sequence import PulseSequence

_COUNTERS = {"SLC": "slice", "REP": "repetition", "PHS": "phase", "SET": "set", "ECO": "echo", "AVG": "average"}
# Times are equal to within this many seconds, and slices to within this many metres.
_TIME_TOLERANCE = 2e-5
_SLICE_TOLERANCE = 1e-4
# Repeats are images of their own if at least this fraction of the places has them all. Fewer repeat only the centre.
_MIN_REPEATED = 0.5


def label(lines: Array, sequence: PulseSequence) -> None:
    """Fill in the roles and counters of one line for each ADC event."""
    flags = {name: sequence.labels.get(name, np.zeros(len(lines))) != 0 for name in ("REF", "IMA", "NAV", "NOISE")}
    lines["role"][flags["REF"]] = Role.CALIBRATION
    lines["role"][flags["REF"] & flags["IMA"]] = Role.IMAGE_AND_CALIBRATION
    lines["role"][flags["NAV"]] = Role.PHASE_CORRECTION
    lines["role"][flags["NOISE"] | np.isnan(sequence.adcs["excited"])] = Role.NOISE
    for name, counter in _COUNTERS.items():
        lines[counter] = sequence.labels.get(name, 0)
    lines["slice"] = ranks(levels(sequence.adcs["offset"], _SLICE_TOLERANCE), lines["slice"])


def levels(values: Array, tolerance: float) -> Array:
    """Number the values in ascending order. Those within the tolerance of each other share a number.

    >>> levels(np.array([5.0, 1.0, 5.01, 3.0]), 0.1).tolist()
    [2, 0, 2, 1]
    """
    distinct, inverse = np.unique(values, return_inverse=True)
    return np.cumsum(np.diff(distinct, prepend=distinct[:1]) > tolerance)[inverse]


def mark_navigators(lines: Array, adcs: Array, places: Array) -> None:
    """Unlabelled navigators start an echo train: they read one place back and forth, more often than the next."""
    for train in split(ranks(np.nan_to_num(adcs["excited"]))):
        train = train[is_imaging(lines[train])]
        run = np.cumsum(np.diff(places[train], prepend=places[train[:1]]) != 0)
        first = train[run == 0]
        if len(first) > np.count_nonzero(run == 1) > 0 and len(np.unique(lines["reversed"][first])) == 2:
            lines["role"][first] = Role.PHASE_CORRECTION


def tell_apart(lines: Array, adcs: Array, places: Array, centres: Array, echo_times: Array) -> None:
    """Give the lines that share their labels and their place in k-space an echo, a set or a frame.

    `centres` are the places that are compared for contrast. All the spokes of a radial scan share one.
    """
    chosen = np.flatnonzero(lines["role"] <= Role.CALIBRATION)
    is_reference = lines["role"][chosen] == Role.CALIBRATION

    def alike(among: Array) -> Array:
        counters = (lines[name][chosen] for name in ("slice", "average", *CONTRAST_COUNTERS))
        return ranks(among[chosen], is_reference, *counters)

    def count(counter: str, numbers: Array) -> None:
        if numbers.any():
            lines[counter] *= numbers.max() + 1
            lines[counter][chosen] += numbers

    preparation = ranks(levels(adcs["inversion_time"], _TIME_TOLERANCE), levels(adcs["flip_angle"], 0.1))
    count(
        "echo",
        _ranks_within(
            alike(centres), levels(echo_times, max(_TIME_TOLERANCE, 2 * lines["dwell"][chosen].max()))[chosen]
        ),
    )
    count("set", _ranks_within(alike(places), preparation[chosen]))
    # A frame is complete before the next begins. Otherwise the repeats are averages.
    passes, images = _ranks_within(alike(places), chosen), alike(np.zeros(len(lines)))
    if all((np.diff(passes[image]) >= 0).all() for image in split(images)):
        count("repetition", passes)
        if passes.any():
            remarks.note("The sequence repeats whole images with no label, so they were taken as frames, not averages.")
    else:
        count("average", passes)
    # A navigator serves the image whose lines follow it.
    navigators = np.flatnonzero(lines["role"] == Role.PHASE_CORRECTION)
    following = chosen[np.searchsorted(chosen, navigators).clip(max=len(chosen) - 1)]
    for counter in CONTRAST_COUNTERS:
        lines[counter][navigators] = lines[counter][following]


def _ranks_within(groups: Array, values: Array) -> Array:
    """Each value's rank in its group; or zeros, unless most groups have as many values as any has."""
    pairs = ranks(groups, values)
    counts = np.bincount(groups[np.unique(pairs, return_index=True)[1]])
    within = pairs - (np.cumsum(counts) - counts)[groups]
    return within * (np.mean(counts == counts.max()) >= _MIN_REPEATED)
