"""What `reconstruct` is asked to run, checked before any work."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

from cs_imaging._arrays import checked_device
from cs_imaging.errors import InputError
from cs_imaging.methods import auto
from cs_imaging.methods.lookup import Method, find_solver, with_transform
from cs_imaging.methods.solving import checked_run
from cs_imaging.methods.transformed.method import InTransform, in_transform
from cs_imaging.methods.transformed.transforms import TRANSFORMS, NamedTransform
from cs_imaging.operators.layout import Layout
from cs_imaging.problem import Problem
from cs_imaging.remarks import warn
from cs_imaging.solvers.base import Result, Solver
from cs_imaging.solvers.loop import Callback

TRANSFORM_OPTIONS = ("transform", "wavelet", "levels", "grouping")


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Solves for an image with any method. The arguments are those of `reconstruct`.

    A solver that brings no transform, and is given none, gets the orthogonal wavelet.
    """

    solver: Solver
    transform: str | None = None
    wavelet: str | None = None
    levels: int | None = None
    grouping: str | None = None
    callback: Callback | None = None
    progress: bool = False
    device: Any = None

    def __post_init__(self) -> None:
        _ = self._runnable

    @classmethod
    def of(cls, method: Method = "auto", /, **options: Any) -> Recipe:
        """From a method, its options, and those in `TRANSFORM_OPTIONS`.

        A bare name takes `patches` if its method can. A weight holds in one transform only, so it keeps the wavelet.
        The recipe's `solver` remembers that choice, and may be passed on in place of the name.
        """
        shaping = {name: options.pop(name, None) for name in TRANSFORM_OPTIONS}
        if shaping["transform"] == shaping["wavelet"] == "none":  # as in a record, where auto may have left the pixels
            shaping["transform"] = None
        if isinstance(method, str) and "@" not in method:
            if shaping["transform"] is not None:
                method = f"{method}@{shaping['transform']}"
            elif not any(shaping.values()) and _takes_patches(solver := find_solver(method), options):
                method, options = with_transform(solver, NamedTransform("patches"), options, implied=True), {}
        return cls(solver=find_solver(method, **options), **shaping)

    @staticmethod
    def usable(method: Method, options: dict[str, Any]) -> dict[str, Any]:
        """Those of the `TRANSFORM_OPTIONS` given that apply to this method, in a comparison of several."""
        solver = find_solver(method)
        takes = TRANSFORMS[solver.transform_name][1] if solver.bare is not solver and solver.transform_name else ()
        return {name: value for name, value in options.items() if name in takes or not solver.on_images}

    def on(self, device: Any) -> Recipe:
        """The same on the PyTorch device of this name, if the method runs on one."""
        if not self._runnable.runs_on_device:
            raise InputError(f"{self._runnable.name} does not run on a device. Use auto, or leave out --device.")
        return replace(self, device=checked_device(device))

    @property
    def names_transform(self) -> bool:
        """Whether the caller said in what the image is sparse."""
        return any(getattr(self, name) is not None for name in TRANSFORM_OPTIONS)

    def settings(self, layout: Layout) -> dict[str, Any]:
        """The transform that is used and its options, for the record. Empty if the method brings its own."""
        return {} if self._runnable.bare is self._runnable else self._named().settings(layout)

    def solve(self, problem: Problem) -> Result:
        """The result, whose `x` is the image."""
        if (self.wavelet or self.levels or self.grouping) and not self.settings(problem.layout):
            warn(f"{self._runnable.name} does not use the wavelet, levels or grouping given. Leave them out.")
        if self.levels is not None and self._pixels_are_sparse:
            warn("levels is not used, since the wavelet is none. Leave it out.")
        return checked_run(problem.on(self.device), self._runnable, self.callback, self.progress)

    def solve_picture(self, problem: Problem) -> tuple[Result, Recipe]:
        """`solve`, and the recipe that gave the result: group ℓ0 in a basis, if the picture is sparse there."""
        result = self.solve(problem)
        if self.solver.tries_exact_recovery and not self.names_transform:
            for basis in auto.promising_bases(problem, result):
                recipe = replace(self, solver=find_solver("group-l0"), wavelet=basis)
                if auto.is_exact(problem, sparse := recipe.solve(problem)):
                    return sparse, recipe
        return result, self

    @property
    def trials(self) -> list[Solver]:
        """The settings among which held-out samples should choose, if any."""
        return [] if self.names_transform else self.solver.trials()

    def as_strong_as(self, trial: Solver) -> Recipe:
        return replace(self, solver=self._runnable.with_options(strength=trial.options["strength"]))

    def convex(self) -> Recipe:
        """If the method was left to us, a convex one, whose failure looks like one. Otherwise this recipe."""
        if self.solver.on_images or _is_open(self.solver) or self.names_transform:
            return self
        limits = {name: value for name, value in self.solver.given.items() if name in ("max_iter", "tol")}
        return replace(self, solver=find_solver("group-lasso@undecimated", **limits))

    @cached_property
    def _runnable(self) -> Solver:
        solver, transform = self.solver, self._named()
        if not (self.names_transform or _is_open(solver)):
            return solver.for_images()
        if solver.bare is not solver:
            if transform.name != solver.transform_name:
                raise InputError(
                    f"{solver.name} is in {solver.transform_name}, not {transform.name}. Give one transform."
                )
            return replace(cast("InTransform", solver), transform=transform)
        if solver.on_images and self.transform is None:
            return solver
        return in_transform(solver, transform, implied=self.transform is None)

    def _named(self) -> NamedTransform:
        name = self.transform or (self.solver.bare is not self.solver and self.solver.transform_name) or "wavelet"
        if self._pixels_are_sparse and name in ("wavelet", "none"):
            return NamedTransform("none", grouping=self.grouping)
        return NamedTransform(name, self.wavelet, self.levels, self.grouping)

    @property
    def _pixels_are_sparse(self) -> bool:
        return self.wavelet is not None and str(self.wavelet).lower() == "none"


def _takes_patches(solver: Solver, options: dict[str, Any]) -> bool:
    given = {name.replace("-", "_") for name, value in options.items() if value is not None}
    return _is_open(solver) and solver.takes_frames and given.isdisjoint((solver.tunable, *solver.weights))


def _is_open(solver: Solver) -> bool:
    """Whether a method needs to be given a transform for an image: it brings none, and chooses none."""
    return not solver.for_images().on_images
