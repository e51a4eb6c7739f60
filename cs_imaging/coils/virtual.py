"""Noise whitening and SVD coil compression, which give a few virtual coils with the strongest first."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array, norm

# With more coils than this, SVD compression keeps at least this many.
_FEW_COILS = 8
MAX_COILS = 16
# Between those two counts, it drops the coils that together hold at most this fraction of the signal's energy.
_NEGLIGIBLE_ENERGY = 5e-4
# Of few coils it keeps at least this many. It drops the others if they are weak by both of the next two limits.
_MIN_COILS = 4
# The most energy that they may hold, as a multiple of one coil's noise energy over the whole image.
_NOISE_MULTIPLE = 4
# The same, as a fraction of the signal's energy.
_MAX_DROPPED_ENERGY = 6e-3
# The samples from which the noise level is estimated.
_NOISE_SAMPLES = 2000
# Whitening raises each noise variance to this fraction of the largest, since a dead coil has no noise at all.
_MIN_VARIANCE_RATIO = 1e-3


def mix(matrix: Array, array: Array, axis: int = 0) -> Array:
    """`matrix` applied along the coil axis, in the array's precision."""
    before, after = array.shape[:axis], array.shape[axis + 1 :]
    mixed = matrix.astype(array.dtype) @ array.reshape(*before, array.shape[axis], math.prod(after))
    return mixed.reshape(*before, len(matrix), *after)


@dataclass(frozen=True, eq=False)
class VirtualCoils:
    """The coils that a problem is solved with, and the way back to the real ones.

    Attributes:
        whitening: (virtual, coil). It whitens the noise and compresses.
        rotation: (coil, coil), unitary, so it keeps the root sum of squares. Its first rows span the virtual coils.
        colouring: (virtual, virtual), from the virtual coils to those first rows.
    """

    whitening: Array
    rotation: Array
    colouring: Array

    @classmethod
    def of(
        cls, centre: Array, noise_covariance: Array | None = None, samples: Array | None = None, pixels: int = 0
    ) -> VirtualCoils:
        """From the `centre` of k-space, (contrast, coil, …), and E[n nᴴ] if it is known.

        The Cartesian `samples` (coil, sample) and the number of `pixels` in the image give its noise energy.
        """
        coils = centre.shape[1]
        whitening = _inverse_root(noise_covariance) if noise_covariance is not None and coils > 1 else np.eye(coils)
        rows = whitening @ np.moveaxis(centre, 1, 0).reshape(coils, -1).astype(complex) / (norm(centre) or 1)
        energies, vectors = np.linalg.eigh(rows @ rows.conj().T)
        dropped_energy = np.cumsum(energies - energies[0])  # the weakest stands for the noise
        needed = np.count_nonzero(dropped_energy > _NEGLIGIBLE_ENERGY * dropped_energy[-1])
        kept = int(np.clip(needed, _FEW_COILS, MAX_COILS))
        if samples is not None and _MIN_COILS < coils <= _FEW_COILS:
            noise = _noise_level(vectors[:, 0].conj() @ whitening, samples) / (norm(centre) or 1)
            droppable = min(_NOISE_MULTIPLE * pixels * noise**2, _MAX_DROPPED_ENERGY * energies.sum())
            kept = max(coils - int(np.count_nonzero(np.abs(np.cumsum(energies)) < droppable)), _MIN_COILS)
        vectors = vectors[:, ::-1][:, :kept]
        # An eigenvector's phase is arbitrary, and the first one's becomes the image's.
        vectors = vectors * np.exp(-1j * np.angle(vectors[np.abs(vectors).argmax(0), range(vectors.shape[1])]))
        basis, colouring = np.linalg.qr(np.linalg.solve(whitening, vectors), mode="complete")
        return cls(vectors.conj().T @ whitening, basis.conj().T, colouring[: vectors.shape[1]])


def _noise_level(weakest: Array, samples: Array) -> float:
    """From the median of the weakest virtual coil, most of whose samples hold nothing else."""
    some = samples[:, :: max(samples.shape[1] // _NOISE_SAMPLES, 1)]
    return float(np.median(np.abs(weakest @ some))) / math.sqrt(math.log(2)) if some.size else 0.0


def _inverse_root(covariance: Array) -> Array:
    """The whitening matrix, scaled to leave the size of the data about as it is."""
    variances, directions = np.linalg.eigh(covariance.astype(complex))
    if not variances[-1] > 0:
        return np.eye(len(covariance))
    variances = np.maximum(variances, _MIN_VARIANCE_RATIO * variances[-1])
    return (directions * np.sqrt(variances.mean() / variances)) @ directions.conj().T
