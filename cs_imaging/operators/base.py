"""The linear map that every solver works with, and the products that build large maps from small ones."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, wraps
from numbers import Number
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging._arrays import Array, Shape, as_operand, copied, inner, is_tensor, norm
from cs_imaging.errors import InputError, shape_text

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

    from cs_imaging.groups import Groups

T = TypeVar("T")

# An unknown norm is estimated by this number of Lanczos steps on AᴴA.
_LANCZOS_STEPS = 30
# Lanczos approaches the norm from below, and a gradient step that is too long diverges.
_NORM_MARGIN = 1.005
_ADJOINTS = {"forward": "adjoint", "adjoint": "forward", "normal": "normal"}


def lazy(method: Callable[[Any], T]) -> T:
    """`cached_property`, typed so that it can override a declared attribute of `Operator`."""
    return cast(T, cached_property(method))


def _taking_tensors(method: Callable[[Any, Array], Array], name: str) -> Callable[..., Array]:
    """`forward`, `adjoint` or `normal`, extended to PyTorch tensors."""

    @wraps(method)
    def extended(self: Operator, *arguments: Any, **keywords: Any) -> Array:
        if not (arguments and is_tensor(arguments[0])):
            return method(self, *arguments, **keywords)
        if self.uses_array_api:
            return method(self, as_operand(arguments[0]))
        from cs_imaging.operators.bridge import ThroughNumPy

        return ThroughNumPy.apply(as_operand(arguments[0]), getattr(self, name), getattr(self, _ADJOINTS[name]))

    return extended


class Operator(ABC):
    """A complex-linear map from arrays of `in_shape` to arrays of `out_shape`.

    A subclass sets the two shapes and defines `forward` and `adjoint`. It overrides `normal` and `norm` where it
    knows a shortcut. Results keep the precision of their input, and no method changes its input.

    A PyTorch tensor gives a tensor on the same device, and the result is differentiable with respect to it.

    The attributes are declared and never probed. A subclass sets those that are true of it, and products, multiples
    and stacks work theirs out from their parts. The defaults are safe for any operator.

    Attributes:
        uses_array_api: Its methods compute on a tensor's device. Otherwise a tensor is copied to NumPy and back, and
            the adjoint gives the gradient. A subclass that overrides `forward`, `adjoint` or `normal` declares it anew.
        is_isometry: AᴴA is the identity.
        is_coisometry: AAᴴ is the identity.
        detector_count: The number of detectors, such as coils, that each measure the same places of k-space.
        pixel_mask: If each measurement reads one pixel, as in inpainting: True for the pixels read, in `in_shape`.
        sums_channels: It adds frames or bands up, as a snapshot camera does.
        is_local: Each measurement depends only on a small neighbourhood of the image.
        sample_weights: The density compensation weights w, in `out_shape`, if each sample is multiplied by √w.
        transfer_function: If AᴴA is a convolution: its weight on each frequency, with frequency zero at index 0.
        transfer_axes: The axes of that convolution, counted from the end.
        segmented_normal: If AᴴAx is Σ_l conj(p_l)·(a convolution of p_l·x): the phases p and the transfer functions.
        responses: The number of measurement vectors, which lie along the last axis.
        groups: For a sparsifying transform: which coefficients are zero together.
        guide: For a transform that was fitted to an image: that image, in `in_shape`.
    """

    in_shape: Shape
    out_shape: Shape
    uses_array_api: bool = False
    is_isometry: bool = False
    is_coisometry: bool = False
    detector_count: int = 1
    pixel_mask: Array | None = None
    sums_channels: bool = False
    is_local: bool = False
    sample_weights: Array | None = None
    transfer_function: Array | None = None
    transfer_axes: tuple[int, ...] = (-2, -1)
    segmented_normal: tuple[Array, Array] | None = None
    responses: int = 1
    groups: Groups | None = None
    guide: Array | None = None
    # Fourier sampling behind one sensitivity map. A `Stack` of such operators is SENSE.
    _is_one_coil: bool = False

    __array_ufunc__ = None  # so that NumPy leaves `scalar * A` and `array @ A` to us

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        for name in _ADJOINTS.keys() & vars(cls).keys():
            setattr(cls, name, _taking_tensors(vars(cls)[name], name))
            cls.uses_array_api = vars(cls).get("uses_array_api", False)

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """Ax, for a floating-point array of `in_shape`."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """Aᴴy, for an array of `out_shape`."""

    def normal(self, x: Array) -> Array:
        """AᴴAx, as a new array."""
        return copied(x) if self.is_isometry else self.adjoint(self.forward(x))

    def norm(self) -> float:
        """The largest singular value, or a close bound above it."""
        return 1.0 if self.is_isometry or self.is_coisometry else self._estimated_norm

    def known_column_norms(self) -> Array | None:
        """The norm of each column, in `in_shape`, if it is known without probing."""
        return np.ones(self.in_shape) if self.is_isometry else None

    def stored_columns(self, indices: Array) -> Array | None:
        """The columns at these flat indices as a dense matrix, if they are stored."""
        return None

    def diagonal_factors(self) -> Array | None:
        """The factor of each entry, in `in_shape`, if the map does nothing but scale them."""
        return None

    def weighted_transfer_function(self, weights: Array) -> Array | None:
        """The `transfer_function` of Aᴴ·diag(weights)·A, for real weights that broadcast to `out_shape`."""
        return None

    def __call__(self, x: ArrayLike) -> Array:
        x = as_operand(x)
        if x.shape != tuple(self.in_shape):
            raise InputError(
                f"{self!r} takes shape {shape_text(self.in_shape)}, not {shape_text(x.shape)}. Reshape it."
            )
        return self.forward(x)

    @property
    def H(self) -> Operator:
        """The adjoint, as an operator."""
        return Adjoint(self)

    def __matmul__(self, other: Any) -> Any:
        """The product with another operator, or the result on an array."""
        if isinstance(other, Operator):
            return other.followed_by(self)
        return self(other) if np.shape(other) == tuple(self.in_shape) else self.matvec(other)

    def followed_by(self, left: Operator) -> Operator:
        """`left @ self`. A subclass overrides it where it knows a faster form of the product."""
        return Product(left, self)

    def __mul__(self, factor: complex) -> Operator:
        return Scaled(self, np.asarray(factor).item()) if isinstance(factor, Number) else NotImplemented

    __rmul__ = __mul__

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the matrix that this map stands for."""
        return math.prod(self.out_shape), math.prod(self.in_shape)

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """The type of the result on real double-precision input: complex if the matrix is."""
        return self.forward(np.zeros(self.in_shape)).dtype

    def matvec(self, x: ArrayLike) -> Array:
        """Ax on a flat vector. A column gives a column."""
        return _flat_like(self.forward(_shaped(x, self.in_shape)), x)

    def rmatvec(self, y: ArrayLike) -> Array:
        """Aᴴy on a flat vector. A column gives a column."""
        return _flat_like(self.adjoint(_shaped(y, self.out_shape)), y)

    def to_scipy(self) -> LinearOperator:
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator(self.shape, matvec=self.matvec, rmatvec=self.rmatvec, dtype=self.dtype)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shape_text(self.in_shape)} → {shape_text(self.out_shape)})"

    @cached_property
    def _estimated_norm(self) -> float:
        return self._lanczos_norm(np.float64)

    def _lanczos_norm(self, dtype: type) -> float:
        vector: Array = np.random.default_rng(0).standard_normal(self.in_shape).astype(dtype, copy=False)
        vector, previous, coupling = vector / norm(vector), np.zeros_like(vector), 0.0
        tridiagonal = np.zeros((_LANCZOS_STEPS + 1,) * 2)
        for k in range(_LANCZOS_STEPS):
            image = self.normal(vector)
            tridiagonal[k, k] = diagonal = inner(vector, image)
            image = image - diagonal * vector - coupling * previous
            coupling = norm(image)
            if coupling <= 1e-7 * tridiagonal.max() or k == _LANCZOS_STEPS - 1:
                break
            tridiagonal[k + 1, k] = coupling
            previous, vector = vector, image / coupling
        return _NORM_MARGIN * math.sqrt(max(np.linalg.eigvalsh(tridiagonal)[-1], 0))


