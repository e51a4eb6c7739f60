"""The SENSE model: from an acquisition and its coils to a `Problem`, and from a solution to the coils' images."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from cs_imaging._arrays import Array
from cs_imaging.coils import VirtualCoils, mix
from cs_imaging.coils.virtual import MAX_COILS
from cs_imaging.errors import shape_text
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.limits import require_memory
from cs_imaging.operators import Operator, Sense, Subspace
from cs_imaging.operators.elementary import Reshape
from cs_imaging.problem import Problem

# A solver holds about this many arrays of the image's size.
_WORKING_IMAGES = 24
# A NUFFT's normal operator holds about this many on its oversampled grid.
_OVERSAMPLED_IMAGES = 8
# And there are this many copies of each coil's map.
_COPIES_OF_MAPS = 3


@dataclass(frozen=True, eq=False)
class Coils:
    """The whitened virtual coils that a problem is solved with, and their `maps` as (set, coil, *grid)."""

    virtual: VirtualCoils
    maps: Array


def require_working_memory(acquisition: Acquisition) -> None:
    (contrasts, coils, *_), grid = acquisition.samples.shape, acquisition.grid
    padding = 0 if acquisition.mask is not None else 2 ** len(grid) - 1
    images = contrasts * (_WORKING_IMAGES + _OVERSAMPLED_IMAGES * padding) + _COPIES_OF_MAPS * min(coils, MAX_COILS)
    require_memory(8 * images * math.prod(grid), f"recovering {shape_text(grid)} from {coils} coils")


def encode(acquisition: Acquisition, coils: Coils) -> Problem:
    """The unknown is an image for each set of maps and each contrast; with a basis, for each of its curves."""
    sampling, grid, contrasts = acquisition.sampling, acquisition.grid, len(acquisition.samples)
    frames = acquisition.frames or 1
    if acquisition.basis is not None:
        sampling, frames = sampling @ Subspace(acquisition.basis, grid), 1
    A: Operator = Sense(sampling, coils.maps, sets=True)
    channels = ["contrast" if frames == 1 else "time"]
    if 1 < frames < contrasts:
        A = A @ Reshape((len(coils.maps), frames, contrasts // frames, *grid), A.in_shape)
        channels.append("contrast")
    # Whitening keeps the noise's mean variance, and density weights scale it.
    noise, weights = acquisition.noise, acquisition.sampling.sample_weights
    if noise is not None and weights is not None and weights.size:
        noise *= math.sqrt(weights.mean())
    y = mix(coils.virtual.whitening, acquisition.measurements)
    return Problem(A, y, noise=noise, axes=("set", *channels, *"zyx"[-len(grid) :]))


def decode(acquisition: Acquisition, x: Array) -> Array:
    """A solution of the encoded problem, as images (set, contrast, *grid)."""
    images = x.reshape(len(x), -1, *acquisition.grid)
    return images if acquisition.basis is None else mix(acquisition.basis, images, 1)


def through_map(images: Array, coil_map: Array) -> Array:
    """What a coil whose map is (set, *grid) sees of images (set, contrast, *grid)."""
    first, *others = (own * sensitivity for own, sensitivity in zip(images, coil_map, strict=True))
    return sum(others, first)


def coil_images(sampling: Operator, measurements: Array, maps: Array, images: Array | None) -> Iterator[Array]:
    """Data consistency: each coil's image from its own samples, with only the gaps filled from `images`.

    With no images, and in coils beyond the maps, the gaps are filled with zeros.
    """
    for coil, measured in enumerate(measurements):
        if images is None or coil >= maps.shape[1]:
            yield sampling.adjoint(measured)
        else:
            predicted = through_map(images, maps[:, coil])
            yield predicted + sampling.adjoint(measured - sampling.forward(predicted))
