"""What is to be recovered, from what."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging._arrays import Array, Shape, complex_type, finite_copy, is_tensor, real_type, require_squarable
from cs_imaging.errors import InputError, shape_text
from cs_imaging.groups import Groups
from cs_imaging.losses import LeastSquares, Loss, as_loss
from cs_imaging.operators.base import Operator
from cs_imaging.operators.elementary import Reshape
from cs_imaging.operators.layout import Axes, Layout, named_axes
from cs_imaging.operators.matrix import as_operator
from cs_imaging.operators.regression import EachColumn

__all__ = ["Problem"]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """Find x with few non-zero groups such that Ax fits y. Validated once, immutable and picklable.

    Args:
        A: An `Operator`, an array, a sparse matrix, or anything with `shape`, `matvec` and `rmatvec`.
        y: The measurements. Their precision is the precision of the solution. With an m×n matrix, a `y` of
            shape (m, k) is k measurement vectors, and x is (n, k), with one support for all its columns.
            If it is a PyTorch tensor, so is the solution, on the same `device`.
        groups: Which unknowns go together, as `Groups` or labels. Default: each is its own group.
        noise: The standard deviation of one measurement, so that E|n|² = noise².
        sparsity: The number of non-zero groups.
        bounds: (lower, upper), each a number, an array or None. They make the unknowns real.
        loss: A `Loss`, or "least-squares" (½‖Ax − y‖², the default), "huber" (for outliers), "logistic",
            "poisson-linear" (counts of mean Ax), or "poisson-log" (of mean exp(Ax)), for which "poisson" stands too.
        intercept: Add a constant, which costs nothing, to Ax: one for each measurement vector. See `Result.intercept`.
        real: Whether the unknowns are real. Default: if A and y both are.
        transform: An operator from x to the coefficients that are sparse, such as `operators.Patches`. The groups and
            the sparsity are then those of the coefficients, and the groups default to the transform's own.
        axes: The name of each axis of x, such as "time,y,x", from `slice`, `time`, `contrast`, `z`, `y` and `x`.
            Default: a method that needs them guesses, and says so.
    """

    A: Operator
    y: Array
    groups: Groups
    noise: float | None
    sparsity: int | None
    bounds: tuple[Array, Array] | None
    loss: Loss
    intercept: bool
    real: bool
    transform: Operator | None
    axes: tuple[str, ...] | None
    has_groups: bool
    device: Any
    _start: Array | None

    def __init__(
        self,
        A: Any,
        y: ArrayLike,
        groups: Groups | ArrayLike | None = None,
        *,
        noise: float | None = None,
        sparsity: int | None = None,
        bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        loss: Loss | str | None = None,
        intercept: bool = False,
        real: bool | None = None,
        transform: Any = None,
        axes: Axes = None,
    ) -> None:
        A, loss = as_operator(A), as_loss(loss)
        device = y.device if is_tensor(y) else None  # type: ignore[union-attr]
        transform = None if transform is None else _checked_transform(transform, A)
        if len(A.out_shape) == 1 and np.ndim(y) == 2 and np.shape(y)[0] == A.shape[0] and np.shape(y)[1] > 1:
            A, groups, bounds, transform = _for_each_column(np.shape(y)[1], A, groups, bounds, transform)
        y = in_shape_of(y, A.out_shape, "y")
        require_squarable(y, "y")
        if not isinstance(intercept, bool | np.bool_):
            raise InputError(f"intercept is True or False, not {intercept!r}. Take a known one off y.")
        if loss.needs_real and (np.iscomplexobj(y) or A.dtype.kind == "c"):
            raise InputError(f"the {type(loss).__name__} loss is for real data and operators. Use least squares.")
        loss.check(y)
        if real is False and (bounds is not None or loss.needs_real):
            raise InputError("bounds and the logistic and Poisson losses are for real unknowns. Leave out real=False.")
        if real is None:
            real = bounds is not None or not (np.iscomplexobj(y) or A.dtype.kind == "c")
        has_groups = groups is not None
        groups = groups if has_groups or transform is None else transform.groups
        groups = _checked_groups(groups, A.shape[1] if transform is None else transform.shape[0])
        if noise is not None and not (isinstance(noise, Real) and 0 <= float(noise) < math.inf):
            raise InputError(f"noise is a standard deviation, so it cannot be {noise!r}. Give 0 or more.")
        if sparsity is not None and sparsity not in range(groups.count + 1):
            raise InputError(f"sparsity counts groups, so it cannot be {sparsity!r}. Give 0 to {groups.count}.")
        vars(self).update(
            A=A,
            y=y,
            groups=groups,
            noise=None if noise is None else float(noise),
            sparsity=None if sparsity is None else int(sparsity),
            bounds=None if bounds is None else _checked_bounds(bounds, A.in_shape, real_type(y.dtype)),
            loss=loss,
            intercept=bool(intercept),
            real=bool(real),
            transform=transform,
            axes=None if axes is None else named_axes(axes, A.in_shape),
            has_groups=has_groups,
            device=device,
            _start=None,
        )
        if transform is not None and transform.guide is not None:
            vars(self)["_start"] = self.cast(transform.guide.reshape(self.shape))

    def replace(self, **changes: Any) -> Problem:
        """A problem with some arguments changed. It starts from zero, or from its transform's guide."""
        names = ("A", "y", "noise", "sparsity", "bounds", "loss", "intercept", "real", "transform")
        kept: dict[str, Any] = {name: getattr(self, name) for name in names}
        kept["groups"] = self.groups if self.has_groups else None
        if getattr(changes.get("A", self.A), "in_shape", None) == self.A.in_shape:
            kept["axes"] = self.axes
        return Problem(**kept | changes)

    def starting_from(self, x: ArrayLike) -> Problem:
        """The same problem, with `x` as the point that solvers start from."""
        started = copy.copy(self)
        vars(started)["_start"] = self.cast(in_shape_of(x, self.shape, "the start"))
        return started

    def on(self, device: Any) -> Problem:
        """The same problem, to be solved on a PyTorch device, or in NumPy for None. Its own arrays stay NumPy's."""
        if device == self.device:
            return self
        moved = copy.copy(self)
        vars(moved)["device"] = device
        return moved

    @property
    def has_start(self) -> bool:
        return self._start is not None

    def start(self) -> Array:
        """A fresh copy of the starting point: zero unless one was given, and inside the bounds."""
        x = np.zeros(self.shape, self.dtype) if self._start is None else self._start.copy()
        return x if self.bounds is None else np.clip(x, *self.bounds)

    @property
    def shape(self) -> Shape:
        """The shape of the unknown."""
        return tuple(self.A.in_shape)

    @property
    def responses(self) -> int:
        """The number of measurement vectors."""
        return self.A.responses

    @cached_property
    def layout(self) -> Layout:
        """The unknown as an image, by its named axes or else by an announced guess."""
        return Layout(self.shape, self.axes)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the unknown."""
        return (real_type if self.real else complex_type)(self.y.dtype)

    def cast(self, x: Array) -> Array:
        """`x` in the unknown's type. For real unknowns that is its real part, which makes Aᴴ the real adjoint."""
        return np.asarray(x.real if self.real else x, self.dtype, order="C")

    @property
    def is_least_squares(self) -> bool:
        return isinstance(self.loss, LeastSquares)

    def adjoint(self, y: Array) -> Array:
        """Aᴴy, in the unknown's type."""
        return self.cast(self.A.adjoint(y))

    def normal(self, x: Array) -> Array:
        """AᴴAx, in the unknown's type."""
        return self.cast(self.A.normal(x))

    @cached_property
    def back_projection(self) -> Array:
        """Aᴴ applied to the measurements. Read-only."""
        return _read_only(self.adjoint(self.y))

    def value(self, x: Array) -> float:
        """The loss at `x`."""
        return self.loss.value(self.A.forward(x), self.y)

    def gradient(self, x: Array) -> Array:
        """The gradient of the loss at `x`. Least squares takes the operator's `normal` shortcut."""
        if self.is_least_squares:
            return self.normal(x) - self.back_projection
        return self.adjoint(self.loss.gradient(self.A.forward(x), self.y))

    @cached_property
    def step(self) -> float:
        """A safe gradient step: one over the gradient's Lipschitz constant."""
        return 1 / (self.loss.curvature(self.y) * self.A.norm() ** 2 or 1)

    def __repr__(self) -> str:
        return f"Problem({self.A!r}, {self.groups.count} groups, {self.dtype})"


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def in_shape_of(values: ArrayLike, shape: Shape, what: str) -> Array:
    """A private copy in `shape`. Only a flat vector is reshaped: anything else could be a silent transposition."""
    array = finite_copy(values, what)
    flat = min(np.squeeze(array).ndim, len(shape)) <= 1
    if array.shape != tuple(shape) and not (flat and array.size == math.prod(shape)):
        raise InputError(f"{what} is {shape_text(array.shape)}, but the operator needs {shape_text(shape)}.")
    return _read_only(array.reshape(shape))


