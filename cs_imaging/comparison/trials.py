"""One set of measurements, on which any method can be run and scored."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging import remarks
from cs_imaging._arrays import Array, norm
from cs_imaging._display import middle_plane, plane_of
from cs_imaging.comparison import outside, prediction, scores
from cs_imaging.comparison.tracing import Trace
from cs_imaging.comparison.truths import Truth
from cs_imaging.data import Image, Measurements, Scan, arrange
from cs_imaging.data.axes import IMAGE_AXES
from cs_imaging.errors import InputError
from cs_imaging.groups import Groups
from cs_imaging.holdout import split
from cs_imaging.imaging import reconstruct
from cs_imaging.imaging.description import output_shape
from cs_imaging.operators import Identity, Operator, Wavelet
from cs_imaging.problem import Problem, in_shape_of
from cs_imaging.report.contents import FAILED, Row
from cs_imaging.report.scenes import Scene
from cs_imaging.solvers import Solver
from cs_imaging.solvers.loop import run

# The kernels that this process has loaded, by the kind of data and by whether they are the patch transform's.
_warm: set[tuple[bool, bool]] = set()


class Trial(ABC):
    """Measurements and a way to score.

    Attributes:
        truth: What the rows' pictures estimate, if that is known.
        scene: Which planes the report shows.
        notes: How estimates are scored.
    """

    truth: Array | None = None
    scene: Scene
    notes: tuple[str, ...] = ()

    def row(self, solver: Solver) -> Row:
        """Run and score a method. If it fails, the row says why."""
        try:
            return self._row(solver)
        except Exception as error:
            reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            return Row(method=solver.name, status=FAILED, error=reason)

    @abstractmethod
    def _row(self, solver: Solver) -> Row: ...

    @abstractmethod
    def given_row(self, label: str, result: Any) -> Row:
        """Score another program's result."""

    def with_expected_error(self, row: Row, solver: Solver) -> Row:
        """The row with the error that its method expects of itself, if it can tell."""
        return row


