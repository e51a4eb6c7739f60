"""From a solution and the measured samples to each coil's image, and from those to one image."""

from collections.abc import Iterator

import numpy as np

from cs_imaging._arrays import Array, norm, real_type, squared_modulus
from cs_imaging.operators import Sense


def coil_images(sense: Sense, x: Array | None, samples: Array) -> Iterator[Array]:
    """Each coil's measured samples, with the gaps filled from `x`. Coils beyond the maps are filled with zeros."""
    for coil, measured in enumerate(samples):
        if x is None or coil >= sense.out_shape[0]:
            yield sense.sampling.adjoint(measured)
        else:
            view = sense.view(x, coil)
            yield view + sense.sampling.adjoint(measured - sense.sampling.forward(view))


def combined(sense: Sense, x: Array | None, samples: Array) -> Array:
    """The root sum of squares of the coils' images, with the phase of their sum through the maps."""
    scale = norm(samples) or 1.0  # so that no square leaves the range of single precision
    energy = np.zeros(sense.sampling.in_shape, real_type(samples.dtype))
    through_maps = np.zeros(sense.sampling.in_shape, samples.dtype)
    for coil, image in enumerate(coil_images(sense, None if x is None else x / scale, samples / scale)):
        energy += squared_modulus(image)
        if coil < sense.out_shape[0]:
            through_maps += sense.maps[0, coil].conj() * image
    size = np.abs(through_maps)
    phase = np.divide(through_maps, size, out=np.ones_like(through_maps), where=size > 1e-30)
    return phase * (np.sqrt(energy) * scale)
