"""From ISMRMRD's acquisition headers to a scan, whatever container they came in."""

from dataclasses import replace
from typing import Any

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.assembly.raw.assembly import assemble
from cs_imaging.assembly.raw.encoding import Encoding
from cs_imaging.assembly.raw.fields import tabulate, warn_of
from cs_imaging.assembly.raw.lines import Role, Source, contrast_of, ranks
from cs_imaging.data import Scan
from cs_imaging.io.ismrmrd.fields import FIELDS, FLAGS
from cs_imaging.io.ismrmrd.header import read_encoding

# Where in `idx.user` Siemens' converter keeps a line's centre.
_CENTRE_COUNTERS = {"y": 5, "z": 6}
# Fields of view are the same to within this fraction.
_SAME_VIEW = 0.02


def to_scan(source: Source, heads: Array, records: Array, xml: object, **options: Any) -> Scan:
    """`records` tells `source` where the samples of each of the `heads` are. The options are those of `assemble`."""
    name, spaces = str(source.file.path), heads["encoding_space_ref"]
    values = _values(heads)
    table = tabulate(values, FIELDS, FLAGS, name)
    table["record"] = records
    table["discard"] = np.stack([heads["discard_pre"], heads["discard_post"]], 1)
    table["directions"] = np.stack([heads["read_dir"], heads["phase_dir"], heads["slice_dir"]], 1)
    _leave_out_correction_scan(table, spaces)

    imaging = table["role"] <= Role.IMAGE_AND_CALIBRATION
    space = int(np.bincount(spaces[imaging], minlength=1).argmax())
    encoding = read_encoding(xml, name, space)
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
        _adopt_calibration(table, chosen, read_encoding(xml, name, other, or_else=space), encoding)
        encoding = replace(encoding, separate_calibration=True)
    scan = assemble(source, table, encoding, **options)
    warn_of(table, values, FIELDS, FLAGS, scan.cartesian)
    return replace(scan, format="ISMRMRD")


def _values(heads: Array) -> dict[str, Array]:
    """Each field by its name in `FIELDS`."""
    values = {key: heads[key] for key in heads.dtype.names or ()}
    values |= {f"idx.{key}": heads["idx"][key] for key in heads["idx"].dtype.names or ()}
    return values | {"physiology_time_stamp": heads["physiology_time_stamp"][:, 0]}


def _leave_out_correction_scan(table: Array, spaces: Array) -> None:
    """Lines with such a scan's mark belong to the image if they are like its other lines, and fill their gaps."""
    imaging = table["role"] <= Role.IMAGE_AND_CALIBRATION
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
