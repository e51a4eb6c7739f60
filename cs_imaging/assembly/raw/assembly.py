"""From a table of lines and a header to a `Scan`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging.assembly.arrays.slabs import LazySlabs
from cs_imaging.assembly.raw import (
    calibration,
    centres,
    checks,
    counters,
    given_trajectory,
    grids,
    noise,
    positions,
    stored_trajectory,
    timing,
    unnumbered,
)
from cs_imaging.assembly.raw.cartesian import Gridder
from cs_imaging.assembly.raw.completeness import require_every_image, warn_if_unfinished
from cs_imaging.assembly.raw.encoding import Encoding, Extent
from cs_imaging.assembly.raw.layout import sizes
from cs_imaging.assembly.raw.lines import CONTRAST_COUNTERS, Role, Source, contrast_of, ranks, require_samples, split
from cs_imaging.data import Scan, Slab
from cs_imaging.errors import InputError, shape_text
from cs_imaging.io.loading import Companion, companion
from cs_imaging.limits import FREE_EXPANSION, MAX_EXPANSION_RATIO

_COUNTER_NAMES = {"other": "the sequence's own counters"}


@dataclass(frozen=True, eq=False)
class _RawSlabs(LazySlabs):
    reader: Callable[[Array, Array], Slab]
    slices: list[Array]
    scanned: Array

    def __len__(self) -> int:
        return len(self.slices)

    def read(self, index: int) -> Slab:
        lines = self.slices[index]
        return self.reader(
            lines, calibration.for_slice(lines, self.scanned[self.scanned["slice"] == lines["slice"][0]])
        )


def assemble(
    source: Source,
    table: Array,
    encoding: Encoding,
    *,
    matrix: Shape | None = None,
    units: str | None = None,
    trajectory: Companion = None,
) -> Scan:
    """The scan that these lines make. The keywords are the user's options. The table's counters are completed."""
    name = str(source.file.path)
    require_samples(table, name)
    table["position"] += encoding.offset
    encoding = centres.align(table, encoding)
    notes = _left_out(table) + counters.tell_apart(table)
    lines, scanned = calibration.separate(table, encoding.separate_calibration)
    checks.require_consistent(lines, name)
    checks.require_supported(encoding, table, name)
    require_every_image(lines, encoding, name)
    if trajectory is not None:
        source = given_trajectory.attach(source, lines, companion(trajectory, "trajectory"), name)
        encoding = _as_asked(replace(encoding, trajectory="other"), lines, None, name)
        encoding = given_trajectory.encoding_for(source, lines, encoding, matrix, units)
    else:
        encoding = _as_asked(encoding, lines, matrix, name)
    scan, band, averages = _place(source, lines, scanned, encoding, matrix, units)

    noise_lines = table[(table["role"] == Role.NOISE) & (table["coils"] == scan.coils)]
    covariance = noise.covariance(source, noise_lines, float(np.median(lines["dwell"])), band)
    if covariance is not None:
        covariance /= averages
        notes.append(f"The noise of the coils was measured from {len(noise_lines)} noise lines.")
    elif (table["role"] == Role.NOISE).any():
        notes.append("The noise scan is blank or from other coils, and was not used.")
    if scan.contrasts > 1:
        counts = {counter: len(np.unique(lines[counter])) for counter in CONTRAST_COUNTERS}
        listed = ", ".join(
            f"{_COUNTER_NAMES.get(counter, counter)} ({count})" for counter, count in counts.items() if count > 1
        )
        notes.append(f"The contrasts run over {listed}.")
    frames = timing.count_frames(lines)
    time_step = timing.time_step(lines, encoding.tick, encoding.repetition_time) if frames else None
    return replace(scan, noise_covariance=covariance, frames=frames, time_step=time_step, notes=(*notes, *scan.notes))


def _place(
    source: Source, lines: Array, scanned: Array, encoding: Encoding, matrix: Shape | None, units: str | None
) -> tuple[Scan, float, int]:
    """The scan, the part of the readout's bandwidth that it keeps, and how many lines most samples are the mean of."""
    name = str(source.file.path)
    reader: Gridder | stored_trajectory.Follower
    if encoding.trajectory != "cartesian" or stored_trajectory.is_curved_or_turning(source, lines):
        if lines["dimensions"].min() < 2:
            raise InputError(
                f"{name} is not a Cartesian scan ({encoding.trajectory}), and stores no trajectory. "
                "Give one with --trajectory."
            )
        reader, notes = stored_trajectory.fit(source, lines, encoding, units, name)
        warn_if_unfinished(lines, encoding)
        notes += [f"{len(scanned)} lines of a separate calibration scan were left out."] * bool(len(scanned))
        averages = 1
    else:
        ordered = unnumbered.lacks_numbers(lines)
        lines = unnumbered.number_in_order(source, lines, matrix, name) if ordered else lines
        reader, notes = grids.fit(source, lines, scanned, encoding, name)
        notes += ["The file holds no line numbers, so its lines were taken as rows, in order."] * ordered
        repeats = np.bincount(ranks(lines["slice"], contrast_of(lines), lines["z"], lines["y"]))
        averages = int(np.median(repeats))
        notes += _cartesian_notes(lines, scanned, repeats)

    z, y, x = reader.axes
    shapes, contrasts, coils = sizes(reader.axes), int(contrast_of(lines).max()) + 1, int(lines["coils"][0])
    slices = [lines[chosen] for chosen in split(ranks(lines["slice"]))]
    _require_plausible(shapes["grid"], contrasts * len(slices) * coils, source)
    _require_plausible(shapes["interpolated"] or (), contrasts * len(slices), source)
    if shapes["interpolated"]:
        notes.append(
            f"The image is interpolated from {shape_text(shapes['grid'])} to {shape_text(shapes['interpolated'])}."
        )
    firsts = np.array([each[0] for each in slices])
    order = positions.spatial_order(firsts, encoding.mirrored and z.grid > 1)
    if (np.diff(order) < 0).any():
        notes.append("The slices were put in spatial order.")
    geometry, geometry_notes = positions.locate(firsts[order], x, y, z, encoding.mirrored)
    lengths = {"slice": len(slices), "contrast": contrasts, "z": z.grid, "y": 2, "x": 2}
    scan = Scan(
        slabs=_RawSlabs(reader, [slices[index] for index in order], scanned),
        contrasts=contrasts,
        coils=coils,
        axes=tuple(axis for axis, length in lengths.items() if length > 1),
        cartesian=isinstance(reader, Gridder),
        geometry=geometry,
        notes=(*notes, *geometry_notes),
        **shapes,
    )
    readout = reader.x if isinstance(reader, Gridder) else x
    return scan, readout.matrix / readout.interpolated, averages