class Adjoint(Operator):
    """`operator.H`."""

    uses_array_api = True

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self.in_shape, self.out_shape = operator.out_shape, operator.in_shape
        self.is_isometry, self.is_coisometry = operator.is_coisometry, operator.is_isometry
        self.is_local = operator.is_local
        if operator.is_coisometry and operator.is_local and operator.pixel_mask is not None:  # it puts pixels back
            self.pixel_mask = np.broadcast_to(True, self.in_shape)

    def forward(self, x: Array) -> Array:
        return self.operator.adjoint(x)

    def adjoint(self, y: Array) -> Array:
        return self.operator.forward(as_operand(y))

    def norm(self) -> float:
        return self.operator.norm()

    @property
    def H(self) -> Operator:
        return self.operator


class Product(Operator):
    """`left @ right`. Its normal operator goes through that of `left`, so shortcuts survive composition."""

    uses_array_api = True

    def __init__(self, left: Operator, right: Operator) -> None:
        between, given = tuple(left.in_shape), tuple(right.out_shape)
        if between != given and (left.shape[1] != right.shape[0] or min(len(between), len(given)) > 1):
            raise InputError(f"cannot multiply {left!r} by {right!r}: the shapes between them must agree.")
        self.left, self.right = left, right
        self.in_shape, self.out_shape = right.in_shape, left.out_shape
        self.is_isometry = left.is_isometry and right.is_isometry
        self.is_coisometry = left.is_coisometry and right.is_coisometry
        self.detector_count = max(left.detector_count, right.detector_count)
        self.is_local = left.is_local and right.is_local
        self.sums_channels = right.sums_channels or (left.sums_channels and right.is_local)

    @lazy
    def pixel_mask(self) -> Array | None:
        if (kept := self.left.pixel_mask) is None or self.right.pixel_mask is None:
            return None
        if kept.all():
            return self.right.pixel_mask
        return self.right.adjoint(kept.reshape(self.right.out_shape).astype(float)) != 0

    @lazy
    def sample_weights(self) -> Array | None:
        return self.left.sample_weights

    @lazy
    def groups(self) -> Groups | None:
        return self.left.groups

    @lazy
    def guide(self) -> Array | None:
        if self.left.guide is None or not (self.right.is_isometry and self.right.is_coisometry):
            return None
        return self.right.adjoint(self.left.guide.reshape(self.right.out_shape))

    @lazy
    def _is_one_coil(self) -> bool:
        left, right = self.left, self.right
        is_fourier = left.transfer_function is not None or (left.is_coisometry and left.dtype.kind == "c")
        is_map = not right.is_isometry and right.diagonal_factors() is not None
        return left._is_one_coil or right._is_one_coil or (is_fourier and is_map)

    def forward(self, x: Array) -> Array:
        return self.left.forward(self.right.forward(x).reshape(self.left.in_shape))

    def adjoint(self, y: Array) -> Array:
        return self.right.adjoint(self.left.adjoint(y).reshape(self.right.out_shape))

    def normal(self, x: Array) -> Array:
        if self.left.is_isometry:
            return self.right.normal(x)
        middle = self.left.normal(self.right.forward(x).reshape(self.left.in_shape))
        return self.right.adjoint(middle.reshape(self.right.out_shape))

    def norm(self) -> float:
        if self.left.is_isometry:
            return self.right.norm()
        if self.left.is_coisometry and self.right.detector_count > 1:  # the bound that `Sense` gives
            return self.right.norm()
        return self.left.norm() if self.right.is_coisometry else super().norm()

    def known_column_norms(self) -> Array | None:
        if self.left.is_isometry:
            return self.right.known_column_norms()
        if (factors := self.right.diagonal_factors()) is None or (norms := self.left.known_column_norms()) is None:
            return None
        return norms.reshape(self.in_shape) * np.abs(factors)

    def stored_columns(self, indices: Array) -> Array | None:
        if (factors := self.right.diagonal_factors()) is not None:
            return None if (columns := self.left.stored_columns(indices)) is None else columns * factors.take(indices)
        if (factors := self.left.diagonal_factors()) is not None:
            return None if (columns := self.right.stored_columns(indices)) is None else factors.reshape(-1, 1) * columns
        return None


