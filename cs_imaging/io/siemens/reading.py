"""From a twix file's measurements to a scan."""

from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging.data import Scan
from cs_imaging.errors import InputError
from cs_imaging.io.limits import parsing
from cs_imaging.io.raw.assembly import assemble
from cs_imaging.io.raw.checks import alternates, require_consistent
from cs_imaging.io.raw.encoding import MAX_SIZE, Encoding, Extent
from cs_imaging.io.raw.lines import CONTRAST_COUNTERS, LINE, Role, require_samples
from cs_imaging.io.siemens.measurements import LAST_IN_MEASUREMENT, Measurement, Twix, directory, read_measurement
from cs_imaging.io.siemens.protocol import Protocol
from cs_imaging.io.stored import FileState

# By their bits in a line's flags; later entries win. The others are feedback, phase stabilisation, dummy scans,
# transmit monitoring and navigators.
_ROLES = {
    Role.CALIBRATION: (22,),
    Role.IMAGE_AND_CALIBRATION: (23,),
    Role.OTHER: (1, 2, 14, 15, 51, 53, 56, 60),
    Role.PHASE_CORRECTION: (21,),
    Role.NOISE: (25,),
}
_REFLECTED, _SINGLE_BAND_REFERENCE = 24, 38
# A noise line within a scan lasts this many microseconds, whatever the scan's own bandwidth.
_NOISE_DURATION = 7680
_PULSEQ_NOTE = "This Pulseq scan's voxel size is from the scanner's protocol, which the sequence need not follow."


def read(path: Path, matrix: Shape | None = None, **options: Any) -> Scan:
    """The file's last measurement. The options are those of `assemble`."""
    name = str(path)
    with parsing(path, "Siemens raw data"), path.open("rb") as file:
        layout, starts = directory(file)
        source = Twix(FileState.of(path), layout)
        measurement = read_measurement(file, source, starts[-1])
        table, heads, protocol = _table(measurement), measurement.heads, measurement.protocol
        require_samples(table, name)
        imaging = table["role"] <= Role.IMAGE_AND_CALIBRATION
        require_consistent(table[imaging], name)
        if protocol.is_pulseq:
            encoding = _pulseq(table, imaging, protocol, matrix, "trajectory" in options, name)
        else:
            line, partition = (int(heads[key][imaging][0]) for key in ("centre_line", "centre_partition"))
            encoding = protocol.encoding(line, partition, name)
            is_noise = table["role"] == Role.NOISE
            table["dwell"][is_noise] = _NOISE_DURATION / table["samples"][is_noise]
        encoding = replace(
            encoding,
            trajectory="epi" if alternates(table[imaging]) else encoding.trajectory,
            multiband=2 if _flagged(heads, _SINGLE_BAND_REFERENCE).any() else encoding.multiband,
            # An aborted scan is closed like any other, but its last line is not marked.
            finished=bool((heads["flags"][np.flatnonzero(imaging)[-1] :] & LAST_IN_MEASUREMENT).any()) or None,
        )
        if not (table["role"] == Role.NOISE).any():
            table = np.concatenate([_adjustment_noise(file, source, starts[:-1], table[imaging][0]), table])
        scan = assemble(source, table, encoding, matrix=matrix, **options)
    notes = [f"The file holds {len(starts)} measurements, of which the last is the scan."] * (len(starts) > 1)
    notes += [_PULSEQ_NOTE] * (protocol.is_pulseq and scan.geometry is not None)
    return replace(scan, format="Siemens twix", notes=(*notes, *scan.notes))


def _flagged(heads: Array, *bits: int) -> Array:
    return heads["flags"] & np.uint64(sum(1 << bit for bit in bits)) > 0


def _table(measurement: Measurement) -> Array:
    heads = measurement.heads
    table = np.zeros(len(heads), LINE)
    table["record"], table["dwell"] = measurement.offsets, measurement.protocol.dwell
    for name in ("samples", "coils", "centre", "discard", "position", "y", "z", "slice", *CONTRAST_COUNTERS):
        table[name] = heads[name]
    for role, bits in _ROLES.items():
        table["role"][_flagged(heads, *bits)] = role
    table["reversed"] = _flagged(heads, _REFLECTED)
    table["directions"] = _directions(heads["quaternion"])
    return table


def _directions(quaternions: Array) -> Array:
    """Readout, phase and slice. The rotation (w, x, y, z) has the phase's, readout's and slice's as its columns."""
    w, x, y, z = np.where(np.abs(quaternions) < 2, quaternions, 0).T
    phase = [w * w + x * x - y * y - z * z, 2 * (x * y + w * z), 2 * (x * z - w * y)]
    readout = [2 * (x * y - w * z), w * w - x * x + y * y - z * z, 2 * (y * z + w * x)]
    normal = [2 * (x * z + w * y), 2 * (y * z - w * x), w * w - x * x - y * y + z * z]
    return np.array([readout, phase, normal]).transpose(2, 0, 1)


def _adjustment_noise(file: BinaryIO, source: Twix, starts: list[int], line: Array) -> Array:
    """The noise lines of the latest earlier measurement that has any from the same channels as `line`."""
    for start in reversed(starts):
        table = _table(read_measurement(file, source, start))
        noise = table[(table["role"] == Role.NOISE) & (table["coils"] == line["coils"]) & (table["samples"] > 0)]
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
    table["centre"] = table["directions"] = table["dwell"] = 0
    matrix = matrix or (samples,)
    planes, rows, columns = (min(size, MAX_SIZE) for size in (1, *matrix * (2 if len(matrix) == 1 else 1))[-3:])
    width, height, depth = protocol.views
    encoded = max(samples, columns)
    return Encoding(
        x=Extent(encoded, width * encoded / columns, columns, width),
        y=Extent(rows, height, rows, height),
        z=Extent(planes, depth, planes, depth),
    )
