"""From a twix file's measurements to a scan."""

from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape
from cs_imaging.assembly.raw.assembly import assemble
from cs_imaging.assembly.raw.checks import alternates, require_consistent
from cs_imaging.assembly.raw.encoding import MAX_SIZE, Encoding, Extent
from cs_imaging.assembly.raw.fields import tabulate, warn_of
from cs_imaging.assembly.raw.lines import LINE, Role, require_samples
from cs_imaging.assembly.raw.timing import SIEMENS_TICK
from cs_imaging.data import Scan
from cs_imaging.data.stored import FileState
from cs_imaging.errors import InputError
from cs_imaging.io.siemens.fields import FIELDS, FLAGS
from cs_imaging.io.siemens.measurements import OWN_COUNTERS, Measurement, Twix, directory, read_measurement
from cs_imaging.io.siemens.protocol import Protocol
from cs_imaging.limits import parsing

_PULSEQ_NOTE = "This Pulseq scan's voxel size is from the scanner's protocol, which the sequence need not follow."


def read(path: Path, matrix: Shape | None = None, **options: Any) -> Scan:
    """The file's last measurement. The options are those of `assemble`."""
    name = str(path)
    with parsing(path, "Siemens raw data"), path.open("rb") as file:
        state = FileState.of(path)
        layout, entries = directory(file, state.size)
        source = Twix(state, layout)
        measurement = read_measurement(file, source, *entries[-1])
        values, protocol = _values(measurement), measurement.protocol
        table = _table(measurement, name)
        require_samples(table, name)
        imaging = table["role"] <= Role.IMAGE_AND_CALIBRATION
        require_consistent(table[imaging], name)
        first, last = np.flatnonzero(imaging)[[0, -1]]
        if protocol.is_pulseq:
            encoding = _pulseq(table, imaging, protocol, matrix, "trajectory" in options, name)
        else:
            encoding = protocol.encoding(int(table["centre_y"][first]), int(table["centre_z"][first]), name)
            is_noise = table["role"] == Role.NOISE
            table["dwell"][is_noise] = protocol.noise_dwell(table["samples"][is_noise], within_scan=True)
        # An aborted scan is closed like any other, but its last line is not marked.
        closed = bool(table["closes"][last:].any())
        encoding = replace(
            encoding,
            trajectory="epi" if alternates(table[imaging]) else encoding.trajectory,
            finished=closed or None,
            closed=closed,
            tick=SIEMENS_TICK,
        )
        count = len(table)
        if not (table["role"] == Role.NOISE).any():
            table = np.concatenate([table, _adjustment_noise(file, source, entries[:-1], table[first])])
        if table["other_gain"].any():
            source = replace(source, gains=_gains(protocol, table[:count][imaging], int(values["CoilSelect"][first])))
        scan = assemble(source, table, encoding, matrix=matrix, **options)
        warn_of(table[:count], values, FIELDS, FLAGS, scan.cartesian)
    notes = [f"The file holds {len(entries)} measurements, of which the last is the scan."] * (len(entries) > 1)
    notes += [_PULSEQ_NOTE] * (protocol.is_pulseq and scan.geometry is not None)
    return replace(scan, format="Siemens twix", notes=(*notes, *scan.notes))


def _values(measurement: Measurement) -> dict[str, Array]:
    return {key: measurement.heads[key] for key in measurement.heads.dtype.names or ()}


def _table(measurement: Measurement, name: str) -> Array:
    values = _values(measurement)
    table = tabulate(values, FIELDS, FLAGS, name)
    table["record"], table["dwell"] = measurement.offsets, measurement.protocol.dwell
    table["user"][:, : len(OWN_COUNTERS)] = np.column_stack([values[counter] for counter in OWN_COUNTERS])
    table["directions"] = _directions(values["Quaternion"])
    return table


def _gains(protocol: Protocol, imaging: Array, coil_select: int) -> tuple[complex, ...]:
    gains, marked = protocol.gains(coil_select), np.count_nonzero(imaging["other_gain"])
    if len(gains) == imaging["coils"][0]:
        remarks.note("Lines that were received with another gain were multiplied by their coils' correction factors.")
        return gains
    if 0 < marked < len(imaging):
        remarks.warn(
            f"{marked} lines were received with another gain than the rest, and the header has no factors for their "
            "coils, so contrast and sharpness may be wrong. Export the scan with its whole header."
        )
    return ()


def _directions(quaternions: Array) -> Array:
    """Readout, phase and slice. The rotation (w, x, y, z) has the phase's, readout's and slice's as its columns."""
    w, x, y, z = np.where(np.abs(quaternions) < 2, quaternions, 0).T
    phase = [w * w + x * x - y * y - z * z, 2 * (x * y + w * z), 2 * (x * z - w * y)]
    readout = [2 * (x * y - w * z), w * w - x * x + y * y - z * z, 2 * (y * z + w * x)]
    normal = [2 * (x * z + w * y), 2 * (y * z - w * x), w * w - x * x - y * y + z * z]
    return np.array([readout, phase, normal]).transpose(2, 0, 1)


def _adjustment_noise(file: BinaryIO, source: Twix, entries: list[tuple[int, int]], line: Array) -> Array:
    """The noise lines of the latest earlier measurement that has any from the same channels as `line`."""
    for entry in reversed(entries):
        measurement = read_measurement(file, source, *entry)
        table = _table(measurement, str(source.file.path))
        noise = table[(table["role"] == Role.NOISE) & (table["coils"] == line["coils"]) & (table["samples"] > 0)]
        noise["dwell"] = measurement.protocol.noise_dwell(noise["samples"], within_scan=False)
        if len(noise) and source.channels(noise[0]) == source.channels(line):
            return noise
    return np.zeros(0, LINE)


def _pulseq(
    table: Array, imaging: Array, protocol: Protocol, matrix: Shape | None, has_trajectory: bool, name: str
) -> Encoding:
    """The user's matrix as the encoding. What the scanner only pretends to know is cleared from the `table`."""
    lines = table[imaging]
    samples = int(lines["samples"].max())
    # Without labels the interpreter counts the lines as they come.
    counted = (np.diff(lines["y"]) == 1).all()
    if matrix is None and not has_trajectory:
        rows = int(np.ptp(lines["y"])) + 1 if np.ptp(lines["y"]) else len(lines)
        raise InputError(
            f"{name} is a Pulseq scan, whose header has no matrix and no sure line numbers. It has {len(lines)} "
            f"lines of {samples} samples. Give the image's size with --matrix, such as "
            f"{min(rows, samples)}x{min(rows, samples)}, and for a non-Cartesian scan its --trajectory."
        )
    if counted:
        table["y"] = 0
    table["centre"] = table["centre_y"] = table["centre_z"] = table["directions"] = table["dwell"] = 0
    width, height, depth = protocol.views
    if has_trajectory or matrix is None:  # The trajectory and the matrix give the sizes, later.
        return Encoding(x=Extent(1, width, 1, width), y=Extent(1, height, 1, height), z=Extent(1, depth, 1, depth))
    planes, rows, columns = (min(size, MAX_SIZE) for size in (1, *matrix * (2 if len(matrix) == 1 else 1))[-3:])
    encoded = max(samples, columns)
    return Encoding(
        x=Extent(encoded, width * encoded / columns, columns, width),
        y=Extent(rows, height, rows, height),
        z=Extent(planes, depth, planes, depth),
    )
