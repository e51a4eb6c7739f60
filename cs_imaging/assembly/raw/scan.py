"""From a raw file's readouts to a scan."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape
from cs_imaging.assembly.options import Options, for_each_axis, require_only
from cs_imaging.assembly.raw import (
    cartesian,
    centres,
    completeness,
    epi,
    given_trajectory,
    noise,
    noncartesian,
    numbering,
    sequence,
    sorting,
)
from cs_imaging.assembly.raw.grid import sizes
from cs_imaging.data import LazySlabs, Scan, Slab, timing
from cs_imaging.data.geometry import locate, spatial_order
from cs_imaging.data.protocol import MAX_SIZE, Encoding, Extent
from cs_imaging.data.raw import CONTRAST_COUNTERS, Readouts, Role, alternates, contrast_of, ranks, require_usable, split
from cs_imaging.errors import InputError, shape_text
from cs_imaging.limits import FREE_EXPANSION, MAX_EXPANSION_RATIO, parsing

Placement = cartesian.CartesianPlacement | noncartesian.TrajectoryPlacement


def assemble(readouts: Readouts, options: Options) -> Scan:
    """The scan, by its pulse sequence if the user gave it, and else by its header."""
    with parsing(readouts.name, f"{readouts.format} raw data"):
        require_usable(readouts.lines, readouts.name)
        _require_supported(readouts.encoding, readouts.name)
        if "sequence" not in options:
            if readouts.encoding.x.matrix == 1:
                remarks.note("The field of view is from the header, which a Pulseq sequence need not follow.")
            return _assembled(readouts if "trajectory" in options else epi.as_cartesian(readouts), options)
        require_only(options, ("sequence", "matrix", "fov"), "a scan whose --sequence gives its trajectory")
        readouts, gradients = sequence.described(readouts, options["sequence"], options)
        placing = {"units": "1/m"} | {key: options[key] for key in options.keys() & {"matrix"}}
        scan = _assembled(readouts, placing)
    # The array's axes of space follow the z, y and x gradients, whichever of them reads out.
    space = sorted(set(scan.axes) & set("xyz"), key=lambda name: -gradients["xyz".index(name)])
    return replace(scan, axes=(*scan.axes[: -len(space)], *space))


def _assembled(readouts: Readouts, options: Options) -> Scan:
    """Sort the lines into images, place them in k-space, and find the images' place in the patient and in time."""
    name, table = readouts.name, readouts.lines.copy()
    table["position"] += readouts.encoding.offset
    encoding = centres.align(table, readouts.encoding)
    sorting.tell_images_apart(table)
    lines, scanned = sorting.separate_calibration(table, encoding.separate_calibration)
    completeness.remark_on_missing_images(lines, encoding)
    lines = sorting.without_late_phases(lines)
    completeness.require_every_image(lines, encoding, name)
    lines["contrast"] = contrast_of(lines)

    readouts = replace(readouts, lines=table, encoding=encoding)
    lines, placement = _fit(readouts, lines, scanned, options)
    scan = _placed(readouts, lines, placement)
    sorting.warn_of(readouts.doubts, table, scan.cartesian)
    is_used = (table["role"] == Role.PHASE_CORRECTION) & scan.cartesian & alternates(lines)
    if count := np.count_nonzero((table["role"] > Role.NOISE) & ~is_used):
        remarks.note(f"{count} navigator, phase-correction, dummy or other lines were left out.")
    return _with_contrasts(replace(scan, noise_covariance=_noise(readouts, lines, placement)), readouts, lines)


def _require_supported(encoding: Encoding, name: str) -> None:
    if encoding.multiband > 1:
        raise InputError(
            f"{name} is a simultaneous multi-slice scan, whose slices are not separated here. Separate them with the "
            "vendor's software or Gadgetron, and pass the k-space as an array."
        )


