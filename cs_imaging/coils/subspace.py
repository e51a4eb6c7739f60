"""The calibration matrix: small windows of all coils' k-space, which lie near a subspace if the maps are smooth."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cs_imaging._arrays import Array, Shape, norm

# Singular values above this fraction of the largest are signal. Lower trusts more of the noise.
_SIGNAL_THRESHOLD = 0.02
# A squared singular value must also be this multiple of the noise's energy, which the smallest Cholesky pivots show.
_NOISE_MULTIPLE = 2.5
# What single precision may take off a squared singular value, as a fraction of the largest.
_ROUNDING = 1e-5
_POWER_ITERATIONS = 8


def whole_windows(mask: Array, kernel: Shape) -> Array:
    """For `mask` (contrast, …), a flag for each place of the kernel: whether it is fully sampled there."""
    space = tuple(range(-len(kernel), 0))
    return np.asarray(sliding_window_view(mask, kernel, space).all(space))


def windows(centre: Array, kernel: Shape) -> Array:
    """A view of `centre` (contrast, coil, …) as (contrast, *place, coil, *kernel)."""
    space = tuple(range(-len(kernel), 0))
    return np.moveaxis(sliding_window_view(centre, kernel, space), 1, -len(kernel) - 1)


def signal_projector(rows: Array) -> Array:
    """The projector onto the signal subspace of the calibration matrix `rows`, with a soft threshold."""
    gram = (rows.T @ rows.conj()).astype(complex)
    gram /= _largest_eigenvalue(gram) or 1
    unit = np.eye(len(gram))
    # Each is the energy of a column that the earlier ones do not explain.
    pivots = np.linalg.cholesky(gram + _ROUNDING * unit).diagonal().real ** 2
    limit = min(max(_SIGNAL_THRESHOLD**2, _NOISE_MULTIPLE * float(np.quantile(pivots[: len(rows)], 0.1))), 0.1)
    # This has the eigenvalues e²/(e² + limit²), and takes a quarter of the time that finding the energies e does.
    removed = 0.5j * limit * np.linalg.inv(gram + 1j * limit * unit)
    return (unit - removed - removed.conj().T).astype(rows.dtype)


def _largest_eigenvalue(gram: Array) -> float:
    vector = gram[:, gram.diagonal().real.argmax()]
    for _ in range(_POWER_ITERATIONS):
        vector = gram @ (vector / (norm(vector) or 1))
    return norm(vector)
