"""From a twix file's measurements to readouts."""

from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.data.raw import LINE, Readouts, Role, is_imaging, require_usable
from cs_imaging.data.stored import FileState
from cs_imaging.io.labels import doubts, tabulate
from cs_imaging.io.siemens.fields import FIELDS, FLAGS
from cs_imaging.io.siemens.header import Header
from cs_imaging.io.siemens.measurements import OWN_COUNTERS, Measurement, Twix, directory, read_measurement
from cs_imaging.limits import parsing


def read(path: Path) -> Readouts:
    """The file's last measurement, followed by the noise lines of an earlier one if it has none of its own."""
    name = str(path)
    with parsing(path, "Siemens raw data"), path.open("rb") as file:
        state = FileState.of(path)
        layout, entries = directory(file, state.size)
        source = Twix(state, layout)
        measurement = read_measurement(file, source, *entries[-1])
        if len(entries) > 1:
            remarks.note(f"The file holds {len(entries)} measurements, of which the last is the scan.")
        values, header, table = _values(measurement), measurement.header, _table(measurement, name)
        require_usable(table, name)
        imaging = np.flatnonzero(table["role"] <= max(table["role"].min(), Role.IMAGE_AND_CALIBRATION))
        first, is_noise = table[imaging[0]], table["role"] == Role.NOISE
        encoding = header.encoding(int(first["centre_y"]), int(first["centre_z"]), name)
        # An aborted scan is closed like any other, but its last line is not marked.
        closed = bool(table["closes"][imaging[-1] :].any())
        encoding = replace(encoding, finished=closed or None, closed=closed)
        if table["other_gain"].any():
            source = replace(source, gains=_gains(header, table[imaging], int(values["CoilSelect"][imaging[0]])))
        table["dwell"][is_noise] = header.noise_dwell(table["samples"][is_noise], within_scan=True)
        if header.is_pulseq:
            _clear_pulseq_labels(table)
        if not is_noise.any():
            table = np.concatenate([table, _adjustment_noise(file, source, entries[:-1], first)])
        return Readouts(source, table, encoding, header.protocol(), "Siemens twix", doubts(values, FIELDS, FLAGS))


def _values(measurement: Measurement) -> dict[str, Array]:
    return {key: measurement.heads[key] for key in measurement.heads.dtype.names or ()}


def _table(measurement: Measurement, name: str) -> Array:
    values = _values(measurement)
    table = tabulate(values, FIELDS, FLAGS, name)
    table["record"], table["dwell"] = measurement.offsets, measurement.header.dwell
    table["user"][:, : len(OWN_COUNTERS)] = np.column_stack([values[counter] for counter in OWN_COUNTERS])
    # In millimetres: VB counts tenths of them backwards, and later software micrometres.
    table["table"][:, 2] = values["PTABPosZ"] / 1000 if "PTABPosZ" in values else values["PTABPosNeg"] / -10
    table["directions"] = _directions(values["Quaternion"])
    return table


def _gains(header: Header, imaging: Array, coil_select: int) -> tuple[complex, ...]:
    gains, marked = header.gains(coil_select), np.count_nonzero(imaging["other_gain"])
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
        noise["dwell"] = measurement.header.noise_dwell(noise["samples"], within_scan=False)
        if len(noise) and source.channels(noise[0]) == source.channels(line):
            return noise
    return np.zeros(0, LINE)


def _clear_pulseq_labels(table: Array) -> None:
    """Clear what the scanner only pretends to know. Without labels, its interpreter counts the lines as they come."""
    if (np.diff(table["y"][is_imaging(table)]) == 1).all():
        table["y"] = 0
    table["centre"] = table["centre_y"] = table["centre_z"] = table["directions"] = table["dwell"] = 0
