"""From ISMRMRD's acquisition headers to readouts, whatever container they came in."""

from dataclasses import replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.data.protocol import Encoding
from cs_imaging.data.raw import Readouts, Role, Source, contrast_of, is_imaging, ranks
from cs_imaging.io.ismrmrd.fields import FIELDS, FLAGS
from cs_imaging.io.ismrmrd.header import parse, read_encoding, read_protocol
from cs_imaging.io.labels import doubts, tabulate

# Where in `idx.user` Siemens' converter keeps a line's centre.
_CENTRE_COUNTERS = {"y": 5, "z": 6}
# Two fields of view a and b are the same if |a / b − 1| is less than this.
_SAME_VIEW = 0.02


def to_readouts(source: Source, heads: Array, records: Array, xml: object) -> Readouts:
    """`records` tells `source` where the samples of each of the `heads` are."""
    name, spaces = str(source.file.path), heads["encoding_space_ref"]
    values, header = _values(heads), parse(xml, name)
    table = tabulate(values, FIELDS, FLAGS, name)
    table["record"] = records
    table["dwell"] = np.where(table["dwell"] > 0, table["dwell"], 0) / 1e6
    table["discard"] = np.stack([heads["discard_pre"], heads["discard_post"]], 1)
    table["directions"] = np.stack([heads["read_dir"], heads["phase_dir"], heads["slice_dir"]], 1)
    _leave_out_correction_scan(table, spaces)

    imaging = is_imaging(table)
    space = int(np.bincount(spaces[imaging], minlength=1).argmax())
    encoding = read_encoding(header, name, space)
    if others := np.count_nonzero(imaging & (spaces != space)):
        remarks.warn(
            f"{others} imaging lines belong to another encoding space than number {space}, and were left out. "
            "If they are an image too, export them on their own."
        )
        table["role"][imaging & (spaces != space)] = Role.OTHER
        imaging &= spaces == space
    if imaging.any():
        _take_centres(table, imaging, encoding)
        encoding = _with_end(encoding, table, imaging)
    for other in set(spaces[table["role"] == Role.CALIBRATION].tolist()) - {space} if imaging.any() else ():
        chosen = (table["role"] == Role.CALIBRATION) & (spaces == other)
        _adopt_calibration(table, chosen, read_encoding(header, name, other, or_else=space), encoding)
        encoding = replace(encoding, separate_calibration=True)
    return Readouts(source, table, encoding, read_protocol(header), "ISMRMRD", doubts(values, FIELDS, FLAGS))


def _values(heads: Array) -> dict[str, Array]:
    """Each field by its name in `FIELDS`."""
    values = {key: heads[key] for key in heads.dtype.names or ()}
    values |= {f"idx.{key}": heads["idx"][key] for key in heads["idx"].dtype.names or ()}
    return values | {"physiology_time_stamp": heads["physiology_time_stamp"][:, 0]}


def _leave_out_correction_scan(table: Array, spaces: Array) -> None:
    """Lines with such a scan's mark belong to the image if they are like its other lines, and fill their gaps."""
    imaging = is_imaging(table)
    marked, plain = imaging & table["other_gain"], imaging & ~table["other_gain"]
    if marked.any() and plain.any():
        layouts = ranks(spaces, table["samples"], table["coils"])
        marked_alike = marked & np.isin(layouts, layouts[plain])
        own = table["user"][:, : _CENTRE_COUNTERS["y"]].T
        places = ranks(table["slice"], contrast_of(table), *own, table["average"], table["z"], table["y"])
        repeats = np.ptp(places[plain]) and np.isin(places[marked_alike], places[plain]).any()
        table["role"][marked if repeats else marked & ~marked_alike] = Role.OTHER


def _take_centres(table: Array, imaging: Array, encoding: Encoding) -> None:
    """Where `idx.user` holds the centres, move them to their own columns."""
    stated = table["user"][imaging, _CENTRE_COUNTERS["y"]]
    if encoding.mirrored or (stated == encoding.y.centre).all():  # Only Siemens' files are mirrored.
        for axis, index in _CENTRE_COUNTERS.items():
            table[f"centre_{axis}"], table["user"][:, index] = table["user"][:, index], 0


def _with_end(encoding: Encoding, table: Array, imaging: Array) -> Encoding:
    if not (table["begins"] | table["ends"] | table["closes"])[imaging].any():
        return encoding
    last = table[np.flatnonzero(imaging)[-1] :]
    return replace(encoding, finished=bool((last["ends"] | last["closes"]).any()), closed=bool(last["closes"].any()))


def _adopt_calibration(table: Array, chosen: Array, own: Encoding, imaging: Encoding) -> None:
    """Calibration lines from another encoding space have its centre, and fit only if their spacing is the same."""
    for axis in "xyz" if imaging.z.encoded > 1 else "xy":
        view, wanted = (getattr(each, axis).encoded_view for each in (own, imaging))
        if view and wanted and abs(view / wanted - 1) > _SAME_VIEW:
            table["role"][chosen] = Role.OTHER
            remarks.warn(
                f"The calibration scan has another field of view along {axis} than the image, and was left out, so "
                "the coil maps may be poor. Give maps with --maps."
            )
            return
    for axis in "yz":
        table[f"centre_{axis}"][chosen] = getattr(own, axis).centre or table[f"centre_{axis}"][chosen]
