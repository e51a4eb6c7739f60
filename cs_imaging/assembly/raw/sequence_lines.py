"""The lines of a Cartesian pulse sequence, found in its trajectory `k`: (sample, axis), with the readout first."""

import math
from dataclasses import replace

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.assembly.raw import epi, repeats
from cs_imaging.data.protocol import MAX_SIZE, Extent
from cs_imaging.data.raw import Readouts, Role, ranks

# Along a line, the phase encoding changes by less than this fraction of the readout's step.
_MAX_SLOPE = 0.02
# A scan is Cartesian if its lines hold this fraction of the samples. The rest were taken during blips.
_MIN_ON_LINES = 0.6
# Positions are on a grid to within this fraction of its step.
_TOLERANCE = 0.05


def on_grid(events: Array, adcs: Array, k: Array, fov: Array) -> tuple[Array, list[Extent]] | None:
    """The ADC `events` cut into numbered lines, and the extents along x, y and z; or None if they lie on no grid."""
    if (lines := _cut(events, k)) is None:
        return None
    first, last = lines["record"], lines["record"] + lines["samples"] - 1
    lines["reversed"] = k[last, 0] < k[first, 0]
    middle = k[(first + last) // 2]
    step = float(np.abs(np.diff(k[_indices(lines[lines["role"].argmin()]), 0])).max())
    own = adcs[np.searchsorted(events["record"], first, "right") - 1]
    repeats.mark_navigators(lines, own, ranks(*(repeats.levels(each, _TOLERANCE * step) for each in middle.T[1:])))
    y, z = (numbered(lines, name, middle[:, axis], fov[axis], step) for axis, name in ((1, "y"), (2, "z")))
    if y is None or z is None or y.encoded == 1:
        return None
    x = _readout(k[_indices(lines[lines["role"].argmin()]), 0], fov[0], y)
    # Undersampled or partial lines stop short of the edge. They most likely aim at square pixels.
    rows, square = np.unique(lines["y"][lines["role"] <= Role.CALIBRATION]), round(x.matrix * y.view / x.view)
    if len(rows) < y.encoded and y.view == y.encoded_view and abs(square - y.encoded) <= 2 * np.diff(rows).max():
        y = replace(y, encoded=square, matrix=square)
    return lines, [x, y, z]


def _indices(line: Array) -> slice:
    return slice(line["record"], line["record"] + line["samples"])


def _cut(events: Array, k: Array) -> Array | None:
    """A line ends where the readout turns round, or a blip begins. Other events, such as noise, stay whole."""
    steps, event = np.diff(k, axis=0), np.repeat(np.arange(len(events)), events["samples"])
    is_encoded = ~np.isin(events["role"], (Role.NOISE, Role.OTHER))
    within = (event[1:] == event[:-1]) & is_encoded[event[1:]]
    straight = np.abs(steps[:, 1:]).max(1) < _MAX_SLOPE * np.median(np.abs(steps[within, 0]))
    direction = np.sign(steps[:, 0]) * (straight & within)
    edges = np.flatnonzero(np.diff(direction, prepend=0, append=0))
    starts, stops = edges[:-1][direction[edges[:-1]] != 0], edges[1:][direction[edges[:-1]] != 0] + 1
    # What is under half as long as the longest line of its event is part of a ramp or a blip.
    longest = np.zeros(len(events), int)
    np.maximum.at(longest, event[starts], stops - starts)
    whole = 2 * (stops - starts) > longest[event[starts]]
    lines = events[event[starts[whole]]]
    lines["record"], lines["samples"] = starts[whole], (stops - starts)[whole]
    if lines["samples"].sum() < _MIN_ON_LINES * events["samples"][is_encoded].sum():
        return None
    return np.sort(np.concatenate([lines, events[~is_encoded]]), order="record")


def numbered(lines: Array, axis: str, k: Array, fov: float, step: float) -> Extent | None:
    """Fill in the counter of a phase-encoded axis, if the lines' `k` lie on a grid. `step` is the readout's."""
    chosen = lines["role"] <= Role.CALIBRATION
    distinct = np.unique(k[chosen])
    if not len(gaps := np.diff(distinct)[np.diff(distinct) > _TOLERANCE * step]):
        return Extent(1, 1000 * fov, 1, 1000 * fov)
    central = distinct[np.abs(distinct).argmin()]
    # With phase oversampling, or with no field of view, the lines' own spacing makes the grid.
    for view in fov, round(np.ptp(distinct) / np.median(gaps[gaps < 1.5 * gaps.min()])) / np.ptp(distinct):
        places = (k[chosen] - central) * view
        if view and np.abs(places - np.rint(places)).max() < _TOLERANCE and np.ptp(places) < MAX_SIZE / 2:
            # Lines half a step from the centre only give the image a linear phase.
            frequencies = np.rint(places).astype(int) + math.floor(central * view + 0.25)
            size = _size(int(frequencies.min()), int(frequencies.max()))
            lines[axis], lines[f"centre_{axis}"] = size, size
            lines[axis][chosen] += frequencies
            shown = min(fov or view, view)
            return Extent(size, 1000 * view, round(size * shown / view), 1000 * shown, None, size)
    return None


def _size(lowest: int, highest: int) -> int:
    """Of the grid that these frequencies fill, or of which they fill one side."""
    return highest - lowest + 1 if abs(lowest + highest) <= 1 else 2 * max(-lowest, highest + 1)


def _readout(path: Array, fov: float, y: Extent) -> Extent:
    """From the kx of one line. Even samples make their own grid, and others get one that is no coarser."""
    path, resolved = np.sort(path), 1 / np.abs(np.diff(path)).max()
    fov = fov or (y.view / 1000 if abs(resolved / y.view * 1000 - 2) < _TOLERANCE else resolved)
    view = (len(path) - 1) / np.ptp(path)
    if np.abs((path - path[0]) * view - np.arange(len(path))).max() < _TOLERANCE:
        lowest = math.floor(path[0] * view + 0.25)
        size = _size(lowest, lowest + len(path) - 1)
        return Extent(size, 1000 * view, round(size * min(fov, view) / view), 1000 * min(fov, view))
    # The ramps overshoot or fall short of the edge a little.
    matrix, square = 2 * round(np.abs(path).max() * fov), round(y.matrix * 1000 * fov / y.view)
    matrix, oversampling = square if abs(square - matrix) <= 2 else matrix, math.ceil(resolved / fov - _TOLERANCE)
    return Extent(matrix * oversampling, 1000 * fov * oversampling, matrix, 1000 * fov)


def evenly_spaced(readouts: Readouts, kx: Array) -> Readouts:
    """With each line's centre, and regridded unless the samples of all lines lie on one grid."""
    lines, x = readouts.lines.copy(), readouts.encoding.x
    chosen = np.flatnonzero(~np.isin(lines["role"], (Role.NOISE, Role.OTHER)))
    kx, own = kx * x.encoded_view / 1000, lines[chosen]
    ends = np.rint(np.array([kx[own["record"]], kx[own["record"] + own["samples"] - 1]]) / _TOLERANCE * 2)
    _, firsts, numbers = np.unique(ranks(own["samples"], *ends), return_index=True, return_inverse=True)
    paths = [kx[_indices(line)] for line in own[firsts]]
    offset = paths[0].min() - math.floor(paths[0].min() + 0.25)
    lowest = np.rint([path.min() - offset for path in paths])
    errors = (np.sort(path) - offset - low - np.arange(len(path)) for path, low in zip(paths, lowest, strict=True))
    if all(np.abs(error).max() < _TOLERANCE for error in errors):
        lines["centre"][chosen] = -lowest[numbers]
        return replace(readouts, lines=lines)
    lines["path"], lines["path"][chosen] = -1, numbers
    return epi.regridded(replace(readouts, lines=lines), paths, x.encoded)