def _fit(readouts: Readouts, lines: Array, scanned: Array, options: Options) -> tuple[Array, Placement]:
    """The lines with their final numbers, and how they are placed: on a grid, or along a trajectory."""
    source, encoding, name, matrix = readouts.source, readouts.encoding, readouts.name, options.get("matrix")
    if "trajectory" in options:
        source = given_trajectory.attach(source, lines, options["trajectory"], name)
        encoding = replace(encoding, trajectory="other")
    encoding = _with_true_depth(encoding, lines)
    if encoding.trajectory != "cartesian" or noncartesian.is_curved_or_turning(source, lines):
        if lines["dimensions"].min() < 2:
            raise InputError(
                f"{name} is not a Cartesian scan ({encoding.trajectory}), and stores no trajectory. "
                "Give one with --trajectory."
            )
        completeness.warn_if_unfinished(lines, encoding)
        if len(scanned):
            remarks.note(f"{len(scanned)} lines of a separate calibration scan were left out.")
        return lines, noncartesian.fit(source, lines, encoding, options, name)

    require_only(options, ("matrix", "units"), f"{name}, which is Cartesian")
    matrix = matrix and for_each_axis(matrix, 2)
    encoding = _with_matrix(encoding, lines, matrix, name)
    if numbering.lacks_numbers(lines):
        lines = numbering.number_in_order(source, lines, matrix, name)
    encoding = numbering.restore_gaps(source, lines, encoding, name)
    placement = cartesian.fit(source, lines, scanned, encoding, name)
    counts = {
        "lines of a separate scan calibrate the coils": len(scanned),
        "embedded calibration lines count as data": np.count_nonzero(lines["role"] == Role.CALIBRATION),
        "reversed lines were turned round": np.count_nonzero(lines["reversed"]),
        "lines were acquired more than once, and were averaged": np.count_nonzero(_averages(lines) > 1),
    }
    remarks.note(*(f"{count} {what}." for what, count in counts.items() if count))
    return lines, placement


def _with_true_depth(encoding: Encoding, lines: Array) -> Encoding:
    """The encoding with a z that agrees with the lines. Some writers count the slices of a 2-D scan there."""
    z = encoding.z
    counts_slices = z.limits is None or z.encoded == len(np.unique(lines["slice"]))
    if z.encoded > 1 and not np.ptp(lines["z"]) and counts_slices and encoding.trajectory == "cartesian":
        z = Extent(1, z.encoded_view / z.encoded, 1, z.encoded_view / z.encoded)
    elif z.encoded == 1:
        z = replace(z, encoded_view=z.view, matrix=1, limits=None)
    elif z.matrix == 1:
        z = replace(z, matrix=z.encoded, view=z.encoded_view)
    return replace(encoding, z=z)


def _with_matrix(encoding: Encoding, lines: Array, matrix: Shape | None, name: str) -> Encoding:
    """A Cartesian encoding with the user's matrix over the same field of view. A header with no size needs one."""
    x, y, z = encoding.x, encoding.y, encoding.z
    samples, has_size = int(lines["samples"].max()), x.matrix > 1
    if matrix is None:
        if has_size:
            return encoding
        side = min(int(np.ptp(lines["y"])) + 1 if np.ptp(lines["y"]) else len(lines), samples)
        raise InputError(
            f"{name} has no matrix in its header, as Pulseq scans have none, and no sure line numbers. It has "
            f"{len(lines)} lines of {samples} samples. Give its --sequence, or the image's size with --matrix, such as "
            f"{side}x{side}, and for a non-Cartesian scan its --trajectory."
        )
    if min(matrix) < 2 or (len(matrix) == 3 and z.encoded == 1 and has_size):
        raise InputError(
            f"--matrix {shape_text(matrix)} does not fit {name}. Give one size for each axis of its image."
        )
    planes, rows, columns = (z.matrix, *matrix)[-3:]
    if not has_size:
        encoded = max(samples, min(columns, MAX_SIZE))
        x = replace(x, encoded=encoded, encoded_view=x.view * encoded / columns)
        y, z = replace(y, encoded=min(rows, MAX_SIZE)), replace(z, encoded=min(planes, MAX_SIZE))
    return replace(encoding, x=replace(x, matrix=columns), y=replace(y, matrix=rows), z=replace(z, matrix=planes))


