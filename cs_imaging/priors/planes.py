"""An image's parts, (part, set, channel, *grid), as the padded planes that the compiled loops take."""

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging._kernels.simd import LANES

# Planes thinner than this are not worth shrinking.
_THINNEST = 8


def channel_groups(parts: Array) -> list[slice]:
    """The first principal component goes alone: it would drown the others in a common group."""
    return [slice(1), slice(1, None)][: parts.shape[2]]


def planes_of(parts: Array, turn: int) -> Array:
    """A view as (part, set, plane, channel, row, column). A volume is cut across each axis in turn."""
    if parts.ndim == 5:
        return parts[:, :, None]
    thinnest = 3 + int(np.argmin(parts.shape[3:]))
    return np.moveaxis(parts, thinnest if parts.shape[thinnest] < _THINNEST else 3 + turn % 3, 2)


def padded(planes: Array, margin: int, periodic: bool) -> Array:
    """(channel, row, column) with a margin all round, and rows of whole packs."""
    widths = [(0, 0), (margin, margin), (margin, margin + -(planes.shape[2] + 2 * margin) % LANES)]
    return np.ascontiguousarray(np.pad(planes, widths, "wrap" if periodic else "symmetric"))


def inside(planes: Array, margin: int, shape: Shape) -> Array:
    return planes[..., margin : margin + shape[-2], margin : margin + shape[-1]]
