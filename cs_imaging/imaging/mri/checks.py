"""What is checked with no true image: a scan's coverage of k-space, its trajectory, its maps, and the result."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape, norm, squared_modulus
from cs_imaging.coils import Calibration, centre_of, orthonormal
from cs_imaging.imaging.mri.acquisition import Acquisition

# Coils and a regulariser predict k-space up to this many lines from a sample.
_PREDICTED_LINES = 2
# A typical image's energy at frequency k, in cycles per field of view, is (k² + knee²)^(−exponent/2) in 2-D.
_SPECTRUM_EXPONENT = 3
_SPECTRUM_KNEE = 2
# The `_unseen_energy` above which there is a warning. Random lines at 4× leave about 0.02.
_DOUBTFUL_ENERGY = 0.045
# The `_unseen_energy` above which a non-convex method invents features. Equispaced lines at 8× leave 0.07 to 0.13.
_UNDETERMINED_ENERGY = 0.06
# Above this relative residual of its central samples, a trajectory is wrong. A real spiral leaves 0.1.
_MAX_TRAJECTORY_RESIDUAL = 0.25
# Samples hold more than noise if the strongest 2% have this many times the median energy. Noise reaches 7.
_MIN_SIGNAL_RATIO = 30
# The most energy of the blurred coil images that may lie outside the span of the maps. Right maps leave up to 0.1.
_MAX_MAPS_MISFIT = 0.25
# With fewer ACS lines than this, the coil images are too blurred to judge maps by.
_MIN_ACS_LINES = 8
# Maps are compared at about this many pixels along each axis.
_COMPARED_PIXELS = 32
# The usual mistakes in maps (set, coil, *grid), each with what undoes it.
_MISTAKES: dict[str, Callable[[Array], Array]] = {
    "conjugated": np.conj,
    "transposed": lambda maps: maps.swapaxes(-1, -2),
    "flipped along y": lambda maps: np.flip(maps, -2),
    "flipped along x": lambda maps: np.flip(maps, -1),
    "flipped along y and x": lambda maps: np.flip(maps, (-2, -1)),
    "shifted by half the image (fftshift)": lambda maps: np.fft.fftshift(maps, tuple(range(2, maps.ndim))),
}


def check(acquisition: Acquisition, image: Array, predicts: bool) -> None:
    """Warn if the `image` that is returned may be wrong. A method `predicts` unless it leaves the gaps empty."""
    if not acquisition.is_plane:  # An outer plane may hold nothing but the ringing of others.
        check_maps(acquisition)
    if _loses_signal(acquisition, image):
        remarks.warn(
            "The image holds under half of the measured signal, so the coil maps that combined it are probably wrong. "
            "Use --combine rss, or give --calibration."
        )
    if predicts and _is_doubtful(acquisition):
        remarks.warn(
            "The gaps near the centre of k-space are too wide for the samples to determine the image, so it may show "
            "features that are not there. --error understates that. Sample the centre more densely."
        )


def is_undetermined(acquisition: Acquisition) -> bool:
    """Whether the gaps between the samples are too wide. An empty margin only blurs, which is plain to see."""
    sampled = _sampled_on_grid(acquisition)
    return _unseen_energy(sampled | _margin(sampled)) > _UNDETERMINED_ENERGY


def _is_doubtful(acquisition: Acquisition) -> bool:
    """The frames of a series fill each other's gaps, and conjugate symmetry fills the margin of partial Fourier."""
    sampled = _sampled_on_grid(acquisition)
    mirrored = np.roll(np.flip(sampled), [1 - n % 2 for n in sampled.shape], range(sampled.ndim))
    return _unseen_energy(sampled | (mirrored & _margin(sampled))) > _DOUBTFUL_ENERGY


