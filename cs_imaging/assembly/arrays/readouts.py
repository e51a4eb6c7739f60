"""The readouts of a trajectory: its spokes or interleaves, and the frames that a continuous scan is cut into."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging._text import counted
from cs_imaging.assembly.arrays.slabs import LazySlabs
from cs_imaging.data import Scan, Slab
from cs_imaging.errors import InputError

# A readout comes nearer to the centre than the first share of the trajectory's reach, and goes beyond the second.
_NEAR, _FAR = 0.2, 0.4
# The third coordinate of a partition is constant to within this, in cycles per pixel.
_LEVEL = 1e-5


def stacked_axis(points: Array) -> int | None:
    """The coordinate of (point, 3) that stays constant along each readout, as in a stack of stars, if there is one."""
    if points.shape[-1] != 3:
        return None
    steady = (np.abs(np.diff(points, axis=0)) < _LEVEL).mean(0)
    return int(steady.argmax()) if steady.max() > 0.8 else None


def readout_length(points: Array) -> int | None:
    """The samples in each readout of (point, axis), if they are equally long and each visits the centre once.

    >>> readout_length(np.concatenate([np.linspace(-end, end, 8) for end in np.eye(2) / 2]))
    8
    """
    depth = stacked_axis(points)
    radius = np.abs(points if depth is None else np.delete(points, depth, 1)).max(1)
    near, far = radius < _NEAR * radius.max(), radius > _FAR * radius.max()
    near = near[near | far]
    visits = int(np.count_nonzero(np.diff(near, prepend=False) & near))
    return len(points) // visits if visits and len(points) % visits == 0 else None


def cut_into_frames(scan: Scan, spokes: int) -> Scan:
    """A series with this many consecutive readouts, of each partition, in each frame."""
    if scan.cartesian:
        raise InputError("--spokes is for a radial or spiral scan, and this one is Cartesian. Leave it out.")
    before = scan.frames or 1
    order = _acquisition_order(scan.slabs[0], before)
    frames, left_over = divmod(len(order), spokes)
    if not frames:
        raise InputError(f"--spokes {spokes} is more than the {len(order)} spokes of the scan. Give fewer.")
    dropped = f" The last {counted(left_over, 'spoke')} filled no frame, and stayed unused." if left_over else ""
    remarks.note(f"The scan was cut into {counted(frames, 'frame')} of {counted(spokes, 'spoke')}.{dropped}")
    axes = [name for name in scan.axes if name != "contrast" or "time" in scan.axes or scan.contrasts > before]
    if "time" not in axes:
        axes.insert(int(axes[0] == "slice"), "time")
    return replace(
        scan,
        slabs=_Frames(scan.slabs, before, frames, spokes),
        contrasts=scan.contrasts // before * frames,
        frames=frames,
        time_step=scan.time_step and scan.time_step * before * spokes / len(order),
        axes=tuple(axes),
        cfl_shape=None,
    )


def _acquisition_order(slab: Slab, frames: int) -> Array:
    """The index of each point as (spoke, partition, sample), among those of all frames one after the other."""
    assert slab.trajectory is not None
    points = np.concatenate(list(slab.trajectory[:: len(slab.trajectory) // frames]))
    length, depth = readout_length(points), stacked_axis(points)
    levels = np.zeros(len(points)) if depth is None else np.rint(points[:, depth] / (10 * _LEVEL))
    counts = np.unique(levels, return_counts=True)[1]
    if length is None or np.ptp(counts) or counts[0] % length:
        raise InputError(
            "--spokes needs spokes or interleaves of one length, and as many in each partition. "
            "Cut the samples and the trajectory into frames yourself, and name that axis time with --axes."
        )
    return np.argsort(levels, kind="stable").reshape(len(counts), -1, length).swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class _Frames(LazySlabs):
    slabs: Sequence[Slab]
    frames_before: int
    frames: int
    spokes: int

    def __len__(self) -> int:
        return len(self.slabs)

    def read(self, index: int) -> Slab:
        slab = self.slabs[index]
        assert slab.trajectory is not None
        order = _acquisition_order(slab, self.frames_before)
        if len(order) // self.spokes != self.frames:
            raise InputError(f"slice {index} has another number of spokes than the first. Leave out --spokes.")
        order = order[: self.frames * self.spokes].reshape(self.frames, self.spokes, *order.shape[1:])
        frame, point = np.divmod(order.swapaxes(1, 2).reshape(self.frames, 1, -1), slab.samples.shape[-1])
        echoes = len(slab.samples) // self.frames_before
        contrast = frame * echoes + np.arange(echoes)[:, None]
        contrast, point = (each.reshape(self.frames * echoes, -1) for each in np.broadcast_arrays(contrast, point))
        samples = np.ascontiguousarray(slab.samples[contrast, :, point].swapaxes(1, 2))
        return replace(slab, samples=samples, trajectory=slab.trajectory[contrast, point])
