"""A series that lies in the span of a few curves (Liang, 2007)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging._arrays import (
    Array,
    Constant,
    as_operand,
    cast,
    complex_type,
    copied,
    finite_copy,
    is_tensor,
    namespace,
)
from cs_imaging.errors import InputError, shape_text
from cs_imaging.operators.base import Operator, Product, checked_shape
from cs_imaging.operators.partial import along_varying_axes
from cs_imaging.operators.sense import Sense

# Columns are orthonormal if their inner products are right to within this.
_ORTHONORMAL = 1e-12


class Subspace(Operator):
    """From coefficient images (k, *shape) to a series (contrast, *shape): each pixel follows a mix of k curves.

    After Fourier sampling, with or without coils, the normal operator never builds the series. It mixes the k
    coefficients at each frequency (Tamir et al., 2017), so its cost does not grow with the number of contrasts.

    Args:
        basis: (contrast, k), with a curve in each column. It is used as it is.
        shape: That of one image.

    >>> Subspace([[1, 0], [1, 1], [1, 2]], (1,))([[5], [10]]).ravel()
    array([ 5., 15., 25.])
    """

    uses_array_api = is_local = True

    def __init__(self, basis: ArrayLike, shape: Sequence[int]) -> None:
        self.basis, grid = finite_copy(basis, "the basis"), checked_shape(shape)
        if self.basis.ndim != 2 or self.basis.size == 0:
            raise InputError(f"a basis of {shape_text(self.basis.shape)} is no matrix. Give it as (contrast, k).")
        contrasts, rank = self.basis.shape
        self.in_shape, self.out_shape = (rank, *grid), (contrasts, *grid)
        gram = self.basis.conj().T @ self.basis
        self.is_isometry = bool(np.abs(gram - np.eye(rank)).max() < _ORTHONORMAL)
        self._basis, self._adjoint, self._gram = map(Constant, (self.basis, self.basis.conj().T, gram))

    def forward(self, x: Array) -> Array:
        return namespace(x).tensordot(self._basis.like(x), x, axes=1)

    def adjoint(self, y: Array) -> Array:
        y = as_operand(y)
        return namespace(y).tensordot(self._adjoint.like(y), y, axes=1)

    def normal(self, x: Array) -> Array:
        return namespace(x).tensordot(self._gram.like(x), x, axes=1)

    def norm(self) -> float:
        return float(np.linalg.norm(self.basis, 2))

    def followed_by(self, left: Operator) -> Operator:
        if tuple(left.in_shape) == self.out_shape:
            if isinstance(left, Sense) and left.maps.ndim == len(self.in_shape) == len(left.sampling.in_shape):
                return Sense(left.sampling @ self, left.maps, sets=False)
            if left.transfer_axes == tuple(range(1 - len(self.in_shape), 0)) and left.transfer_function is not None:
                return _SampledSubspace(left, self)
        return super().followed_by(left)


class _SampledSubspace(Product):
    """Fourier sampling of such a series. Its AᴴA is a k×k matrix at each frequency."""

    uses_array_api = True

    def __init__(self, sampling: Any, subspace: Subspace) -> None:
        super().__init__(sampling, subspace)
        self.sampling, self.basis = sampling, subspace.basis

    def normal(self, x: Array) -> Array:
        import scipy.fft

        fft = namespace(x).fft if is_tensor(x) else scipy.fft
        axes, sizes, matrices = self._mixing
        spectra = fft.fftn(x, s=sizes, axes=axes) if axes else cast(x, complex_type(x.dtype))
        weights = matrices.like(x)
        mixed = weights[:, 0] * spectra[0]
        for index in range(1, len(x)):
            mixed += weights[:, index] * spectra[index]
        images = fft.ifftn(mixed, axes=axes) if axes else mixed
        return copied(images[tuple(map(slice, self.in_shape))])

    def norm(self) -> float:
        return self._exact_norm if self.sampling.is_coisometry else super().norm()

    @cached_property
    def _exact_norm(self) -> float:
        matrices = np.moveaxis(self._mixing[2].like(np.zeros((), float)), (0, 1), (-2, -1))
        return float(np.sqrt(np.linalg.eigvalsh(matrices).max()))

    @cached_property
    def _mixing(self) -> tuple[tuple[int, ...], list[int], Constant]:
        """The axes to transform, their padded sizes, and the matrices (k, k, *frequency)."""
        weights, axes = along_varying_axes(self.sampling.transfer_function, range(1, len(self.in_shape)))
        pairs = self.basis.conj()[:, :, None] * self.basis[:, None]
        return axes, [weights.shape[axis] for axis in axes], Constant(np.tensordot(pairs, weights, (0, 0)))
