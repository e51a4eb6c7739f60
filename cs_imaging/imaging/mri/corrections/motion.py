"""Lines that disagree with each other: a few foreign ones are left out, and rigid motion between shots is undone."""

from dataclasses import replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging._text import counted
from cs_imaging.data.raw import is_imaging, ranks
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.corrections.consistency import Agreement, agreement
from cs_imaging.imaging.mri.corrections.lines import strongest_contrast
from cs_imaging.imaging.mri.corrections.poses import Shots, estimate_poses

# At most this many lines are left out as foreign. Each has at least this misfit.
_MAX_FOREIGN = 3
_MIN_FOREIGN_MISFIT = 0.5
# A raw file's shots are used if there are at most this many. The time goes with their number.
_MAX_SHOTS = 64
# A pause of this many times the median one between a raw file's lines ends a shot.
_PAUSE_RATIO = 3
# An angle that moves the image's edge by fewer pixels than this is ignored, so that the samples stay on their grid.
_MIN_ROTATION = 0.3


def without_motion(acquisition: Acquisition) -> Acquisition:
    """The poses are estimated if the user gave the shots, or else if the lines disagree, which is quickly seen."""
    if acquisition.mask is None:
        return acquisition
    contrast = strongest_contrast(acquisition)
    samples, mask = (_plane(each[contrast], acquisition) for each in (acquisition.samples, acquisition.mask))
    found = agreement(samples, mask)
    if acquisition.shots is None and not found.disagrees.any():
        return acquisition

    groupings = [Shots(samples, mask, labels, _aspect(acquisition)) for labels in _shot_labels(acquisition, contrast)]
    best = None
    for shots in (each for each in groupings if each.is_interleaved):
        poses, still = estimate_poses(shots)
        after = agreement(still.samples, still.mask)
        if poses.any() and after.disagrees.sum() < max(found.disagrees.sum(), 1):
            best, found = (shots, poses), after
            if not found.disagrees.any():
                break
    if acquisition.shots is not None and not groupings[0].is_interleaved:
        remarks.note("No motion was estimated, since the lines of the shots do not lie between each other.")
    if best is None and (foreign := _foreign_lines(found, samples, mask)):
        remarks.note(f"Left out {counted(len(foreign), 'readout')} that the lines around contradict.")
        flags = np.zeros_like(acquisition.mask)
        _plane(flags[contrast], acquisition)[foreign] = True
        return acquisition.without(flags)
    if found.disagrees.any():
        can_be_told = acquisition.shots is None and best is None and len(acquisition.grid) == 2
        advice = "If they were acquired in interleaved shots, give --shots" if can_be_told else "Repeat the scan"
        remarks.warn(f"The lines of k-space disagree, as after motion, so the image may have ghosts. {advice}.")
    return acquisition if best is None else _undone(acquisition, *best)


def _plane(array: Array, acquisition: Acquisition) -> Array:
    """A view of (…, *grid) as (…, line, sample). The plane through k = 0 stands for a volume."""
    lines = np.moveaxis(array, acquisition.readout or -1, -1)
    return lines if len(acquisition.grid) == 2 else lines[..., lines.shape[-3] // 2, :, :]


def _foreign_lines(found: Agreement, samples: Array, mask: Array) -> list[int]:
    """The few lines without which all others agree. Each also spoils the prediction of the lines beside it."""
    foreign: list[int] = []
    while found.disagrees.any():
        worst = np.argmax(found.misfits * found.disagrees)
        beside = found.disagrees[np.abs(found.lines - found.lines[worst]) == 1]
        if len(foreign) == _MAX_FOREIGN or found.misfits[worst] < _MIN_FOREIGN_MISFIT or not beside.all():
            return []
        foreign.append(int(found.lines[worst]))
        found = agreement(samples, mask & ~np.isin(np.arange(len(mask)), foreign)[:, None])
    return foreign if len(found.lines) else []


def _shot_labels(acquisition: Acquisition, contrast: int) -> list[Array]:
    """The user's, or each way to read a raw file's: its `segment` is the shot, or the place in the echo train."""
    if acquisition.shots is not None:
        return [acquisition.shots]
    if acquisition.readouts is None or acquisition.frames or len(acquisition.grid) != 2:  # Frames differ in pose.
        return []
    lines, size = acquisition.readouts.lines, acquisition.grid[0]
    lines = lines[is_imaging(lines) & (lines["contrast"] == contrast)]
    pauses = np.diff(lines["stamp"].astype(float), prepend=lines["stamp"][0])
    trains = np.cumsum(np.diff(lines["segment"], prepend=0) < 0)
    groupings: list[Array] = []
    for shot in lines["segment"], trains, np.cumsum(pauses > _PAUSE_RATIO * max(np.median(pauses), 1)):
        labels = np.zeros(size, int)
        labels[(lines["y"] + size // 2) % size] = ranks(lines["average"], shot)
        if labels.max() < _MAX_SHOTS and not any(np.array_equal(labels, other) for other in groupings):
            groupings.append(labels)
    return groupings


def _aspect(acquisition: Acquisition) -> float:
    """An array's pixels are taken to be square."""
    if acquisition.readouts is None:
        return 1.0
    y, x = (
        each.encoded_view / each.encoded for each in (acquisition.readouts.encoding.y, acquisition.readouts.encoding.x)
    )
    return y / x if x * y > 0 else 1.0


def _undone(acquisition: Acquisition, shots: Shots, poses: Array) -> Acquisition:
    """Shifts are factors on the samples. Rotations move the samples off the grid, onto a trajectory."""
    shift, (angle, phase) = np.hypot(*poses[:, :2].T).max(), np.abs(poses[:, 2:]).max(0)
    remarks.note(
        f"Motion was corrected in {poses.any(1).sum()} of {len(np.unique(shots.labels[shots.mask.any(1)]))} shots: up "
        f"to {shift:.1f} pixels, {angle:.1f}° and a phase of {phase:.1f} rad."
    )
    factors, points = shots.undone(poses)
    if acquisition.readout == -2:
        factors, points = factors.T, points.transpose(1, 0, 2)[..., ::-1]
    samples = acquisition.samples * factors
    if np.radians(angle) * max(acquisition.grid) / 2 < _MIN_ROTATION:
        return replace(acquisition, samples=samples)
    kept = acquisition.sampled.any(0) & (np.abs(points).max(-1) <= 0.5)
    trajectory = np.repeat(points[kept][None].astype(np.float32), len(samples), 0)
    times = None if acquisition.times is None else acquisition.times[:, kept]
    return replace(
        acquisition, samples=samples[:, :, kept], mask=None, trajectory=trajectory, times=times, delay_correction=False
    )