def _for_each_column(
    count: int, A: Operator, groups: Any, bounds: Any, transform: Operator | None
) -> tuple[Operator, Groups, Any, Operator | None]:
    """The parts of a problem with `count` measurement vectors. What was given for one column of x holds for all."""
    size = A.shape[1] if transform is None else transform.shape[0]
    groups = transform.groups if groups is None and transform is not None else groups
    groups = _as_groups(groups, size)
    if groups.size != size * count:
        groups = _checked_groups(groups, size).repeated(count)
    if isinstance(bounds, tuple | list):
        bounds = [np.expand_dims(bound, -1) if np.shape(bound) == tuple(A.in_shape) else bound for bound in bounds]
    return EachColumn(A, count), groups, bounds, None if transform is None else EachColumn(transform, count)


def _checked_transform(transform: Any, A: Operator) -> Operator:
    if isinstance(transform, str):
        raise InputError(f'transform takes an operator. For one by name, give the method as "group-l0@{transform}".')
    transform = as_operator(transform)
    if tuple(transform.in_shape) == tuple(A.in_shape):
        return transform
    if transform.shape[1] != A.shape[1] or min(len(transform.in_shape), len(A.in_shape)) > 1:
        raise InputError(f"the transform takes {shape_text(transform.in_shape)}, but x is {shape_text(A.in_shape)}.")
    return transform @ Reshape(A.in_shape, transform.in_shape)