def _as_asked(encoding: Encoding, lines: Array, matrix: Shape | None, name: str) -> Encoding:
    """The header's encoding, with the user's matrix over the same field of view, and a z that agrees with the lines."""
    z = encoding.z
    # Some writers count the slices of a 2-D scan in z.
    counts_slices = z.limits is None or z.encoded == len(np.unique(lines["slice"]))
    if z.encoded > 1 and not np.ptp(lines["z"]) and counts_slices and encoding.trajectory == "cartesian":
        z = Extent(1, z.encoded_view / z.encoded, 1, z.encoded_view / z.encoded)
    elif z.encoded == 1:
        z = replace(z, encoded_view=z.view, matrix=1, limits=None)
    elif z.matrix == 1:
        z = replace(z, matrix=z.encoded, view=z.encoded_view)
    if matrix is None:
        return replace(encoding, z=z)
    matrix = matrix * 2 if len(matrix) == 1 else matrix[1:] if matrix[:-2] == (1,) else matrix
    if min(matrix) < 2 or len(matrix) > (2 if z.encoded == 1 and encoding.trajectory == "cartesian" else 3):
        raise InputError(
            f"--matrix {shape_text(matrix)} does not fit {name}. Give one size for each axis of its image."
        )
    x, y = replace(encoding.x, matrix=matrix[-1]), replace(encoding.y, matrix=matrix[-2])
    return replace(encoding, x=x, y=y, z=replace(z, matrix=matrix[0]) if len(matrix) == 3 else z)


def _require_plausible(grid: Shape, count: int, source: Source) -> None:
    if 8 * count * math.prod(grid) > max(FREE_EXPANSION, MAX_EXPANSION_RATIO * source.file.size):
        raise InputError(
            f"{source.file.path} asks for a matrix of {shape_text(grid)}, far more than its lines can fill. "
            "Correct its header, or --matrix."
        )


def _left_out(table: Array) -> list[str]:
    count = np.count_nonzero(table["role"] > Role.NOISE)
    return [f"{count} navigator, phase-correction, dummy or other lines were left out."] if count else []


def _cartesian_notes(lines: Array, scanned: Array, repeats: Array) -> list[str]:
    counts = {
        "{} lines of a separate scan calibrate the coils.": len(scanned),
        "{} embedded calibration lines count as data.": np.count_nonzero(lines["role"] == Role.CALIBRATION),
        "{} reversed lines were turned round.": np.count_nonzero(lines["reversed"]),
        "{} lines were acquired more than once, and were averaged.": np.count_nonzero(repeats > 1),
    }
    return [note.format(count) for note, count in counts.items() if count]
