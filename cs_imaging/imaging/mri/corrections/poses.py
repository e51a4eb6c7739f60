"""The rigid in-plane pose of each shot, from the data alone.

A shot with the shift t, the angle θ and the phase φ measures exp(iφ − 2πi·k·t) · X(R(θ)·k) in place of X(k). Each shot
in turn is predicted by SENSE from all the others, and takes the pose in which it correlates best with that prediction.
That goes round from a low resolution to a higher one, with new coil maps each time.

`poses` are (shot, 4): the shift across and along the lines in pixels, the angle in degrees, and the phase.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cs_imaging._arrays import Array, middle, norm, squared_modulus
from cs_imaging.coils import Calibration, VirtualCoils, centre_of, mix, to_kspace
from cs_imaging.operators import NonuniformFourier, PerChannel, Sense
from cs_imaging.solvers.least_squares import conjugate_gradients

# For each round: the side of the k-space that it uses, and how far it searches, in pixels and in degrees.
_ROUNDS = ((32, 8), (32, 6), (32, 3), (32, 2), (48, 1), (48, 1), (64, 1), (64, 0.5), (80, 0.5))
_SEARCH_STEPS = 9
# Only the samples within this radius are used, in cycles per pixel, so that they stay on the grid when they are turned.
_MAX_RADIUS = 0.47
# SENSE's iterations, and Tikhonov's weight for an image that is divided by the root of its own blurred magnitude.
_ITERATIONS = 30
_RIDGE = 1e-4
# With fewer virtual coils, or fewer iterations, a prediction across regular gaps is biased.
_COILS = 8
# A shot is fitted if it has this many samples in view.
_MIN_SAMPLES = 32
# Shots are interleaved if the mean run of neighbouring lines from one shot is no longer than this.
_MAX_RUN = 4.5
# A shot is still unless its pose moves the pixels this far, and explains this fraction of what was left unexplained.
_MIN_DISPLACEMENT = 0.15
_MIN_GAIN = 0.05


@dataclass(frozen=True, eq=False)
class Shots:
    """One image's k-space, and the shot of each line.

    Attributes:
        samples: (coil, line, sample), centred.
        mask: (line, sample).
        labels: (line,), from 0.
        aspect: The pixel's size across the lines, over its size along them.
    """

    samples: Array
    mask: Array
    labels: Array
    aspect: float = 1.0

    @property
    def is_interleaved(self) -> bool:
        """Whether the shots' lines lie between each other. Of a block of lines, the others predict only the edge."""
        labels = self.labels[self.mask.any(1)]
        return bool(len(labels) <= _MAX_RUN * np.count_nonzero(np.diff(labels)))

    @property
    def frequencies(self) -> Array:
        """(line, sample, axis), in cycles per pixel."""
        return np.stack(np.meshgrid(*((np.arange(n) - n // 2) / n for n in self.mask.shape), indexing="ij"), -1)

    def rotated(self, points: Array, degrees: Array) -> Array:
        turned = (points[..., 1] + 1j * points[..., 0] / self.aspect) * np.exp(-1j * np.radians(degrees))
        return np.stack([turned.imag * self.aspect, turned.real], -1)

    def undone(self, poses: Array) -> tuple[Array, Array]:
        """The factors (line, sample) that undo the shifts and phases, and the samples' places in the still k-space."""
        own, points = poses[self.labels, None], self.frequencies
        factors = np.exp(2j * np.pi * (points * own[..., :2]).sum(-1) - 1j * own[..., 3]).astype(np.complex64)
        return factors, self.rotated(points, own[..., 2])

    def centre(self, side: int) -> tuple[Shots, Array]:
        """The same at a low resolution, and the factors that turn its poses into those of the whole."""
        grid = tuple(min(side, n) for n in self.mask.shape)
        region, zoom = middle(self.mask.shape, grid), np.divide(self.mask.shape, grid)
        aspect = self.aspect * zoom[0] / zoom[1]
        return Shots(self.samples[:, *region], self.mask[region], self.labels[region[0]], aspect), np.r_[zoom, 1, 1]


def estimate_poses(shots: Shots) -> tuple[Array, Shots]:
    """The poses, relative to the commonest one, and the centre of k-space as it would be with no motion."""
    compression = VirtualCoils.of(centre_of(shots.samples, 2)[None]).whitening[:_COILS]
    virtual = mix(compression, shots.samples / norm(shots.samples))
    shots, poses = replace(shots, samples=virtual.astype(np.complex64)), np.zeros((shots.labels.max() + 1, 4))
    still, lines = shots, np.bincount(shots.labels, shots.mask.any(1))
    for side, reach in _ROUNDS:
        centre, zoom = shots.centre(side)
        maps, in_view = _maps(still, centre), centre.mask & (np.linalg.norm(centre.frequencies, axis=-1) < _MAX_RADIUS)
        fitted = [shot for shot in range(len(lines)) if in_view[centre.labels == shot].sum() >= _MIN_SAMPLES]
        for shot in fitted:
            is_own = in_view & (centre.labels == shot)[:, None]
            predicted = _coil_images(centre, poses / zoom, maps, in_view & ~is_own)
            pose, gain = _best_pose(centre, is_own, predicted, poses[shot] / zoom, reach / zoom)
            poses[shot] = pose * zoom if gain > _MIN_GAIN or side == _ROUNDS[0][0] else 0
        if fitted:
            spread = np.sqrt(_displacement(poses[fitted, None] - poses[fitted], shots)) @ lines[fitted]
            poses[fitted] -= poses[fitted[np.argmin(spread)]]
        still = _on_grid(centre, poses / zoom, _coil_images(centre, poses / zoom, maps, in_view))
    poses[_displacement(poses, shots) < _MIN_DISPLACEMENT] = 0
    return poses, still


def _displacement(poses: Array, shots: Shots) -> Array:
    """About how far a typical pixel moves. A phase of one radian counts as one pixel."""
    turn = np.radians(poses[..., 2]) * min(shots.mask.shape) / 4
    return np.sqrt((poses[..., :2] ** 2).sum(-1) + turn**2 + np.abs(np.exp(1j * poses[..., 3]) - 1) ** 2)


def _maps(still: Shots, centre: Shots) -> Array:
    """ESPIRiT's maps times the root of the blurred magnitude, which is a prior that serves a single coil too."""
    from scipy import ndimage

    acs, grid = Calibration(centre_of(still.samples, 2)[None], centre_of(still.mask, 2)[None]), centre.mask.shape
    padded = np.zeros_like(centre.samples)
    centre_of(padded, 2)[...] = acs.centre[0]
    size = ndimage.gaussian_filter(np.linalg.norm(to_kspace(padded.conj(), 2), axis=0), grid[0] / 48, mode="wrap")
    return acs.maps(grid)[0] * np.sqrt(size / (size.max() or 1))


def _coil_images(shots: Shots, poses: Array, maps: Array, used: Array) -> Array:
    factors, points = (each[used] for each in shots.undone(poses))
    A = Sense(NonuniformFourier(points.astype(np.float32), used.shape), maps)
    right = A.adjoint(shots.samples[:, used] * factors)
    return maps * conjugate_gradients(lambda x: A.normal(x) + _RIDGE * x, right, max_iter=_ITERATIONS)


def _on_grid(shots: Shots, poses: Array, coil_images: Array) -> Shots:
    """Each sample moves back onto the grid, and changes on the way as the k-space of the `coil_images` does."""
    factors, points = shots.undone(poses)
    samples = shots.samples * factors + to_kspace(coil_images, 2) - _sampled(coil_images, points)
    return replace(shots, samples=(samples * shots.mask).astype(np.complex64))


def _best_pose(shots: Shots, is_own: Array, coil_images: Array, pose: Array, reach: Array) -> tuple[Array, float]:
    """The pose near this one with the highest correlation ρ, and the fraction that it takes off a still 1 − ρ²."""
    points = shots.frequencies[is_own]
    # Weighted by their radius, the samples count about alike.
    weights = np.linalg.norm(points, axis=1) + 2 / len(is_own)
    measured = shots.samples[:, is_own] * weights

    def correlations(across: Array, along: Array, degrees: Array) -> Array:
        predicted = _sampled(coil_images, shots.rotated(points, degrees[:, None])) * weights
        cross = (measured[:, None] * predicted.conj()).sum(0)
        cross /= np.sqrt(squared_modulus(predicted).sum((0, 2)))[:, None] * norm(measured) + 1e-30
        ramps = np.exp(2j * np.pi * np.stack([across, along])[..., None] * points.T[:, None])
        return (ramps[0][:, None] * ramps[1]) @ cross.T

    best = pose[:3]
    for fraction in 1, 1 / 4, 1 / 16:
        trials = best[:, None] + np.outer(fraction * reach[:3], np.linspace(-1, 1, _SEARCH_STEPS))
        found = correlations(*trials)
        index = np.unravel_index(np.abs(found).argmax(), found.shape)
        best, correlation = trials[range(3), index], found[index]
    unmoved = max(correlations(*np.zeros((3, 1))).real.item(), 0)
    return np.r_[best, np.angle(correlation)], float((abs(correlation) ** 2 - unmoved**2) / (1 - unmoved**2 + 1e-9))


def _sampled(coil_images: Array, points: Array) -> Array:
    wrapped = (points + 0.5) % 1 - 0.5
    return PerChannel(NonuniformFourier(wrapped, coil_images.shape[1:]), len(coil_images))(coil_images)
