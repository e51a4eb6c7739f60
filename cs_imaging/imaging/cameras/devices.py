"""Simulated cameras: what a ratio means for blocks, a blur and a coded aperture."""

import math
from dataclasses import replace

import numpy as np

from cs_imaging._text import counted
from cs_imaging.data import Measurements
from cs_imaging.errors import InputError
from cs_imaging.imaging.cameras.sensing import BLOCK_SIDE, block_count

KINDS = ("blocks", "convolution", "coded-aperture")
WITH_USUAL_RATIO = ("convolution", "coded-aperture")

# A blur passes a frequency if it keeps this share of it. By default it passes a quarter of them.
_PASSED, _USUAL_SHARE = 0.1, 0.25
# The kernel reaches this many standard deviations from its centre.
_REACH = 3


def set_up(layout: Measurements, ratio: float | None, seed: int) -> Measurements:
    """`layout` has an empty row for each channel. The result has the camera, and values of the right shape."""
    if layout.kind == "convolution":
        return _blur(layout, ratio or _USUAL_SHARE)
    if layout.kind == "coded-aperture":
        return _snapshots(layout, ratio, seed)
    assert ratio is not None
    return _blocks(layout, ratio, seed)


def _blocks(layout: Measurements, ratio: float, seed: int) -> Measurements:
    rows, blocks = round(ratio * BLOCK_SIDE**2), block_count(layout.grid)
    if not rows:
        raise InputError(f"a ratio of {ratio:g} leaves no measurement of a block. Give a larger one.")
    note = f"Each block of {BLOCK_SIDE}×{BLOCK_SIDE} has {counted(rows, 'measurement')}"
    if blocks * BLOCK_SIDE**2 > math.prod(layout.grid):
        note += f". So have those cut by the edge, which makes the ratio {rows * blocks / math.prod(layout.grid):.3g}"
    return replace(layout, values=np.empty((len(layout.values), rows * blocks)), seed=seed, notes=(note + ".",))


def _blur(layout: Measurements, share: float) -> Measurements:
    # The gain exp(−2π²σ²f²) falls to _PASSED on a circle whose area, πf², is the share.
    width = math.sqrt(-math.log(_PASSED) / (2 * math.pi * share))
    reach = min(math.ceil(_REACH * width), max(layout.grid))
    profile = np.exp(-((np.arange(-reach, reach + 1) / width) ** 2) / 2)
    return replace(
        layout,
        values=np.empty((len(layout.values), math.prod(layout.grid))),
        sensing=np.outer(profile, profile) / profile.sum() ** 2,
        notes=(f"The blur is a Gaussian with a standard deviation of {width:.3g} pixels.",),
    )


def _snapshots(layout: Measurements, ratio: float | None, seed: int) -> Measurements:
    """Frames are added up if there are any, and otherwise bands. All snapshots hold equally many."""
    planes, what = (layout.frames, "frame") if layout.frames else (len(layout.values), "band")
    if planes == 1:
        raise InputError("a coded aperture adds up frames or bands, and the image has one. Give a series, with --axes.")
    divisors = [count for count in range(1, planes + 1) if planes % count == 0]
    each = min(divisors, key=lambda count: abs(math.log(count * ratio))) if ratio else planes
    snapshots, colours = planes // each, len(layout.values) // planes
    shape = (snapshots, each, colours, *layout.grid)
    masks = np.random.default_rng((seed, 0)).random((snapshots, each, 1, *layout.grid)) < 0.5
    return replace(
        layout,
        values=np.empty((snapshots, colours * math.prod(layout.grid))),
        sensing=np.broadcast_to(masks, shape),
        notes=(f"The camera took {counted(snapshots, 'snapshot')} of {counted(each, what)}: a ratio of 1/{each}.",),
    )
