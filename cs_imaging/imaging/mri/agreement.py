"""Whether what came with the samples, their trajectory and the user's coil maps, agrees with them."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, norm, squared_modulus
from cs_imaging.coils import Calibration, orthonormal

# Beyond this share of the centre that no image explains, the trajectory is wrong. A real spiral leaves 0.1.
_TRAJECTORY_MISFIT = 0.25
# Samples hold more than noise if the strongest fiftieth has this many times the median energy. Noise reaches 7.
_SIGNAL = 30
# Beyond this share of the blurred coil images' energy outside the maps' span, the maps are wrong. Right ones leave
# up to 0.1, where the coils are small and the calibration lines few.
_MAPS_MISFIT = 0.25
# With fewer fully sampled lines than this around the centre, the coils' images are too blurred to judge by.
_FEWEST_LINES = 8
# Maps are compared at about this many pixels along each axis.
_COMPARED = 32
# The usual slips, each with what undoes it. Maps are (set, coil, *grid).
_SLIPS: dict[str, Callable[[Array], Array]] = {
    "conjugated": np.conj,
    "transposed": lambda maps: maps.swapaxes(-1, -2),
    "flipped along y": lambda maps: np.flip(maps, -2),
    "flipped along x": lambda maps: np.flip(maps, -1),
    "flipped along y and x": lambda maps: np.flip(maps, (-2, -1)),
    "shifted by half the image (fftshift)": lambda maps: np.fft.fftshift(maps, tuple(range(2, maps.ndim))),
}


def trajectory_fits(unexplained: float, values: Array) -> bool:
    """From the share of the central samples that no image explains. It warns, unless the samples are only noise."""
    if unexplained <= _TRAJECTORY_MISFIT:
        return True
    if _holds_signal(squared_modulus(values / norm(values)).sum(0)):
        remarks.warn(
            "The samples do not fit the trajectory: where its readouts cross, they disagree. Check its angles, their "
            "order, its units and --matrix. Motion, or a contrast that changes during the scan, does the same."
        )
    return False


def check_maps(maps: Array | None, calibration: Calibration) -> None:
    """Warn if the coils' blurred images, from the centre of k-space, are not one image times these maps."""
    if maps is None or maps.shape[1] == 1 or (images := _coil_images(calibration, maps.shape[2:])) is None:
        return
    if _misfit(maps, images) > _MAPS_MISFIT:
        misfits = {slip: _misfit(undo(maps), images) for slip, undo in _SLIPS.items() if undo(maps).shape == maps.shape}
        slip = min(misfits, key=misfits.__getitem__)
        cause = f"They would if they were {slip}" if misfits[slip] < _MAPS_MISFIT / 2 else "Check their coils' order"
        remarks.warn(
            f"The coil maps do not fit the centre of k-space, so the image is probably wrong. {cause}. "
            "Without --maps they are estimated from the data."
        )


def _holds_signal(energy: Array) -> bool:
    return bool(np.sort(energy, axis=None)[-max(1, energy.size // 50) :].mean() > _SIGNAL * np.median(energy))


def _compared(size: int) -> slice:
    return slice(None, None, max(1, size // _COMPARED))


def _coil_images(calibration: Calibration, grid: tuple[int, ...]) -> Array | None:
    """Of the strongest contrast, at the compared pixels. None if its centre has gaps, or holds only noise."""
    strongest = np.argmax([norm(contrast) for contrast in calibration.centre])
    centre, mask = calibration.centre[strongest], calibration.mask[strongest]
    offsets = [np.arange(size) - size // 2 for size in mask.shape]
    distance = np.sqrt(reduce(np.add.outer, [(along + 0.5) ** 2 for along in offsets]))
    radius = distance[~mask].min(initial=max(mask.shape) / 2)
    if 2 * radius < _FEWEST_LINES or not centre.any():
        return None
    centre = centre / norm(centre)
    if not _holds_signal(squared_modulus(centre).sum(0)[mask]):
        return None
    images = centre * np.cos(np.pi / 2 * np.minimum(distance / radius, 1))
    for along, size in zip(offsets, grid, strict=True):
        pixels = (np.arange(size) - size // 2)[_compared(size)]
        images = np.tensordot(images, np.exp(2j * np.pi * np.outer(along, pixels) / size), (1, 0))
    return images


def _misfit(maps: Array, images: Array) -> float:
    """Where the maps are not zero: the blur spills over the edge of cropped ones."""
    maps = orthonormal(maps[:, :, *map(_compared, maps.shape[2:])])
    total = (squared_modulus(images).sum(0) * maps.any((0, 1))).sum()
    return float(1 - squared_modulus((maps.conj() * images).sum(1)).sum() / total) if total else 1.0
