"""First images for what shrinkage is slow to fill: holes, and the aliasing of regular lines."""

from __future__ import annotations

from itertools import islice

import numpy as np

from cs_imaging._arrays import Array, inner, norm
from cs_imaging.methods.default import constants
from cs_imaging.methods.default.state import ImageIteration
from cs_imaging.solvers.least_squares import conjugate_gradients, descend


def needs_unfolding(state: ImageIteration) -> bool:
    """Maps that are cropped to the object come from a calibration scan. With rougher ones it would do harm."""
    return state.detectors > 1 and state.data_gain < constants.WEAK_GAIN and not state.target.all()


def unfolded(state: ImageIteration) -> Array:
    """Least squares, for as long as the image grows."""
    image, size = np.zeros_like(state.target), 0.0
    steps = descend(lambda v: state.normal(v) + constants.LEAST_DAMPING * v, image, state.target.copy(), 0)
    for _ in islice(steps, constants.GROWTH_INTERVAL - 1, constants.LONGEST_UNFOLDING, constants.GROWTH_INTERVAL):
        previous, size = size, norm(image)
        is_nearly_there = not previous and size < constants.FIRST_GROWTH * norm(state.target) / state.data_gain
        if is_nearly_there or size <= (1 + constants.LEAST_GROWTH) * previous:
            break
    return image


def has_holes(state: ImageIteration) -> bool:
    if state.seen.all() or not state.seen.any():
        return False
    from scipy import ndimage

    deep = ~ndimage.maximum_filter(state.seen, 3, axes=(-2, -1))
    return bool(np.count_nonzero(deep) > constants.IN_HOLES * np.count_nonzero(~state.seen) > 0)


def filled(state: ImageIteration) -> Array:
    """The image that fits the data and bends least (Duchon, 1977)."""
    gain, seen = state.data_gain, state.seen

    def normal(image: Array) -> Array:
        bend = _laplacian(image)
        return state.normal(image) + constants.STIFFNESS * gain * _laplacian(bend + constants.TENSION * image)

    first = _spread(state.target / gain, seen.astype(np.float32))
    first *= inner(first, state.target) / (inner(first, state.normal(first)) or 1)
    scaling = np.where(seen, 1, 1 / (20 * constants.STIFFNESS)).astype(np.float32)
    return conjugate_gradients(normal, state.target, first, max_iter=constants.FILL_STEPS, preconditioner=scaling)


def _spread(values: Array, weights: Array) -> Array:
    """Each gap gets the mean of the nearest values, from a pyramid of halved images (Gortler et al., 1996)."""
    from scipy import ndimage

    if weights.all() or max(values.shape[-2:]) == 1:
        return values / np.where(weights, weights, 1)
    rows, columns = values.shape[-2:]
    halved = (ndimage.uniform_filter(each, 3, axes=(-2, -1))[..., ::2, ::2] for each in (values, weights))
    coarse, cover = halved
    coarse = _spread(coarse * (cover > 1e-6), cover * (cover > 1e-6)).repeat(2, -2).repeat(2, -1)[..., :rows, :columns]
    smooth = ndimage.uniform_filter(coarse, 3, axes=(-2, -1))
    return np.where(weights, values / np.where(weights, weights, 1), smooth)


def _laplacian(image: Array) -> Array:
    """Positive semidefinite, with a mirror at the edges."""
    result = np.zeros_like(image)
    for axis in range(2, image.ndim):
        slope, along = np.moveaxis(np.diff(image, axis=axis), axis, 0), np.moveaxis(result, axis, 0)
        along[1:] += slope
        along[:-1] -= slope
    return result
