"""The user's word on a series: the frames that a continuous scan is cut into, and a basis for its contrasts."""

from dataclasses import replace
from functools import partial

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, require_finite
from cs_imaging._text import counted
from cs_imaging.assembly.arrays.named import visible_shape
from cs_imaging.assembly.arrays.readouts import KZ_TOLERANCE, readout_length, stacked_axis
from cs_imaging.data import Scan, Slab
from cs_imaging.data.raw import TIME_COUNTERS
from cs_imaging.data.stored import Stored
from cs_imaging.errors import InputError

# Curves are dependent if a singular value of their matrix, with unit columns, is below this fraction of the largest.
_RANK_TOLERANCE = 1e-6
_BARTS_ECHOES = 5  # The dimension.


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
    protocol = scan.protocol
    if protocol.counters is not None:
        others = (counter for counter in protocol.counters if counter[0] not in TIME_COUNTERS)
        protocol = replace(protocol, counters=(("repetition", frames), *others))
    return replace(
        scan.with_slabs(partial(_in_frames, before, frames, spokes)),
        protocol=protocol,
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
    levels = np.zeros(len(points)) if depth is None else np.rint(points[:, depth] / (10 * KZ_TOLERANCE))
    counts = np.unique(levels, return_counts=True)[1]
    if length is None or np.ptp(counts) or counts[0] % length:
        raise InputError(
            "--spokes needs spokes or interleaves of one length, and as many in each partition. "
            "Cut the samples and the trajectory into frames yourself, and name that axis time with --axes."
        )
    return np.argsort(levels, kind="stable").reshape(len(counts), -1, length).swapaxes(0, 1)


def _in_frames(frames_before: int, frames: int, spokes: int, slab: Slab, index: int) -> Slab:
    assert slab.trajectory is not None
    order = _acquisition_order(slab, frames_before)
    if len(order) // spokes != frames:
        raise InputError(f"slice {index} has another number of spokes than the first. Leave out --spokes.")
    order = order[: frames * spokes].reshape(frames, spokes, *order.shape[1:])
    frame, point = np.divmod(order.swapaxes(1, 2).reshape(frames, 1, -1), slab.samples.shape[-1])
    echoes = len(slab.samples) // frames_before
    contrast = frame * echoes + np.arange(echoes)[:, None]
    contrast, point = (each.reshape(frames * echoes, -1) for each in np.broadcast_arrays(contrast, point))
    samples = np.ascontiguousarray(slab.samples[contrast, :, point].swapaxes(1, 2))
    times = None if slab.times is None else slab.times[contrast, point]
    return replace(slab, samples=samples, trajectory=slab.trajectory[contrast, point], times=times, readouts=None)


def with_basis(scan: Scan, basis: Stored) -> Scan:
    """The scan with orthonormal columns that span the same curves.

    A basis over time serves each echo apart, and one over the echoes each frame.
    """
    if scan.contrasts == 1:
        raise InputError("--basis is for a series, and this scan has one contrast. Name its time axis with --axes.")
    sizes = [size for size in basis.cfl_shape or basis.shape if size > 1]
    rows = max(sizes, default=1)
    echoes = scan.cfl_shape[_BARTS_ECHOES] if scan.cfl_shape else scan.contrasts // (scan.frames or 1)
    if len(sizes) > 2 or rows == 1 or rows not in (scan.contrasts, scan.frames, echoes):
        raise InputError(
            f"the basis {basis.name} is {visible_shape(basis)}, which does not fit {scan.contrasts} contrasts. "
            f"Give {scan.contrasts} rows, and a column for each of a few curves."
        )
    curves = basis.read().reshape(sizes, order="F")  # BART's reader joins the axes of time and coefficients.
    require_finite(curves, f"the basis {basis.name}")
    if len(curves) != rows:
        remarks.note(f"The basis is {visible_shape(basis)}, so its rows were taken to be the curves.")
        curves = curves.T
    curves = curves.reshape(rows, -1).astype(complex)
    curves = curves if curves.imag.any() else curves.real
    if not curves.any():
        raise InputError(f"the basis {basis.name} is zero everywhere. Give a column for each curve.")
    lengths = np.linalg.norm(curves, axis=0)
    directions, strengths, _ = np.linalg.svd(curves / np.where(lengths, lengths, 1), full_matrices=False)
    columns = np.linalg.qr(curves)[0]  # This keeps the user's order of the curves.
    if (rank := np.count_nonzero(strengths > _RANK_TOLERANCE * strengths[0])) < len(strengths):
        remarks.note(f"Only {rank} of the basis's {len(strengths)} curves are independent.")
        columns = directions[:, :rank]
    # Echoes run fastest along the contrasts. With as many frames as echoes, only BART's dimensions tell them apart.
    over_echoes = rows == echoes and (rows != scan.frames or (basis.cfl_shape or ())[_BARTS_ECHOES:][:1] == (rows,))
    others = np.eye(scan.contrasts // rows)
    return replace(scan, basis=np.kron(others, columns) if over_echoes else np.kron(columns, others))
