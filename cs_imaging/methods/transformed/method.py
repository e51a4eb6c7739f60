"""A method together with the transform in which it takes the unknown to be sparse."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

from cs_imaging.errors import InputError
from cs_imaging.methods.transformed.frames import steps_in_frames
from cs_imaging.methods.transformed.transforms import Model, NamedTransform, Transform
from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Solver, Step
from cs_imaging.solvers.baselines.total_variation import TotalVariation, analysis_steps


def in_transform(method: Solver, transform: Transform, *, implied: bool = False) -> Solver:
    """The solver for a method in a transform, however the two were named. A pair that cannot work is refused.

    Args:
        method: It declares which transforms it can take, and what it becomes in a redundant one.
        transform: From `NAME@TRANSFORM`, from the options of `reconstruct`, or from `Problem.transform`.
        implied: The user did not write the transform into the method's name, so the name stays bare.
    """
    if transform.name == method.transform_name:
        return method
    if method.on_images and not method.takes_analysis:
        raise InputError(f"{method.name} takes no other transform. Leave it out, or use group-lasso@{transform.name}.")
    if transform.model is Model.ANALYSIS or method.on_images:
        method = _for_analysis(method, transform)
        if transform.name == TotalVariation.transform_name:
            return TotalVariation(**method.given)
    elif transform.model is Model.BALANCED:
        if not method.takes_frames:
            raise InputError(f"{method.name} needs an orthogonal transform. Use {method.name}@wavelet, or group-lasso.")
        method = method.in_frame(transform.is_fitted)
    return InTransform(method=method, transform=transform, implied=implied)


def _for_analysis(method: Solver, transform: Transform) -> Solver:
    if method.on_images and isinstance(transform, NamedTransform):
        raise InputError(f"{method.name} takes no other transform. Leave it out, or use group-lasso@{transform.name}.")
    method, reason = method.in_frame(fitted=False), f"since the transform ({transform.name}) is no tight frame"
    if not method.takes_analysis:
        raise InputError(f"{method.name} cannot be used, {reason}. Use tv or group-lasso, or another transform.")
    if others := [name for name in method.given if name not in ("weight", "tol", "max_iter")]:
        raise InputError(f"{others[0]} cannot be used, {reason}. Leave it out.")
    return method


@dataclass(frozen=True, kw_only=True)
class InTransform(Solver):
    """A sparse method on an image, through a transform. Its options are the method's."""

    on_images = takes_bounds = takes_overlap = takes_unpenalised = takes_any_loss = True

    method: Solver
    transform: Transform
    implied: bool = False

    def __post_init__(self) -> None:
        method, transform = self.method, self.transform.name
        name = method.name if self.implied else f"{method.name}@{transform}"
        vars(self).update(name=name, transform_name=transform)
        vars(self).update(tunable=method.tunable, weights=method.weights, max_iter=method.max_iter, tol=method.tol)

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

    @property
    def bare(self) -> Solver:
        return self.method

    def with_options(self, **options: Any) -> Self:
        return replace(self, method=self.method.with_options(**options))

    def steps(self, problem: Problem) -> Iterator[Step]:
        plain = without_transform(problem)
        if self.transform.model is Model.SYNTHESIS:
            steps = self._synthesis_steps(plain)
        elif self.transform.model is Model.ANALYSIS or self.method.on_images:
            self.method.check(plain)
            steps = analysis_steps(self.method, plain, *self.transform.build(plain, plain.start()))
        else:
            steps = steps_in_frames(plain, self.method, self.transform)
        for step in steps:
            used = step.solver or self.method
            yield replace(step, solver=used if self.implied else replace(self, method=used))

    def _synthesis_steps(self, problem: Problem) -> Iterator[Step]:
        W, groups = self.transform.build(problem, problem.start())
        keeps_pixels = W.diagonal_factors() is not None
        if problem.bounds is not None and not keeps_pixels:
            raise InputError("bounds cannot be kept in a transform's coefficients. Leave them out, or use tv.")
        sparse = problem.replace(
            A=problem.A @ W.H,
            groups=groups,
            sparsity=self.transform.sparsity,
            real=problem.real and W.dtype.kind != "c",
            axes=problem.axes if keeps_pixels else None,
        )
        if problem.has_start:
            sparse = sparse.starting_from(W.forward(problem.start()))
        self.method.check(sparse)
        method = self.method.resolve(sparse)
        for step in method.steps(sparse):
            yield replace(step, x=problem.cast(W.adjoint(step.x)), solver=step.solver or method)


def without_transform(problem: Problem) -> Problem:
    """The problem in the image alone, with its start. Groups and sparsity describe coefficients, so they go too."""
    if problem.transform is None and not problem.has_groups and problem.sparsity is None:
        return problem
    plain = problem.replace(transform=None, groups=None, sparsity=None)
    return plain.starting_from(problem.start()) if problem.has_start else plain
