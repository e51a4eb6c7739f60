"""From a solution and the measured samples to one image, and to the coil maps and k-space that a user may keep."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, divided, middle, norm, real_type, squared_modulus
from cs_imaging.coils import mix, orthonormal
from cs_imaging.errors import unknown_name
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.encoding import Coils, coil_images
from cs_imaging.imaging.mri.framing import with_phase_ramp
from cs_imaging.solvers import Result

# A contrast nears the noise floor when this fraction of its energy lies outside the maps: it is then 2.5% too bright.
_MAX_FLOOR_ENERGY = 0.05
# Tissue has at least this fraction of the energy of a bright pixel (the 99th percentile).
_MIN_TISSUE_ENERGY = 0.1


@dataclass(frozen=True)
class Combining:
    """What becomes of the coils. The attributes are arguments of `reconstruct`."""

    combine: str | None = None
    keep_maps: bool = False
    keep_kspace: bool = False

    def __post_init__(self) -> None:
        if self.combine not in (None, "rss", "linear"):
            raise unknown_name("way to combine the coils:", str(self.combine), ("rss", "linear"))

    def is_linear(self, contrasts: int, coils: int) -> bool:
        """By default wherever contrasts will be compared or fitted, which a noise floor would bias."""
        return self.combine == "linear" or (self.combine is None and contrasts > 1 and coils > 1)


@dataclass(frozen=True, eq=False)
class Combined:
    """A reconstructed plane, slice or volume.

    Attributes:
        image: (contrast, *grid).
        maps: (set, coil, *grid) in the scan's own coils, if they are kept.
        coil_images: (contrast, coil, *grid), likewise.
        results: One, or one for each plane.
        plane_axis: The axis of the grid that was split into planes, if one was.
    """

    image: Array
    maps: Array | None = None
    coil_images: Array | None = None
    results: list[Result] = field(default_factory=list)
    plane_axis: int | None = None


def combine(acquisition: Acquisition, coils: Coils, images: Array | None, combining: Combining) -> Combined:
    """Put the measured samples back into each coil's k-space, and combine the coils.

    `images` (set, contrast, *grid) fill the gaps, or else zeros do.
    """
    # A unitary rotation of the real coils has their root sum of squares, and its first coils are those of the maps.
    virtual, sampling = coils.virtual, acquisition.sampling
    maps, measurements = mix(virtual.colouring, coils.maps, 1), mix(virtual.rotation, acquisition.measurements)
    encoding_maps = maps if coils.finer_maps is None else mix(virtual.colouring, coils.finer_maps, 1)
    unit_maps = orthonormal(maps)
    scale = norm(measurements) or 1.0  # so that no square leaves the range of single precision
    scaled = None if images is None else divided(images, scale)
    by_coil: Iterable[Array] = coil_images(acquisition, divided(measurements, scale), encoding_maps, scaled)
    if combining.keep_kspace:
        by_coil = list(by_coil)

    energy = np.zeros(sampling.in_shape, real_type(measurements.dtype))
    by_set = np.zeros((len(maps), *sampling.in_shape), measurements.dtype)
    for coil, coil_image in enumerate(by_coil):
        energy += squared_modulus(coil_image)
        if coil < maps.shape[1]:
            by_set += unit_maps[:, coil, None].conj() * coil_image
    if combining.is_linear(len(energy), len(measurements)):
        image = _merged_sets(by_set)
    else:
        size = np.abs(by_set[0])
        image = np.where(size > 1e-30, by_set[0] * (1 / np.maximum(size, 1e-30)), 1) * np.sqrt(energy)
        if len(energy) > 1 and len(measurements) > 1 and (images is not None or acquisition.is_fully_sampled):
            _note_noise_floor(energy, squared_modulus(by_set).sum(0))

    crop = middle(acquisition.grid, acquisition.cropped_to or acquisition.grid)
    to_real_coils = virtual.rotation.conj().T
    kept_maps = mix(to_real_coils[:, : maps.shape[1]], unit_maps, 1) if combining.keep_maps else None
    kept_images = mix(to_real_coils, np.stack(list(by_coil), axis=1), 1) if combining.keep_kspace else None
    return Combined(
        with_phase_ramp(acquisition, image * scale)[:, *crop],
        None if kept_maps is None else kept_maps[:, :, *crop],
        None if kept_images is None else with_phase_ramp(acquisition, kept_images * scale)[:, :, *crop],
    )


def _merged_sets(by_set: Array) -> Array:
    """One image from (set, contrast, *grid). Where the object folds over, it shows both layers.

    Each pixel's sets are summed with the weights of their first principal component (Walsh et al., 2000). The
    weights are the same for all contrasts, so that the sum stays linear and has no noise floor.
    """
    merged, is_folded = by_set[0], np.asarray(by_set[1:].any((0, 1)))
    if is_folded.any():
        layers = np.moveaxis(by_set[:, :, is_folded], -1, 0)
        weights = np.linalg.eigh(layers @ layers.conj().swapaxes(1, 2))[1][..., -1]
        weights *= np.exp(-1j * np.angle(weights[:, :1]))  # The phase is that of the first set.
        merged[:, is_folded] = np.einsum("ps,psc->cp", weights.conj(), layers)
    return merged


def _note_noise_floor(energy: Array, energy_in_maps: Array) -> None:
    """Errors of the maps take the same fraction of every contrast, and noise takes more of the weak ones."""
    strongest = energy[np.argmax([contrast.sum() for contrast in energy])]
    tissue = strongest > _MIN_TISSUE_ENERGY * np.percentile(strongest, 99)
    totals = energy[:, tissue].sum(1)
    fractions = energy_in_maps[:, tissue].sum(1)[totals > 0] / totals[totals > 0]
    if fractions.size and np.ptp(fractions) > _MAX_FLOOR_ENERGY:
        remarks.note(
            "A contrast nears the noise floor, which the root sum of squares adds to it. To fit numbers such as T2, "
            "use --combine linear."
        )
