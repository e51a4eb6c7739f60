"""The SENSE model: from an acquisition and its coils to a `Problem`, and from a solution to the coils' images."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging._arrays import Array, Shape, contiguous, middle
from cs_imaging.coils import VirtualCoils, mix, to_kspace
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
    """The whitened virtual coils that a problem is solved with.

    Attributes:
        maps: (set, coil, *grid).
        finer_maps: The same on the finer grid that the image is solved on, if k-space has a `margin`.
    """

    virtual: VirtualCoils
    maps: Array
    finer_maps: Array | None = None

    @property
    def encoding_maps(self) -> Array:
        return self.maps if self.finer_maps is None else self.finer_maps


def require_working_memory(acquisition: Acquisition) -> None:
    (contrasts, coils, *_), grid = acquisition.samples.shape, acquisition.grid
    padding = 0 if acquisition.mask is not None else 2 ** len(grid) - 1
    images = contrasts * (_WORKING_IMAGES + _OVERSAMPLED_IMAGES * padding) + _COPIES_OF_MAPS * min(coils, MAX_COILS)
    require_memory(8 * images * math.prod(grid), f"recovering {shape_text(grid)} from {coils} coils")


def encode(acquisition: Acquisition, coils: Coils) -> Problem:
    """The unknown is an image for each set of maps and each contrast; with a basis, for each of its curves."""
    maps, contrasts, frames = coils.encoding_maps, len(acquisition.samples), acquisition.frames or 1
    if coils.finer_maps is not None:
        acquisition = _padded(acquisition, maps.shape[2:])
    sampling, grid = acquisition.sampling, acquisition.grid
    if acquisition.basis is not None:
        sampling, frames = sampling @ Subspace(acquisition.basis, grid), 1
    A: Operator = Sense(sampling, maps, sets=True)
    channels = ["contrast" if frames == 1 else "time"]
    if 1 < frames < contrasts:
        A = A @ Reshape((len(maps), frames, contrasts // frames, *grid), A.in_shape)
        channels.append("contrast")
    # Whitening keeps the noise's mean variance, and density weights scale it.
    noise, weights = acquisition.noise, acquisition.sampling.sample_weights
    if noise is not None and weights is not None and weights.size:
        noise *= math.sqrt(weights.mean())
    y = mix(coils.virtual.whitening, acquisition.measurements)
    return Problem(A, y, noise=noise, axes=("set", *channels, *"zyx"[-len(grid) :]))


def decode(acquisition: Acquisition, x: Array) -> Array:
    """A solution of the encoded problem, as images (set, contrast, *grid)."""
    images = x.reshape(len(x), -1, *x.shape[-len(acquisition.grid) :])
    return images if acquisition.basis is None else mix(acquisition.basis, images, 1)


def through_map(images: Array, coil_map: Array) -> Array:
    """What a coil whose map is (set, *grid) sees of images (set, contrast, *grid)."""
    first, *others = (own * sensitivity for own, sensitivity in zip(images, coil_map, strict=True))
    return sum(others, first)


def cropped(acquisition: Acquisition, images: Array) -> Array:
    """Images on the measured grid: if theirs is finer, without the margin of their k-space."""
    dimensions = len(acquisition.grid)
    if images.shape[-dimensions:] == acquisition.grid:
        return images
    return to_kspace(_measured_kspace(acquisition, images), dimensions, inverse=True)


def coil_images(acquisition: Acquisition, measurements: Array, maps: Array, images: Array | None) -> Iterator[Array]:
    """Data consistency: each coil's image from its own samples, with only the gaps filled from `images`.

    The `maps` are on the grid of the images. With no images, and in coils beyond the maps, the gaps get zeros.
    """
    sampling, places = acquisition.sampling, np.flatnonzero(acquisition.sampled)
    for coil, measured in enumerate(measurements):
        if images is None or coil >= maps.shape[1]:
            yield sampling.adjoint(measured)
        elif acquisition.mask is None or acquisition.field_map is not None:
            predicted = through_map(images, maps[:, coil])
            yield predicted + sampling.adjoint(measured - sampling.forward(predicted))
        else:
            kspace = contiguous(_measured_kspace(acquisition, through_map(images, maps[:, coil])))
            kspace.reshape(-1)[places] = measured
            yield to_kspace(kspace, len(acquisition.grid), inverse=True)


def _padded(acquisition: Acquisition, grid: Shape) -> Acquisition:
    """With a margin that holds no samples."""
    samples = np.zeros((*acquisition.samples.shape[:2], *grid), acquisition.samples.dtype)
    mask, places = np.zeros_like(samples[:, 0], bool), _places(acquisition, grid)
    samples[..., *places], mask[..., *places] = acquisition.samples, acquisition.sampled
    return replace(acquisition, samples=samples, mask=mask, grid=grid)


def _measured_kspace(acquisition: Acquisition, images: Array) -> Array:
    kspace = to_kspace(images, len(acquisition.grid))
    grid = kspace.shape[-len(acquisition.grid) :]
    return kspace if grid == acquisition.grid else kspace[..., *_places(acquisition, grid)]


def _places(acquisition: Acquisition, finer: Shape) -> tuple[Array | slice, ...]:
    """Where a slice's positions lie in the k-space of a finer grid. What was rolled over an edge goes back."""
    if not any(acquisition.peak_shift):
        return middle(finer, acquisition.grid)  # Slices copy far faster than indices.
    axes = zip(acquisition.grid, finer, acquisition.peak_shift, strict=True)
    return np.ix_(*(((np.arange(n) - shift) % n + shift - n // 2 + m // 2) % m for n, m, shift in axes))