def _placed(readouts: Readouts, lines: Array, placement: Placement) -> Scan:
    """The scan with its sizes and geometry, and with its slices in spatial order."""
    z, y, x = placement.axes
    shapes, contrasts, coils = sizes(placement.axes), int(lines["contrast"].max()) + 1, int(lines["coils"][0])
    slices = [lines[chosen] for chosen in split(ranks(lines["slice"]))]
    _require_plausible(shapes["grid"], contrasts * len(slices) * coils, readouts)
    _require_plausible(shapes["interpolated"] or (), contrasts * len(slices), readouts)
    if shapes["interpolated"]:
        grid, interpolated = shape_text(shapes["grid"]), shape_text(shapes["interpolated"])
        remarks.note(f"The image is interpolated from {grid} to {interpolated}.")
    encoding, firsts = readouts.encoding, np.array([each[0] for each in slices])
    order = spatial_order(firsts, descending=encoding.mirrored and z.grid > 1)
    if ranks(*firsts["position"].T).max() + 1 < len(firsts):  # Positions are counted from the magnet, at each station.
        order = order[np.argsort(ranks(*firsts["table"][order].T), kind="stable")]
    if (np.diff(order) < 0).any():
        remarks.note("The slices were put in spatial order.")

    tick = encoding.tick or timing.likely_tick(lines, readouts.protocol.repetition_time)
    references = readouts.lines[np.isin(readouts.lines["role"], (Role.PHASE_CORRECTION, Role.NAVIGATOR))]
    shared = replace(readouts, lines=references, encoding=replace(encoding, tick=tick), doubts=())
    lengths = {"slice": len(slices), "contrast": contrasts, "z": z.grid, "y": 2, "x": 2}
    return Scan(
        slabs=LazySlabs(partial(_read_slab, placement, [slices[index] for index in order], shared), len(slices)),
        contrasts=contrasts,
        coils=coils,
        axes=tuple(axis for axis, length in lengths.items() if length > 1),
        cartesian=isinstance(placement, cartesian.CartesianPlacement),
        oversampling=placement.x.grid / x.grid if isinstance(placement, cartesian.CartesianPlacement) else 1,
        geometry=locate(
            firsts[order], (x.matrix, y.matrix, z.matrix), (x.spacing, y.spacing, z.spacing), encoding.mirrored
        ),
        format=readouts.format,
        **shapes,
    )


def _read_slab(placement: Placement, slices: list[Array], references: Readouts, index: int) -> Slab:
    own = references.lines[references.lines["slice"] == slices[index]["slice"][0]]
    slab, lines = placement.place(slices[index], own)
    return replace(slab, readouts=replace(references, lines=np.concatenate([lines, own])))


def _require_plausible(grid: Shape, count: int, readouts: Readouts) -> None:
    if 8 * count * math.prod(grid) > max(FREE_EXPANSION, MAX_EXPANSION_RATIO * readouts.source.file.size):
        raise InputError(
            f"{readouts.name} asks for a matrix of {shape_text(grid)}, far more than its lines can fill. "
            "Correct its header, or --matrix."
        )


def _averages(lines: Array) -> Array:
    """How many lines there are at each place that has one."""
    return np.bincount(ranks(lines["slice"], lines["contrast"], lines["z"], lines["y"]))


def _noise(readouts: Readouts, lines: Array, placement: Placement) -> Array | None:
    """The covariance of one sample of the slabs, most of which are the mean of as many lines."""
    is_noise = readouts.lines["role"] == Role.NOISE
    measured = readouts.lines[is_noise & (readouts.lines["coils"] == lines["coils"][0])]
    if isinstance(placement, cartesian.CartesianPlacement):
        x, averages = placement.x, int(np.median(_averages(lines)))
    else:
        x, averages = placement.axes[2], 1
    covariance = noise.covariance(
        readouts.source, measured, float(np.median(lines["dwell"])), x.matrix / x.interpolated
    )
    if covariance is not None:
        remarks.note(f"The noise of the coils was measured from {len(measured)} noise lines.")
        return covariance / averages
    if is_noise.any():
        remarks.note("The noise scan is blank or from other coils, and was not used.")
    return None


def _with_contrasts(scan: Scan, readouts: Readouts, lines: Array) -> Scan:
    """The scan with what its contrasts are: their counters, their frames in time, and the protocol."""
    counts = {counter: len(np.unique(lines[counter])) for counter in CONTRAST_COUNTERS}
    counters = tuple((counter, count) for counter, count in counts.items() if count > 1)
    if counters:
        listed = ", ".join(f"{counter} ({count})" for counter, count in counters)
        remarks.note(f"The contrasts run over {listed.replace('other', 'counters of the sequence')}.")
    protocol = replace(readouts.protocol, counters=counters, dwell_time=float(np.median(lines["dwell"])) or None)
    frames = timing.count_frames(lines)
    time_step = timing.time_step(lines, readouts.encoding.tick, protocol.repetition_time) if frames else None
    return replace(scan, protocol=protocol, frames=frames, time_step=time_step)
