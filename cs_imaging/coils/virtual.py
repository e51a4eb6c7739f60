"""Virtual coils: few, with white noise, and the strongest first."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array, norm

# Of a clean scan, up to the first number of coils all are used; never more than the second.
_COILS = (8, 16)
# Between the two, coils are left out if together they hold no more than this share of the signal.
_NEGLIGIBLE = 5e-4
# Up to the first number, as few as this are kept if the others hold under this multiple of one coil's noise, and this
# share of the signal.
_FEWEST, _DROWNED, _SLIGHT = 5, 4, 6e-3
_NOISE_SAMPLES = 2000
# No direction of the noise is taken to be weaker than this share of the strongest: a dead coil has no noise at all.
_QUIETEST = 1e-3


def mix(matrix: Array, array: Array, axis: int = 0) -> Array:
    """`matrix` applied along the coil axis, in the array's precision."""
    return np.moveaxis(np.tensordot(matrix.astype(array.dtype), array, (1, axis)), 0, axis)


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

        The Cartesian `samples` (coil, sample) of an image of so many `pixels` show how noisy it is.
        """
        coils = centre.shape[1]
        white = _inverse_root(noise_covariance) if noise_covariance is not None and coils > 1 else np.eye(coils)
        rows = white @ np.moveaxis(centre, 1, 0).reshape(coils, -1).astype(complex) / (norm(centre) or 1)
        energies, vectors = np.linalg.eigh(rows @ rows.conj().T)
        left_out = np.cumsum(energies - energies[0])  # the weakest stands for the noise
        needed = np.count_nonzero(left_out > _NEGLIGIBLE * left_out[-1])
        kept = int(np.clip(needed, *_COILS))
        if samples is not None and _FEWEST < coils <= _COILS[0]:
            noise = _noise_level(vectors[:, 0].conj() @ white, samples) / (norm(centre) or 1)
            slight = min(_DROWNED * pixels * noise**2, _SLIGHT * energies.sum())
            kept = max(coils - int(np.count_nonzero(np.abs(np.cumsum(energies)) < slight)), _FEWEST)
        vectors = vectors[:, ::-1][:, :kept]
        # An eigenvector's phase is arbitrary, and the first one's becomes the image's.
        vectors = vectors * np.exp(-1j * np.angle(vectors[np.abs(vectors).argmax(0), range(vectors.shape[1])]))
        basis, colouring = np.linalg.qr(np.linalg.solve(white, vectors), mode="complete")
        return cls(vectors.conj().T @ white, basis.conj().T, colouring[: vectors.shape[1]])


def _noise_level(weakest: Array, samples: Array) -> float:
    """From the median of the weakest virtual coil, most of whose samples hold nothing else."""
    some = samples[:, :: max(samples.shape[1] // _NOISE_SAMPLES, 1)]
    return float(np.median(np.abs(weakest @ some))) / math.sqrt(math.log(2)) if some.size else 0.0


def _inverse_root(covariance: Array) -> Array:
    """The whitening matrix, scaled to leave the size of the data about as it is."""
    variances, directions = np.linalg.eigh(covariance.astype(complex))
    if not variances[-1] > 0:
        return np.eye(len(covariance))
    variances = np.maximum(variances, _QUIETEST * variances[-1])
    return (directions * np.sqrt(variances.mean() / variances)) @ directions.conj().T