def _unseen_energy(seen: Array) -> float:
    """The fraction of a typical image's energy that lies too far from every `seen` position to be predicted."""
    shifts = range(-_PREDICTED_LINES, _PREDICTED_LINES + 1)
    for axis in range(seen.ndim):
        seen = np.logical_or.reduce([np.roll(seen, shift, axis) for shift in shifts])
    if seen.all():
        return 0.0
    squares = sum(np.ix_(*((np.arange(n, dtype=np.float32) - n // 2) ** 2 for n in seen.shape)))
    energy = (squares + _SPECTRUM_KNEE**2) ** -((_SPECTRUM_EXPONENT + seen.ndim - 2) / 2)
    return float(energy[~seen].sum() / energy.sum())


def trajectory_fits(residual: float, values: Array) -> bool:
    """From the relative residual of the central samples. It warns, unless the `values` (coil, point) are only noise."""
    if residual <= _MAX_TRAJECTORY_RESIDUAL:
        return True
    if _holds_signal(squared_modulus(values / norm(values)).sum(0)):
        remarks.warn(
            "The samples do not fit the trajectory: where its readouts cross, they disagree. Check its angles, their "
            "order, its units and --matrix. Motion, or a contrast that changes during the scan, does the same."
        )
    return False


def check_maps(acquisition: Acquisition) -> None:
    """Warn if the blurred coil images of the ACS are not one image times the user's maps."""
    maps = acquisition.maps
    if maps is None or maps.shape[1] == 1 or (images := _blurred_images(acquisition.acs, maps.shape[2:])) is None:
        return
    if _misfit(maps, images) > _MAX_MAPS_MISFIT:
        undone = {mistake: undo(maps) for mistake, undo in _MISTAKES.items()}
        misfits = {mistake: _misfit(other, images) for mistake, other in undone.items() if other.shape == maps.shape}
        mistake = min(misfits, key=misfits.__getitem__)
        is_cause = misfits[mistake] < _MAX_MAPS_MISFIT / 2
        advice = f"They would if they were {mistake}" if is_cause else "Check their coils' order"
        remarks.warn(
            f"The coil maps do not fit the centre of k-space, so the image is probably wrong. {advice}. "
            "Without --maps they are estimated from the data."
        )


def _loses_signal(acquisition: Acquisition, image: Array) -> bool:
    """By Parseval's theorem an image has at least the energy of its central samples, which hold little noise."""
    if acquisition.mask is None:
        return False
    centre, sampled = (centre_of(each, len(acquisition.grid)) for each in (acquisition.samples, acquisition.mask))
    size = norm(centre)
    return norm(image) < size / 2**0.5 and _holds_signal(squared_modulus(centre / size).sum(1)[sampled])


def _sampled_on_grid(acquisition: Acquisition) -> Array:
    """The positions that any contrast samples. A point of a trajectory counts for the nearest."""
    if acquisition.trajectory is None:
        return np.asarray(acquisition.sampled.any(0))
    sampled, grid = np.zeros(acquisition.grid, bool), np.array(acquisition.grid)
    indices = np.rint(acquisition.trajectory[acquisition.sampled] * grid).astype(int) + grid // 2
    sampled[tuple(indices.clip(0, grid - 1).T)] = True
    return sampled


def _margin(sampled: Array) -> Array:
    """What lies beyond the last sample along any axis, as with partial Fourier."""
    inside = np.ones_like(sampled)
    for axis in range(sampled.ndim):
        used = sampled.any(tuple(other for other in range(sampled.ndim) if other != axis), keepdims=True)
        inside &= np.logical_or.accumulate(used, axis) & np.flip(np.logical_or.accumulate(np.flip(used), axis))
    return ~inside


def _holds_signal(energy: Array) -> bool:
    strongest = np.sort(energy, axis=None)[-max(1, energy.size // 50) :]
    return bool(strongest.mean() > _MIN_SIGNAL_RATIO * np.median(energy))


def _compared(size: int) -> slice:
    return slice(None, None, max(1, size // _COMPARED_PIXELS))


def _blurred_images(acs: Calibration, grid: Shape) -> Array | None:
    """Of the strongest contrast, at the compared pixels. None if its centre has gaps, or holds only noise."""
    strongest = np.argmax([norm(contrast) for contrast in acs.centre])
    centre, mask = acs.centre[strongest], acs.mask[strongest]
    offsets = [np.arange(size) - size // 2 for size in mask.shape]
    distance = np.sqrt(reduce(np.add.outer, [(along + 0.5) ** 2 for along in offsets]))
    radius = distance[~mask].min(initial=max(mask.shape) / 2)
    if 2 * radius < _MIN_ACS_LINES or not centre.any():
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
    """The fraction of the images' energy outside the maps' span, where the maps are not cropped to zero."""
    maps = orthonormal(maps[:, :, *map(_compared, maps.shape[2:])])
    total = (squared_modulus(images).sum(0) * maps.any((0, 1))).sum()
    return float(1 - squared_modulus((maps.conj() * images).sum(1)).sum() / total) if total else 1.0
