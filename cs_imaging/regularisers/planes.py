"""Planes with a margin all round, as the compiled loops take them."""

from functools import lru_cache, partial

import numpy as np

from cs_imaging._arrays import Array, Shape, is_tensor, namespace
from cs_imaging._kernels.buffers import aligned_empty
from cs_imaging._kernels.packs import LANES


def channel_groups(parts: Array) -> list[slice]:
    """The first principal component is shrunk alone: it would drown the others in a common group."""
    return [slice(1), slice(1, None)][: parts.shape[1]]


def padded(planes: Array, margin: int, periodic: bool) -> Array:
    """(channel, row, column) with a margin all round, and rows of whole packs."""
    channels, rows, columns = planes.shape
    width = columns + 2 * margin + -(columns + 2 * margin) % LANES
    empty = partial(namespace(planes).empty, device=planes.device) if is_tensor(planes) else aligned_empty
    whole = empty((channels, rows + 2 * margin, width), dtype=planes.dtype)
    inside(whole, margin, planes.shape)[...] = planes
    for view, length in (whole[:, margin : margin + rows].swapaxes(1, 2), columns), (whole, rows):
        before, after = _sources(length, margin, view.shape[1], periodic)
        view[:, :margin], view[:, margin + length :] = view[:, before], view[:, after]
    return whole


@lru_cache(64)
def _sources(length: int, margin: int, whole: int, periodic: bool) -> list[Array | slice]:
    """Where each end of a padded axis is copied from. NumPy's `pad` takes several times as long on the image."""
    places = margin + np.pad(np.arange(length), (margin, whole - margin - length), "wrap" if periodic else "symmetric")
    ends = places[:margin], places[margin + length :]
    return [slice(end[0], end[-1] + 1) if end.size and (np.diff(end) == 1).all() else end for end in ends]


def inside(planes: Array, margin: int, shape: Shape) -> Array:
    return planes[..., margin : margin + shape[-2], margin : margin + shape[-1]]
