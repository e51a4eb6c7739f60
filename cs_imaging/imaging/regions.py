"""The part of a scan's image that counts in a score."""

import numpy as np

from cs_imaging._arrays import Array

# The object is where the image, blurred by this many pixels, passes this share of its 99th percentile, with its holes.
_OBJECT_BLUR, _OBJECT_LEVEL = 2, 0.12


def object_mask(magnitudes: Array) -> Array:
    """Where a (slice, contrast, z, y, x) image is not background, in which a scan holds nothing but noise."""
    from scipy import ndimage

    smooth = ndimage.gaussian_filter(magnitudes.max(1, keepdims=True), _OBJECT_BLUR, axes=(3, 4))
    bright = smooth >= _OBJECT_LEVEL * np.percentile(smooth, 99)
    filled = np.stack([ndimage.binary_fill_holes(plane) for plane in bright.reshape(-1, *bright.shape[3:])])
    return np.broadcast_to(filled.reshape(bright.shape), magnitudes.shape)
