"""Planes with a margin all round, as the compiled loops take them."""

from functools import lru_cache

import numpy as np

from cs_imaging._arrays import Array, Shape, on_device_of
from cs_imaging._kernels.packs import LANES
from cs_imaging._kernels.patches import take_planes


def channel_groups(parts: Array) -> list[slice]:
    """The first principal component is shrunk alone: it would drown the others in a common group."""
    return [slice(1), slice(1, None)][: parts.shape[1]]


def padded(parts: Array, margin: int, periodic: bool) -> Array:
    """(part, channel, row, column) as one stack of planes, with a margin all round, and rows of whole packs."""
    rows, columns = parts.shape[-2:]
    down = _sources(rows, margin, margin, periodic)
    along = _sources(columns, margin, margin + -(columns + 2 * margin) % LANES, periodic)
    return take_planes(parts, on_device_of(down, parts), on_device_of(along, parts))


@lru_cache(64)
def _sources(length: int, before: int, after: int, periodic: bool) -> Array:
    """Where each place of a padded axis is copied from."""
    return np.pad(np.arange(length), (before, after), "wrap" if periodic else "symmetric")


def inside(planes: Array, margin: int, shape: Shape) -> Array:
    return planes[..., margin : margin + shape[-2], margin : margin + shape[-1]]
