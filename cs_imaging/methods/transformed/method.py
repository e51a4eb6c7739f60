"""A method together with the transform in which it takes the unknown to be sparse."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cs_imaging._arrays import Array, inner, norm
from cs_imaging.errors import InputError
from cs_imaging.groups import Groups
from cs_imaging.methods.auto import Auto
from cs_imaging.methods.default import constants
from cs_imaging.methods.transformed.count import GroupHardThreshold
from cs_imaging.methods.transformed.frames import steps_in_frames
from cs_imaging.methods.transformed.named import NamedTransform
from cs_imaging.operators.base import Operator
from cs_imaging.problem import Problem
from cs_imaging.remarks import warn
from cs_imaging.solvers.base import Solver, Step
from cs_imaging.solvers.baselines.total_variation import analysis_steps
from cs_imaging.solvers.registry import find_solver

# The methods that bring a transform, which may be named.
_OWN_TRANSFORM = {"tv": "differences", "wavelet-groups": "undecimated", "patch-groups": "patches"}
# These build their support from nothing, a few groups at a time, and a frame has far too many for that.
_ONLY_IN_A_BASIS = ("group-omp", "gpdasc", "group-spgl1")
# WᴴW counts as a multiple of the identity if a probe comes back to within this.
_TIGHT = 1e-5


def in_transform(method: Solver, transform: NamedTransform) -> Solver:
    """The solver for `NAME@TRANSFORM`. A pair that cannot work is refused."""
    if isinstance(method, InTransform):
        if method.transform.name != transform.name:
            raise InputError(f"{method.name} names its transform, and {transform.name} is another. Give one of them.")
        return method if transform == NamedTransform(transform.name) else replace(method, transform=transform)
    if method.on_images:
        if _OWN_TRANSFORM.get(method.name) == transform.name and transform == NamedTransform(transform.name):
            return method
        raise InputError(f"{method.name} takes no other transform. Leave it out, or use group-lasso@{transform.name}.")
    if isinstance(method, Auto) and not transform.is_basis:
        method = method.in_frame(fitted=transform.name == "patches")
    if transform.name == "differences":
        return find_solver("tv", **_as_analysis(method, "differences are no tight frame").given)
    return InTransform(method=method if transform.is_basis else _in_frame(method), transform=transform)


@dataclass(frozen=True, kw_only=True)
class InTransform(Solver):
    """A sparse method on an image, through a named transform. Its options are the method's."""

    on_images = takes_bounds = takes_overlap = takes_unpenalised = takes_any_loss = True

    method: Solver
    transform: NamedTransform

    def __post_init__(self) -> None:
        name = f"{self.method.name}@{self.transform.name}"
        vars(self).update(name=name, tunable=self.method.tunable, max_iter=self.method.max_iter, tol=self.method.tol)

    def __getattr__(self, name: str) -> Any:
        if "method" in vars(self) and name in self.options:
            return self.options[name]
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    @property
    def options(self) -> dict[str, Any]:
        return self.method.options

    @property
    def given(self) -> dict[str, Any]:
        return self.method.given

    def with_options(self, **options: Any) -> Self:
        return replace(self, method=self.method.with_options(**options))

    def steps(self, problem: Problem) -> Iterator[Step]:
        layout, named = problem.layout, self.transform
        plain = problem
        if problem.has_groups or problem.sparsity is not None:
            plain = problem.replace(groups=None, sparsity=None)
            plain = plain.starting_from(problem.start()) if problem.has_start else plain

        def frame_for(guide: Array) -> tuple[Operator, Groups]:
            return (W := named.frame(layout, guide)), W.groups  # type: ignore[attr-defined]

        if named.is_basis:
            steps = _steps_in_basis(plain, self.method, *named.basis(layout))
        else:
            _require_plain(problem)
            fitted = named.name == "patches"
            # A frame that is fitted to a hard threshold's result takes the noise which that kept for the image.
            refits = constants.REFITS * (fitted and not isinstance(self.method, GroupHardThreshold))
            steps = steps_in_frames(plain, self.method, frame_for, fitted=fitted, refits=refits)
        return (replace(step, solver=replace(self, method=step.solver or self.method)) for step in steps)


