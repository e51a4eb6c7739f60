"""Coil maps from the data's own centre."""

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.coils.espirit import centre_of, espirit


def estimate_maps(samples: Array, mask: Array) -> Array:
    """Maps (set, coil, *grid) of unit norm, for centred `samples` (contrast, coil, *grid) and their `mask`."""
    grid = mask.shape[1:]
    if samples.shape[1] == 1:
        return np.ones((1, 1, *grid), np.complex64)
    return espirit(centre_of(samples, len(grid)), centre_of(mask, len(grid)), grid)
