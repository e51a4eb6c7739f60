"""Readouts as their pulse sequence describes them, made to look as if the file had stored that description."""

import numpy as np

from cs_imaging._arrays import Array, squared_modulus
from cs_imaging.assembly.options import Options, for_each_axis
from cs_imaging.assembly.raw import repeats, sequence_lines, stream
from cs_imaging.assembly.raw.centres import one_image
from cs_imaging.data.protocol import Encoding, Extent, Protocol
from cs_imaging.data.raw import LINE, Readouts, Role, contrast_of, is_imaging, ranks, split
from cs_imaging.data.sequence import PulseSequence
from cs_imaging.errors import InputError

# The seconds in one unit of a line's time stamp.
_TICK = 1e-5
# The strongest sample is signal if it has this many times the median energy. Noise reaches 20.
_MIN_PEAK = 100
# Signal is strongest within this fraction of the trajectory's reach from the centre of k-space.
_MAX_PEAK_RADIUS = 0.3


def described(readouts: Readouts, sequence: PulseSequence, options: Options) -> tuple[Readouts, list[int]]:
    """The readouts with the sequence's labels and places, and the gradients (0 is x) that encode their x, y and z."""
    stored, adcs = stream.matched(readouts, sequence), sequence.adcs
    lines = np.zeros(len(adcs), LINE)
    lines["samples"], lines["dwell"], lines["coils"] = adcs["samples"], adcs["dwell"], stored["coils"][0]
    lines["record"] = starts = np.cumsum(adcs["samples"]) - adcs["samples"]
    if np.any(sequence.labels.get("SMS", 0)):
        raise InputError(
            f"{sequence.name} is simultaneous multi-slice. Separate its slices, and pass them as an array."
        )
    repeats.label(lines, sequence)
    travel = np.maximum.reduceat(sequence.k, starts) - np.minimum.reduceat(sequence.k, starts)
    lines["role"][~travel.any(1) & (lines["role"] != Role.NOISE)] = Role.OTHER
    imaging = is_imaging(lines) if is_imaging(lines).any() else lines["role"] == Role.CALIBRATION
    # Less than the mean step of a readout encodes nothing.
    step = float(np.median(travel[imaging].max(1) / adcs["samples"][imaging])) if imaging.any() else 0.0
    spans = np.ptp(sequence.k[np.repeat(imaging, adcs["samples"])], axis=0) if step else np.zeros(3)
    if np.count_nonzero(spans > step / 2) < 2:
        raise InputError(f"{sequence.name} encodes fewer than two axes, so it makes no image. Give the scan's own.")
    moves, fov = travel[imaging].max(0) > step / 2, _field_of_view(sequence, options)

    axes = sorted(range(3), key=lambda axis: (axis != travel[imaging].sum(0).argmax(), spans[axis] <= step / 2))
    if on_grid := sequence_lines.on_grid(lines, adcs, sequence.k[:, axes], fov[axes]):
        lines, extents = on_grid
    else:
        axes = sorted(range(3), key=lambda axis: (not moves[axis], spans[axis] <= step / 2))
        fov = np.where(fov, fov, [getattr(readouts.encoding, axis).view / 1000 for axis in "xyz"])
        if not fov[spans > step / 2].all():
            raise InputError(f"{sequence.name} does not define its field of view. Give it in mm, as --fov.")
        lines, extents = _on_trajectory(lines, sequence.k[:, axes], fov[axes], moves[axes])
    source = stream.Stream(readouts.source.file, readouts.source, stored, sequence.k[:, axes].astype(np.float32))
    echo_times = _with_times(lines, adcs, source.k[:, moves[axes] if not on_grid else [0]], bool(on_grid))
    own = adcs[np.searchsorted(starts, lines["record"], "right") - 1]
    repeats.tell_apart(lines, own, *_places(lines, source.k, step), echo_times)
    _require_central_peak(source, one_image(lines[lines["role"] <= Role.CALIBRATION]), sequence)

    x, y, z = extents
    if len(offsets := np.unique(own["offset"][is_imaging(lines)].round(6))) > 1 and z.encoded == 1:
        z = Extent(1, spacing := 1000 * float(np.diff(offsets).min()), 1, spacing)
    encoding = Encoding(x=x, y=y, z=z, trajectory="cartesian" if on_grid else "other", finished=True, tick=_TICK)
    protocol = _protocol(lines, own, echo_times, readouts.protocol.field_strength)
    added = stored[np.cumsum(stored["samples"]) > len(sequence.k)]
    added["record"] = len(sequence.k) + np.cumsum(added["samples"]) - added["samples"]
    readouts = Readouts(source, np.concatenate([lines, added]), encoding, protocol, readouts.format)
    return (sequence_lines.evenly_spaced(readouts, sequence.k[:, axes[0]]) if on_grid else readouts), axes