class ProblemTrial(Trial):
    """`pixels` is the most that are kept of each estimate, for the report."""

    def __init__(self, problem: Problem, truth: ArrayLike | None, pixels: int) -> None:
        self._whole, self._split = problem, split(problem) if truth is None else None
        self._truth = None if truth is None else in_shape_of(truth, problem.shape, "the truth")
        self.truth = None if self._truth is None else plane_of(self._truth)
        self.notes = (prediction.NOTE,) if truth is None else ("Scores compare the unknown x with the truth.",)
        plane, shape = plane_of(problem.start()), problem.shape
        self._stacked = sorted(np.argsort(shape, kind="stable")[:-2].tolist()) if plane.ndim > 1 else None
        names = [{"time": "frame"}.get(name, name) for name in problem.axes or ()]
        lengths = {names[axis] if names else f"axis {axis}": shape[axis] for axis in self._stacked or ()}
        self.scene = Scene.of(lengths, pixels // plane.size)
        if self._truth is not None:
            self.scene = replace(self.scene, truth=self._planes(self._truth))
        problem.A.norm()  # It is cached, and the first method should not pay for all.

    def given_row(self, label: str, result: Any) -> Row:
        content = outside.opened(result, f"the result {label}")
        x = in_shape_of(content.image if isinstance(content, Image) else content.read(), self._whole.shape, label)
        return Row(method=label, **self._scores(x), status=outside.STATUS, picture=plane_of(x), planes=self._planes(x))

    def _row(self, solver: Solver) -> Row:
        # A fresh problem has none of the estimates that earlier methods left on theirs.
        problem = (self._whole if self._split is None else self._split.fitted).replace()
        if self._whole.has_start:
            problem = problem.starting_from(self._whole.start())
        result = run(problem, solver, trace := Trace(problem.start()))
        return Row(
            method=solver.name,
            **self._scores(result.x),
            seconds=result.seconds - trace.overhead,
            iterations=result.n_iter,
            status=str(result.status),
            chose=result.solver.name if result.solver.name != solver.name else None,
            options=result.solver.options,
            warnings=list(result.warnings),
            picture=plane_of(result.x),
            planes=self._planes(result.x),
            history=[
                step | {"change": point.change} for step, point in zip(result.history, trace.points, strict=False)
            ],
            curve=trace.points,
        )

    def _planes(self, x: Array) -> Array:
        if self._stacked is None:
            return x.reshape(1, -1)
        return self.scene.planes(np.moveaxis(x, self._stacked, range(len(self._stacked))))

    def _scores(self, x: Array) -> dict[str, Any]:
        if self._truth is not None:
            support = scores.support_recovered(self._truth, x, self._whole.groups)
            return {**scores.signal_scores(self._truth, x), **scores.unfitted(self._truth, x), "support": support}
        assert self._split is not None
        if not self._whole.is_least_squares:
            return {"held_out": self._split.error(x) / self._split.held_out.size}
        size = norm(self._whole.y.ravel()[self._split.held_out]) or 1
        return {"held_out": norm(self._split.residuals(x)) / size}


class ImageTrial(Trial):
    """`transform` holds the keywords of `reconstruct` that say in what the image is sparse."""

    def __init__(self, data: Scan | Measurements, truth: Truth | None, transform: dict[str, Any], pixels: int) -> None:
        self._data, self._truth, self._transform = data, truth, transform
        self._judge: prediction.Judge | None = None
        self._picture = isinstance(data, Measurements) and data.picture
        if truth is None:
            (self._data, self._judge), self.notes = prediction.with_judge(data), (prediction.NOTE,)
        empty = arrange(np.broadcast_to(np.False_, output_shape(self._data)), data.axes, IMAGE_AXES)
        # Three echoes come from a scanner, which says where they lie.
        self._colour = self._picture and data.geometry is None and empty.shape[1] == 3 * (data.frames or 1)
        shape = self._by_plane(empty).shape
        lengths = dict(zip(("slice", "z", "frame", "contrast"), shape, strict=False))
        self.scene = Scene.of(lengths, pixels // math.prod(shape[len(lengths) :]), 1.0 if self._picture else None)
        if truth is not None:
            self.truth, self.notes = middle_plane(truth.pixels, self._picture), truth.notes
            self.scene = replace(self.scene, truth=self._planes(truth.pixels))

    def given_row(self, label: str, result: Any) -> Row:
        assert self._truth is not None
        image = outside.read_image(result, self._data, f"the result {label}")
        warnings = outside.orientation_warnings(self._truth.pixels, image)
        return Row(method=label, **self._scored(image), status=outside.STATUS, warnings=warnings)

    def with_expected_error(self, row: Row, solver: Solver) -> Row:
        """It takes a run of its own, so that the row's time is that of the image alone."""
        try:
            with remarks.collected():
                result = reconstruct(self._data, solver, error=True, **shaping_for(solver, self._transform))
        except InputError as error:
            remarks.note(f"{row.method} has no expected error: {error}")
            return row
        assert result.error is not None
        image, expected = (arrange(each, result.axes, IMAGE_AXES) for each in (result.image, result.error))
        return replace(
            row, expected_psnr=result.expected_psnr, expected_error=self._planes(self._factor(image) * expected)
        )

    def _row(self, solver: Solver) -> Row:
        shaping = shaping_for(solver, self._transform)
        self._warm_up(solver.name.endswith("@patches") or shaping.get("transform") == "patches")
        with remarks.collected():
            result = reconstruct(self._data, solver, callback=(trace := Trace()), **shaping)
        history = result.results[len(result.results) // 2].history
        return Row(
            method=solver.name,
            **self._scored(arrange(result.image, result.axes, IMAGE_AXES)),
            seconds=result.seconds - trace.overhead,
            iterations=result.iterations,
            status=str(result.status),
            chose=None if result.method.partition("@")[0] == solver.name.partition("@")[0] else result.method,
            options=result.options,
            warnings=list(result.warnings),
            history=history,
            curve=trace.points if len(result.results) == 1 and trace.points else trace.points_of(history),
        )

    def _warm_up(self, patches: bool) -> None:
        """Load the compiled kernels, so that no method is timed for that. The rows will tell of any failure."""
        data = self._data
        if (key := (isinstance(data, Measurements) and data.real, patches)) in _warm:
            return
        _warm.add(key)
        data = replace(data, slabs=[data.slabs[0]]) if isinstance(data, Scan) else data
        with suppress(Exception), remarks.collected():
            if patches:
                reconstruct(data, "group-lasso@patches", max_iter=1)
            else:
                reconstruct(data, "patch-groups", iterations=1, patch_iterations=1)

    def _scored(self, image: Array) -> dict[str, Any]:
        """The scores and pictures of a (slice, contrast, z, y, x) image."""
        shown = self._factor(image) * np.abs(image) if isinstance(self._data, Scan) else image
        found: dict[str, Any] = {"picture": middle_plane(shown, self._picture), "planes": self._planes(shown)}
        if (truth := self._truth) is None:
            assert self._judge is not None
            return found | {"held_out": self._judge(image)}
        peak = 1.0 if truth.picture else float(np.abs(truth.pixels).max()) or 1.0
        name = self._transform.get("wavelet") or "db4"
        basis: Operator = Identity(image.shape)
        if name.lower() != "none":
            basis = Wavelet(image.shape, name, self._transform.get("levels"), axes=(2, 3, 4))
        found["support"] = scores.support_recovered(basis(truth.pixels), basis(shown), Groups.channels(image.shape, 1))
        found |= scores.image_scores(truth.pixels, shown, peak, truth.inside)
        if truth.phase_is_relative:
            image = scores.with_smooth_phase_of(truth.values, image)
        return found | scores.unfitted(truth.values, image, truth.inside)

    def _factor(self, image: Array) -> float:
        truth = self._truth
        return 1.0 if truth is None or truth.inside is None else scores.fitted_factor(truth.pixels, image, truth.inside)

    def _planes(self, image: Array) -> Array:
        return self.scene.planes(self._by_plane(image))

    def _by_plane(self, image: Array) -> Array:
        """As (slice, z, frame, contrast, y, x), and a further axis if the contrasts are colours."""
        stack = np.moveaxis(image, 2, 1)
        stack = stack.reshape(*stack.shape[:2], self._data.frames or 1, -1, *stack.shape[3:])
        return np.moveaxis(stack, 3, -1)[:, :, :, None] if self._colour else stack


def shaping_for(solver: Solver, transform: dict[str, Any]) -> dict[str, Any]:
    """Of the options for the transform, those that this method can use. One that brings its own takes none."""
    if not solver.on_images:
        return transform
    in_wavelets = solver.name.endswith(("@wavelet", "@undecimated"))
    return {name: value for name, value in transform.items() if name != "transform" and in_wavelets}
