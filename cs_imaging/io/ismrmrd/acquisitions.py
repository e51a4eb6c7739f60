"""From ISMRMRD's acquisition headers to a scan, whatever container they came in."""

from dataclasses import replace
from typing import Any

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.data import Scan
from cs_imaging.errors import InputError
from cs_imaging.io.ismrmrd.header import read_encoding
from cs_imaging.io.raw.assembly import assemble
from cs_imaging.io.raw.lines import LINE, Role, Source


def _flags(*numbers: int) -> np.uint64:
    """The specification counts its flags from 1."""
    return np.uint64(sum(1 << (number - 1) for number in numbers))


# Later entries win. The others are navigators, feedback, dummy scans, coil correction and phase stabilisation.
_ROLES = {
    Role.CALIBRATION: _flags(20),
    Role.IMAGE_AND_CALIBRATION: _flags(21),
    Role.OTHER: _flags(23, 26, 27, 28, 29, 30, 31),
    Role.PHASE_CORRECTION: _flags(24),
    Role.NOISE: _flags(19),
}
_REVERSED = _flags(22)
_COMPRESSED = _flags(53, 54, 55, 56)
# First and last in a slice, a repetition or the measurement.
_BEGINS, _ENDS = _flags(7, 13), _flags(8, 14, 25)

_FIELDS = {
    "coils": "active_channels",
    "samples": "number_of_samples",
    "centre": "center_sample",
    "dimensions": "trajectory_dimensions",
    "dwell": "sample_time_us",
    "position": "position",
}
_COUNTERS = {"y": "kspace_encode_step_1", "z": "kspace_encode_step_2", "echo": "contrast"} | {
    name: name for name in ("slice", "repetition", "phase", "set")
}


def to_scan(source: Source, heads: Array, records: Array, xml: object, **options: Any) -> Scan:
    """`records` tells `source` where the samples of each of the `heads` are. The options are those of `assemble`."""
    name = str(source.file.path)
    flags, spaces = heads["flags"].astype(np.uint64), heads["encoding_space_ref"]
    if (flags & _COMPRESSED).any():
        raise InputError(f"{name} holds compressed acquisitions, which are not read. Export it without compression.")
    table = _table(heads, flags, records)
    imaging = table["role"] <= Role.IMAGE_AND_CALIBRATION
    # Other encoding spaces are for navigators and reference scans.
    space = int(np.bincount(spaces[imaging], minlength=1).argmax())
    table["role"][imaging & (spaces != space)] = Role.OTHER
    imaging &= spaces == space
    encoding = read_encoding(xml, name, space)
    elsewhere = ((table["role"] == Role.CALIBRATION) & (spaces != space)).any()
    finished = None
    if imaging.any() and (flags[imaging] & (_BEGINS | _ENDS)).any():
        finished = bool((flags[np.flatnonzero(imaging)[-1] :] & _ENDS).any())
    encoding = replace(encoding, finished=finished, separate_calibration=encoding.separate_calibration or elsewhere)
    return replace(assemble(source, table, encoding, **options), format="ISMRMRD")


def _table(heads: Array, flags: Array, records: Array) -> Array:
    table = np.zeros(len(heads), LINE)
    table["record"] = records
    for role, bits in _ROLES.items():
        table["role"][flags & bits > 0] = role
    table["reversed"] = flags & _REVERSED > 0
    for ours, theirs in _FIELDS.items():
        table[ours] = heads[theirs]
    for ours, theirs in _COUNTERS.items():
        table[ours] = heads["idx"][theirs]
    table["discard"] = np.stack([heads["discard_pre"], heads["discard_post"]], 1)
    table["directions"] = np.stack([heads["read_dir"], heads["phase_dir"], heads["slice_dir"]], 1)
    return table