def _field_of_view(sequence: PulseSequence, options: Options) -> Array:
    """In metres along the gradients: the user's, or else the sequence's, or 0."""
    fov, given = sequence.fov.copy(), for_each_axis(options.get("fov", ()), 2)
    fov[: len(given)] = np.array(given[::-1]) / 1000
    return fov


def _on_trajectory(lines: Array, k: Array, fov: Array, moves: Array) -> tuple[Array, list[Extent]]:
    """The lines with a trajectory, and in a stack with a partition. The trajectory's reach will set the matrix."""
    extents = [Extent(1, 1000 * view, 1, 1000 * view) for view in fov]
    z = None if moves[2] else sequence_lines.numbered(lines, "z", k[lines["record"], 2], fov[2], 1 / fov[0])
    lines["dimensions"] = 2 if z else 3
    return lines, [*extents[:2], z or extents[2]]


def _with_times(lines: Array, adcs: Array, moving: Array, on_grid: bool) -> Array:
    """Fill in the lines' times. It returns the time from the excitation to each one's pass by the centre."""
    starts = np.cumsum(adcs["samples"]) - adcs["samples"]
    event = np.searchsorted(starts, lines["record"], "right") - 1
    own, radii = adcs[event], np.linalg.norm(moving, axis=1)
    began = own["start"] + (lines["record"] - starts[event]) * own["dwell"]
    nearest = (radii[start : start + count] for start, count in zip(lines["record"], lines["samples"], strict=True))
    # Of two samples on either side of the centre, the time between them counts.
    central = began + own["dwell"] * [np.flatnonzero(each <= 1.1 * each.min()).mean() for each in nearest]
    lines["time"], lines["stamp"] = np.nan_to_num((central if on_grid else began) - own["in_phase"]), began / _TICK
    return np.nan_to_num(central - own["excited"])


def _places(lines: Array, k: Array, step: float) -> tuple[Array, Array]:
    """A label for each line's path through k-space, and one that is shared by the lines that must share their TE."""
    if not lines["dimensions"].any():
        return (places := ranks(lines["z"], lines["y"])), places
    along = k[lines["record"][:, None] + np.outer(lines["samples"] - 1, [0, 0.37, 1]).astype(int)]
    places = ranks(*np.rint(along.reshape(len(lines), -1) / step * 10).T)
    radii = np.minimum.reduceat(np.linalg.norm(k[:, : lines["dimensions"][0]], axis=1), lines["record"])
    all_cross_centre = radii[is_imaging(lines)].max(initial=0) < 0.1 * np.abs(along).max()
    return places, lines["z"] if all_cross_centre else places


def _require_central_peak(source: stream.Stream, lines: Array, sequence: PulseSequence) -> None:
    energies, radii = [], []
    for block, values in source.blocks(lines):
        energies.append(squared_modulus(values.astype(complex)).sum(1).ravel())
        radii.append(np.linalg.norm(source.positions(lines[block]), axis=-1).ravel())
    energy, radius = np.concatenate(energies), np.concatenate(radii)
    strongest = np.argsort(energy)[-max(9, len(energy) // 500) :]  # A few spikes do not move their median.
    is_signal = np.median(energy[strongest]) > _MIN_PEAK * np.median(energy)
    if is_signal and np.median(radius[strongest]) > _MAX_PEAK_RADIUS * radius.max():
        raise InputError(
            f"{source.file.path} is strongest where {sequence.name} is far from the centre of k-space. Give the "
            "sequence that the scan was run with, and an array's samples in the order of their acquisition."
        )


def _protocol(lines: Array, adcs: Array, echo_times: Array, field_strength: float | None) -> Protocol:
    """The times are those of each contrast's central line."""
    chosen = np.flatnonzero(lines["role"] <= max(lines["role"].min(), Role.IMAGE_AND_CALIBRATION))
    chosen = chosen[lines["slice"][chosen] == lines["slice"][chosen[0]]]
    distance = np.hypot(*(lines[axis] - lines[f"centre_{axis}"] for axis in "yz"))
    central = [each[distance[each].argmin()] for each in (chosen[own] for own in split(contrast_of(lines[chosen])))]
    intervals = np.diff(np.unique(adcs["excited"][chosen]))

    def distinct(times: Array) -> tuple[float, ...]:
        return tuple(time for time in dict.fromkeys(times[central].round(6).tolist()) if time)

    return Protocol(
        echo_times=distinct(echo_times),
        inversion_times=distinct(adcs["inversion_time"]),
        repetition_time=round(float(np.median(intervals)), 6) if len(intervals) else None,
        flip_angle=round(float(adcs["flip_angle"][central[0]]), 1),
        field_strength=field_strength,
    )