def _unchanged(name: str) -> Any:
    """A declared attribute of `self.operator`, read when it is first needed."""
    return lazy(lambda self: getattr(self.operator, name))


class Scaled(Operator):
    """`factor * operator`."""

    uses_array_api = True
    pixel_mask = _unchanged("pixel_mask")
    sample_weights = _unchanged("sample_weights")
    groups = _unchanged("groups")
    guide = _unchanged("guide")
    _is_one_coil = _unchanged("_is_one_coil")

    def __init__(self, operator: Operator, factor: complex) -> None:
        self.operator, self.factor = operator, factor
        self.in_shape, self.out_shape = operator.in_shape, operator.out_shape
        self.detector_count, self.responses = operator.detector_count, operator.responses
        self.is_local, self.sums_channels = operator.is_local, operator.sums_channels
        if abs(factor) == 1:
            self.is_isometry, self.is_coisometry = operator.is_isometry, operator.is_coisometry

    def forward(self, x: Array) -> Array:
        return self.factor * self.operator.forward(x)

    def adjoint(self, y: Array) -> Array:
        return self.factor.conjugate() * self.operator.adjoint(y)

    def normal(self, x: Array) -> Array:
        return abs(self.factor) ** 2 * self.operator.normal(x)

    def norm(self) -> float:
        return abs(self.factor) * self.operator.norm()

    def known_column_norms(self) -> Array | None:
        return None if (norms := self.operator.known_column_norms()) is None else abs(self.factor) * norms

    def stored_columns(self, indices: Array) -> Array | None:
        return None if (columns := self.operator.stored_columns(indices)) is None else self.factor * columns

    def diagonal_factors(self) -> Array | None:
        return None if (factors := self.operator.diagonal_factors()) is None else self.factor * factors


