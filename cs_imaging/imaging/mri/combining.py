"""From a solution and the measured samples to each coil's image, and from those to one image."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, divided, norm, real_type, squared_modulus
from cs_imaging.errors import unknown_name
from cs_imaging.operators import Sense

# A contrast nears the noise floor when this share of its energy lies outside the maps: its values are 2.5% too high.
_FLOOR_SHARE = 0.05
# That is judged where the strongest contrast has this share of a bright pixel's energy.
_TISSUE = 0.1

_NEAR_THE_FLOOR = (
    "A contrast nears the noise floor, which the root sum of squares adds to it. To fit numbers such as T2, use "
    "--combine linear."
)
_ONE_LAYER = "The linear sum uses the first set of coil maps, so where the object folds over it shows one layer."


@dataclass(frozen=True)
class Combining:
    """What becomes of the coils. The attributes are arguments of `reconstruct`."""

    combine: str = "rss"
    keep_maps: bool = False
    keep_kspace: bool = False

    def __post_init__(self) -> None:
        if self.combine not in ("rss", "linear"):
            raise unknown_name("way to combine the coils:", self.combine, ("rss", "linear"))


def coil_images(sense: Sense, x: Array | None, samples: Array) -> Iterator[Array]:
    """Each coil's measured samples, with the gaps filled from `x`. Coils beyond the maps are filled with zeros."""
    for coil, measured in enumerate(samples):
        if x is None or coil >= sense.out_shape[0]:
            yield sense.sampling.adjoint(measured)
        else:
            view = sense.view(x, coil)
            yield view + sense.sampling.adjoint(measured - sense.sampling.forward(view))


def combined(sense: Sense, x: Array | None, samples: Array, combine: str = "rss") -> Array:
    """The coils' sum through maps of norm 1; or, for "rss", their root sum of squares with the phase of that sum."""
    scale = norm(samples) or 1.0  # so that no square leaves the range of single precision
    energy = np.zeros(sense.sampling.in_shape, real_type(samples.dtype))
    through_maps = np.zeros(sense.sampling.in_shape, samples.dtype)
    for coil, image in enumerate(coil_images(sense, None if x is None else divided(x, scale), divided(samples, scale))):
        energy += squared_modulus(image)
        if coil < sense.out_shape[0]:
            through_maps += sense.maps[0, coil].conj() * image
    folds = len(sense.maps) > 1
    if combine == "linear":
        if folds:
            remarks.note(_ONE_LAYER)
        return through_maps * (inverse_gain(sense.maps) * scale).astype(energy.dtype)
    size = np.abs(through_maps)
    is_unaliased = x is not None or sense.sampling.is_isometry
    several = len(energy) > 1 and len(samples) > 1
    if several and is_unaliased and not folds and _nears_floor(energy, size * inverse_gain(sense.maps)):
        remarks.note(_NEAR_THE_FLOOR)
    phase = np.where(size > 1e-30, through_maps * (1 / np.maximum(size, 1e-30)), 1)
    return phase * (np.sqrt(energy) * scale)


def inverse_gain(maps: Array) -> Array:
    """What brings the first set of (set, coil, *grid) to a norm of 1 at each pixel. Zeros stay zeros."""
    gain = np.sqrt(squared_modulus(maps[0]).sum(0))
    return np.divide(1, gain, out=np.zeros_like(gain), where=gain > 1e-12)


def _nears_floor(energy: Array, linear: Array) -> bool:
    """Errors of the maps take the same share of every contrast, and noise takes more of the weak ones."""
    strongest = energy[np.argmax([contrast.sum() for contrast in energy])]
    tissue = strongest > _TISSUE * np.percentile(strongest, 99)
    totals = energy[:, tissue].sum(1)
    inside = (linear[:, tissue] ** 2).sum(1)[totals > 0] / totals[totals > 0]
    return bool(inside.size and np.ptp(inside) > _FLOOR_SHARE)
