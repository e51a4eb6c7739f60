"""Simulated cameras that need no mask: what a ratio means for a Gaussian matrix, blocks, a blur and a coded aperture.

Each takes `Measurements` with an empty row for each channel. It adds the camera, and sizes the rows.
"""

import math
from dataclasses import replace

import numpy as np

from cs_imaging._text import counted
from cs_imaging.data import Measurements
from cs_imaging.errors import InputError
from cs_imaging.imaging.cameras.sensing import BLOCK_SIDE, block_count

# A blur passes the frequencies at which its modulation transfer function (MTF) is at least this.
_CUTOFF_MTF = 0.1
# The Gaussian kernel is truncated at this number of standard deviations.
_KERNEL_RADIUS = 3


def gaussian(empty: Measurements, ratio: float, seed: int) -> Measurements:
    return replace(empty, values=np.empty((len(empty.values), round(ratio * math.prod(empty.grid)))), seed=seed)


def blocks(empty: Measurements, ratio: float, seed: int) -> Measurements:
    rows, count, pixels = round(ratio * BLOCK_SIDE**2), block_count(empty.grid), math.prod(empty.grid)
    if not rows:
        raise InputError(f"a ratio of {ratio:g} leaves no measurement of a block. Give a larger one.")
    note = f"Each block of {BLOCK_SIDE}×{BLOCK_SIDE} has {counted(rows, 'measurement')}"
    if count * BLOCK_SIDE**2 > pixels:
        note += f". So have those cut by the edge, which makes the ratio {rows * count / pixels:.3g}"
    return replace(empty, values=np.empty((len(empty.values), rows * count)), seed=seed, notes=(note + ".",))


def blur(empty: Measurements, ratio: float, seed: int) -> Measurements:
    # The MTF, exp(−2π²σ²f²), falls to the cutoff on a circle whose area, πf², is the ratio.
    sigma = math.sqrt(-math.log(_CUTOFF_MTF) / (2 * math.pi * ratio))
    radius = min(math.ceil(_KERNEL_RADIUS * sigma), max(empty.grid))
    profile = np.exp(-((np.arange(-radius, radius + 1) / sigma) ** 2) / 2)
    return replace(
        empty,
        values=np.empty((len(empty.values), math.prod(empty.grid))),
        sensing=np.outer(profile, profile) / profile.sum() ** 2,
        notes=(f"The blur is a Gaussian with a standard deviation of {sigma:.3g} pixels.",),
    )


def coded_aperture(empty: Measurements, ratio: float, seed: int) -> Measurements:
    """Frames are added up if there are any, and otherwise bands. All snapshots hold equally many."""
    planes, what = (empty.frames, "frame") if empty.frames else (len(empty.values), "band")
    if planes == 1:
        raise InputError("a coded aperture adds up frames or bands, and the image has one. Give a series, with --axes.")
    divisors = [count for count in range(1, planes + 1) if planes % count == 0]
    each = min(divisors, key=lambda count: abs(math.log(count * ratio)))
    snapshots, colours = planes // each, len(empty.values) // planes
    masks = np.random.default_rng((seed, 0)).random((snapshots, each, 1, *empty.grid)) < 0.5
    return replace(
        empty,
        values=np.empty((snapshots, colours * math.prod(empty.grid))),
        sensing=np.broadcast_to(masks, (snapshots, each, colours, *empty.grid)),
        notes=(f"The camera took {counted(snapshots, 'snapshot')} of {counted(each, what)}: a ratio of 1/{each}.",),
    )


CAMERAS = {"gaussian": gaussian, "blocks": blocks, "convolution": blur, "coded-aperture": coded_aperture}