def checked_shape(shape: Sequence[int] | int) -> Shape:
    sizes = np.atleast_1d(shape)
    if sizes.ndim != 1 or sizes.size == 0 or sizes.dtype.kind not in "iu" or sizes.min() < 1:
        raise InputError("a shape must be whole numbers above zero. Pass one like (256, 256), or an array's .shape.")
    return tuple(sizes.tolist())


def checked_axes(axes: Sequence[int] | int | None, shape: Shape) -> tuple[int, ...]:
    """The axes counted from the front and in order; all of them for None."""
    if axes is None:
        return tuple(range(len(shape)))
    given = np.atleast_1d(axes).tolist()
    valid = {axis % len(shape) for axis in given if isinstance(axis, int) and -len(shape) <= axis < len(shape)}
    if not given or len(valid) != len(given):
        raise InputError(f"{axes!r} are not distinct axes of shape {shape_text(shape)}. Give each axis's number once.")
    return tuple(sorted(valid))


def _shaped(vector: ArrayLike, shape: Shape) -> Array:
    array = as_operand(vector)
    if (size := math.prod(array.shape)) != math.prod(shape):
        raise InputError(f"the operator takes a vector of {math.prod(shape)} values, not {size}.")
    return array.reshape(shape)


def _flat_like(result: Array, given: ArrayLike) -> Array:
    return result.reshape(-1, 1) if np.shape(given)[1:] == (1,) else result.ravel()
