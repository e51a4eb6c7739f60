"""The vector updates of a proximal-gradient iteration, each in one pass with the sums that it needs.

They work in single precision. The loops see a complex one as pairs of real numbers.
"""

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging._kernels import plain
from cs_imaging._kernels.compiling import defined_by, kernel


@defined_by(plain.descend)
def descend(image: Array, back_projection: Array, normal: Array) -> tuple[Array, float]:
    descent, sums = np.empty(image.shape, back_projection.dtype), np.zeros(1)
    _descend(*_as_reals(image, back_projection, normal, descent), sums)
    return descent, float(sums[0])


@defined_by(plain.step)
def step(image: Array, descent: Array, correction: Array, length: float, memory: float) -> Array:
    stepped = np.empty(image.shape, correction.dtype)
    _step(*_as_reals(image, descent, correction, stepped), float(length), float(memory))
    return stepped


@defined_by(plain.extrapolate)
def extrapolate(image: Array, previous: Array, momentum: float) -> tuple[Array, float, float]:
    ahead, sums = np.empty(image.shape, previous.dtype), np.zeros(2)
    _extrapolate(*_as_reals(image, previous, ahead), float(momentum), sums)
    return ahead, float(sums[0]) ** 0.5, float(sums[1]) ** 0.5


def _as_reals(*images: Array) -> list[Array]:
    """In the type of the last, which is the result."""
    return [image.astype(images[-1].dtype, copy=False).ravel().view(np.float32) for image in images]


@kernel
def _descend(image: Array, back_projection: Array, normal: Array, descent: Array, sums: Array) -> None:
    explained = 0.0
    for i in range(len(image)):
        descent[i] = difference = back_projection[i] - normal[i]
        explained += np.float64(image[i]) * (np.float64(back_projection[i]) + difference)
    sums[0] = explained


@kernel
def _step(image: Array, descent: Array, correction: Array, stepped: Array, length: float, memory: float) -> None:
    for i in range(len(image)):
        correction[i] = own = length * descent[i] + memory * correction[i]
        stepped[i] = image[i] + own


@kernel
def _extrapolate(image: Array, previous: Array, ahead: Array, momentum: float, sums: Array) -> None:
    change = size = 0.0
    for i in range(len(image)):
        value, update = image[i], image[i] - previous[i]
        ahead[i] = value + momentum * update
        change, size = change + np.float64(update) * update, size + np.float64(value) * value
    sums[0], sums[1] = change, size