def _as_groups(groups: Groups | ArrayLike | None, unknowns: int) -> Groups:
    if groups is None:
        return Groups.singletons(unknowns)
    return groups if isinstance(groups, Groups) else Groups.from_labels(groups)


def _checked_groups(groups: Groups | ArrayLike | None, unknowns: int) -> Groups:
    groups = _as_groups(groups, unknowns)
    if groups.size != unknowns:
        raise InputError(f"the groups cover {groups.size} entries, but there are {unknowns} unknowns. Label each one.")
    return groups


def _checked_bounds(bounds: Any, shape: Shape, dtype: np.dtype[Any]) -> tuple[Array, Array]:
    def spread(bound: ArrayLike | None, missing: float) -> Array:
        array = np.array(missing if bound is None else bound).astype(dtype, casting="same_kind")
        return np.broadcast_to(array.reshape(shape) if array.size == math.prod(shape) else array, shape)

    try:
        lower, upper = bounds
        lower, upper = spread(lower, -math.inf), spread(upper, math.inf)
    except (TypeError, ValueError):
        raise InputError(f"bounds must be (lower, upper): real numbers or arrays of {shape_text(shape)}.") from None
    if not np.all(lower <= upper):
        raise InputError("a lower bound lies above its upper bound, or is NaN. Give bounds as (lower, upper).")
    return lower, upper
