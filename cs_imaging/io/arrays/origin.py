"""Where an array has the centre of k-space, and the origin of its image."""

from collections.abc import Iterable

import numpy as np

from cs_imaging._arrays import Array


def shift_by_half(kspace: Array, axes: Iterable[int]) -> None:
    """Change centred k-space in place, so that its image's first pixel along these axes goes to the middle."""
    for axis in axes:
        size = kspace.shape[axis]
        ramp = np.exp(2j * np.pi * (np.arange(size) - size // 2) * (size // 2) / size).astype(kspace.dtype)
        np.moveaxis(kspace, axis, -1)[...] *= ramp