def steps_in_own_transform(problem: Problem, method: Solver) -> Iterator[Step]:
    """The steps, as the unknown itself, for a problem that brings its transform."""
    assert problem.transform is not None
    W, groups = problem.transform, problem.groups
    plain = problem.replace(transform=None, groups=None, sparsity=None)
    plain = plain.starting_from(problem.start()) if problem.has_start else plain
    if isinstance(method, InTransform):
        raise InputError(f"the problem has a transform, and {method.name} names one too. Use {method.method.name}.")
    if method.on_images:
        if method.name == "tv" and not W.is_isometry:
            return analysis_steps(method, plain, W, groups)
        if method.name != "zero-filled":
            warn(f"{method.name} does not use the problem's transform. Leave it out, or use group-lasso.")
        method.check(plain)
        return method.resolve(plain).steps(plain)
    bound = _frame_bound(W)
    if bound is not None:
        W = W if bound == 1 else bound**-0.5 * W
        if W.shape[0] == W.shape[1]:
            return _steps_in_basis(plain, method, W, groups, problem.sparsity)
    fitted = hasattr(W, "guide")
    method = method.in_frame(fitted) if isinstance(method, Auto) else method
    _require_plain(problem if bound else problem.replace(bounds=None))
    if bound is None:
        return analysis_steps(_as_analysis(method, "this transform is no tight frame"), plain, W, groups)
    return steps_in_frames(plain, _in_frame(method), lambda _: (W, groups), fitted=fitted, sparsity=problem.sparsity)


def _steps_in_basis(
    problem: Problem, method: Solver, W: Operator, groups: Groups, sparsity: int | None = None
) -> Iterator[Step]:
    if problem.bounds is not None and W.diagonal_factors() is None:
        raise InputError("bounds cannot be kept in a transform's coefficients. Leave them out, or use tv.")
    real = problem.real and W.dtype.kind != "c"
    axes = None if W.diagonal_factors() is None else problem.axes  # Pixels are still an image.
    sparse = problem.replace(A=problem.A @ W.H, groups=groups, sparsity=sparsity, real=real, axes=axes)
    if problem.has_start:
        sparse = sparse.starting_from(W.forward(problem.start()))
    method.check(sparse)
    method = method.resolve(sparse)
    for step in method.steps(sparse):
        yield replace(step, x=problem.cast(W.adjoint(step.x)), solver=step.solver or method)


def _in_frame(method: Solver) -> Solver:
    if method.name in _ONLY_IN_A_BASIS:
        raise InputError(f"{method.name} needs an orthogonal transform. Use {method.name}@wavelet, or group-lasso.")
    is_search = method.name == "group-l0" and not isinstance(method, GroupHardThreshold)
    return GroupHardThreshold(**method.given) if is_search else method


def _as_analysis(method: Solver, reason: str) -> Solver:
    """Only the plain group lasso is convex enough for a transform that is no tight frame."""
    if method.name != "group-lasso":
        raise InputError(f"{method.name} cannot be used, since {reason}. Use tv or group-lasso, or another transform.")
    if others := [name for name in method.given if name not in ("weight", "tol", "max_iter")]:
        raise InputError(f"{others[0]} cannot be used, since {reason}. Leave it out.")
    return method


def _require_plain(problem: Problem) -> None:
    if problem.bounds is not None or not problem.is_least_squares:
        raise InputError("a redundant transform takes least squares with no bounds. Leave those out, or use @wavelet.")


def _frame_bound(W: Operator) -> float | None:
    """The c for which WᴴW = cI, if there is one."""
    if W.is_isometry:
        return 1.0
    probe = np.random.default_rng(0).standard_normal(W.in_shape)
    image = W.normal(probe)
    bound = inner(probe, image) / inner(probe, probe)
    if not norm(image - bound * probe) < _TIGHT * norm(image):
        return None
    return 1.0 if math.isclose(bound, 1, rel_tol=_TIGHT) else bound
