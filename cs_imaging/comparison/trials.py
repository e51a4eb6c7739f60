"""One set of measurements, on which any method can be run and scored."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging import metrics, remarks
from cs_imaging._arrays import Array, norm
from cs_imaging._display import plane_of
from cs_imaging._kernels.compiling import Kernel
from cs_imaging.comparison import outside, prediction
from cs_imaging.comparison.outside import Function, is_function
from cs_imaging.comparison.truths import Truth, support_recovered
from cs_imaging.data import Image, Measurements, Scan, arrange
from cs_imaging.data.axes import IMAGE_AXES
from cs_imaging.errors import InputError, reason_for
from cs_imaging.groups import Groups
from cs_imaging.holdout import FOLDS, split
from cs_imaging.imaging import Reconstruction, reconstruct
from cs_imaging.imaging.description import output_shape
from cs_imaging.imaging.simulation import sampled_share
from cs_imaging.methods.checks import WORSE_THAN_ZERO_FILLING
from cs_imaging.methods.lookup import find_solver
from cs_imaging.methods.recipe import Recipe
from cs_imaging.methods.solving import with_transform_in_solver
from cs_imaging.operators import Identity, Operator, Wavelet
from cs_imaging.problem import Problem, in_shape_of
from cs_imaging.report.contents import FAILED, Point, Row
from cs_imaging.report.scenes import Scene
from cs_imaging.solvers import Solver, Status, Step
from cs_imaging.solvers.loop import run

T = TypeVar("T")

_GIVEN = "given"
_HELD_OUT_NOTE = (
    f"There is no truth, so {1 / FOLDS:.0%} of the measurements, none of the coarsest, were held out. Every method "
    "saw the rest, and its score is ‖Ax − y‖/‖y‖ on those held out. Their noise is part of that score."
)
_LAST_STEP_NOTE = (
    "Our methods end with data consistency: the measured samples are put back. Rows marked so were given the same "
    "step, through our coil maps, because they gain from it. Their last_step_gain says by how many decibels."
)
# An outside image gets the last step if that gains more decibels than this. Repeating it often gains nearly as much.
_LEAST_GAIN = 0.1
# It is plain zero filling if its relative distance from ours is below this.
_ROUNDING = 1e-3


class Trial(ABC):
    """Measurements and a way to score. Its rows are not yet labelled.

    Attributes:
        scene: Which planes the report shows.
        sampled: Measurements over unknowns.
    """

    scene: Scene
    sampled: float
    _truth: Truth | None

    def row(self, method: Any) -> Row:
        """Run and score a method. If it fails, the row says why."""
        try:
            row = self._function_row(method) if is_function(method) else self._solver_row(self.solver(method))
        except Exception as error:
            return Row(method="", status=FAILED, error=reason_for(error))
        if self._truth is None:
            return row
        # That is a guess made with no truth, and here the scores tell.
        return replace(row, warnings=[each for each in row.warnings if WORSE_THAN_ZERO_FILLING not in each])

    def solver(self, method: Any) -> Solver:
        """What a method, as the user wrote it, means on these measurements."""
        return find_solver(method)

    @abstractmethod
    def read(self, label: str, result: Any) -> Array:
        """Another program's result, in the shape of ours."""

    @abstractmethod
    def given_row(self, estimate: Array) -> Row:
        """Score what `read` gave."""

    def with_expected_error(self, row: Row, solver: Solver) -> Row:
        """The row with the error that its method expects of itself, if it can tell."""
        return row

    @abstractmethod
    def _solver_row(self, solver: Solver) -> Row: ...

    def _function_row(self, function: Function) -> Row:
        raise InputError(outside.NEEDS_KSPACE)


class ProblemTrial(Trial):
    """`pixels` is the most that are kept of each estimate, for the report."""

    def __init__(self, problem: Problem, truth: ArrayLike | None, pixels: int) -> None:
        self._whole, self._split = problem, split(problem) if truth is None else None
        self._truth = None if truth is None else Truth(in_shape_of(truth, problem.shape, "the truth"))
        self.sampled = problem.y.size / math.prod(problem.shape)
        remarks.note(_HELD_OUT_NOTE if truth is None else "Scores compare the unknown x with the truth.")
        plane, shape = plane_of(problem.start()), problem.shape
        self._stacked = sorted(np.argsort(shape, kind="stable")[:-2].tolist()) if plane.ndim > 1 else None
        names = [{"time": "frame"}.get(name, name) for name in problem.axes or ()]
        lengths = {names[axis] if names else f"axis {axis}": shape[axis] for axis in self._stacked or ()}
        self.scene = Scene.of(lengths, pixels // plane.size)
        if self._truth is not None:
            self.scene = replace(self.scene, truth=self._planes(self._truth.values))
        problem.A.norm()  # It is cached, and the first method should not pay for all.

    def read(self, label: str, result: Any) -> Array:
        content = outside.opened(result, f"the result {label}")
        return in_shape_of(content.image if isinstance(content, Image) else content.read(), self._whole.shape, label)

    def given_row(self, estimate: Array) -> Row:
        return self._scored(estimate, status=_GIVEN)

    def _solver_row(self, solver: Solver) -> Row:
        # A fresh problem has none of the estimates that earlier methods left on theirs.
        problem = (self._whole if self._split is None else self._split.fitted).replace()
        if self._whole.has_start:
            problem = problem.starting_from(self._whole.start())
        result, seconds, curve = _traced(lambda trace: run(*with_transform_in_solver(problem, solver), trace))
        return self._scored(
            result.x,
            seconds=seconds,
            iterations=result.n_iter,
            status=str(result.status),
            chose=_chosen(solver, result.solver.name),
            transform=result.solver.transform_name,
            options=result.solver.options,
            warnings=list(result.warnings),
            history=result.history,
            curve=curve,
        )

    def _scored(self, x: Array, **facts: Any) -> Row:
        if self._truth is not None:
            support = support_recovered(self._truth.values, x, self._whole.groups)
            facts |= {**self._truth.scores(x), **self._truth.biases(x), "support": support}
        elif self._split is not None and self._whole.is_least_squares:
            size = norm(self._whole.y.ravel()[self._split.held_out]) or 1
            facts["held_out"] = norm(self._split.residuals(x)) / size
        elif self._split is not None:
            facts["held_out"] = self._split.error(x) / self._split.held_out.size
        return Row(method="", planes=self._planes(x), **facts)

    def _planes(self, x: Array) -> Array:
        if self._stacked is None:
            return x.reshape(1, -1)
        return self.scene.planes(np.moveaxis(x, self._stacked, range(len(self._stacked))))


class ImageTrial(Trial):
    """Images are (slice, contrast, z, y, x). `transform` holds the keywords of `reconstruct` that name a transform."""

    def __init__(self, data: Scan | Measurements, truth: Truth | None, transform: dict[str, Any], pixels: int) -> None:
        self._data, self._truth, self._transform = data, truth, transform
        self._picture = isinstance(data, Measurements) and data.picture
        self.sampled = sampled_share(data)
        remarks.note(*data.notes)
        if truth is None:
            remarks.note(_HELD_OUT_NOTE)
            self._data, self._held_out_error = prediction.holding_out(data)
        empty = arrange(np.broadcast_to(np.False_, output_shape(self._data)), data.axes, IMAGE_AXES)
        # Three echoes come from a scanner, which says where they lie.
        self._colour = self._picture and data.geometry is None and empty.shape[1] == 3 * (data.frames or 1)
        shape = self._by_plane(empty).shape
        lengths = dict(zip(("slice", "z", "frame", "contrast"), shape, strict=False))
        scene = Scene.of(lengths, pixels // math.prod(shape[len(lengths) :]), 1.0 if self._picture else None)
        self.scene = replace(scene, mask=_mask_plane(data))
        if truth is not None:
            self.scene = replace(self.scene, truth=self._planes(truth.reference))

    def solver(self, method: Any) -> Solver:
        return Recipe.of(method, **Recipe.usable(method, self._transform)).solver

    def read(self, label: str, result: Any) -> Array:
        return outside.read_image(result, self._data, f"the result {label}")

    def given_row(self, estimate: Array, status: str = _GIVEN) -> Row:
        """It gets our last step if it gains from it. Its scale bias and phase error are those from before that step."""
        if self._picture and not np.iscomplexobj(estimate):
            estimate = np.clip(estimate, 0, 1)  # as our own pictures are
        if (truth := self._truth) is None:
            return self._scored(estimate, status=status, held_out=self._held_out_error(estimate, False))
        warnings = outside.orientation_warnings(truth.reference, estimate)
        best = max([estimate, *self._with_last_step(estimate)], key=truth.psnr)
        if warnings or not (gain := truth.psnr(best) - truth.psnr(estimate)) > _LEAST_GAIN:
            return self._scored(estimate, status=status, warnings=warnings)
        remarks.note(_LAST_STEP_NOTE)
        row = self._scored(best, status=status, last_step_gain=gain)
        return replace(row, **truth.biases(estimate))  # type: ignore[arg-type]

    def with_expected_error(self, row: Row, solver: Solver) -> Row:
        """It takes a run of its own, so that the row's time is that of the image alone."""
        try:
            result, image = self._reconstructed(solver, error=True)
        except InputError as error:
            remarks.note(f"{row.method} has no expected error: {error}")
            return row
        assert result.error is not None
        expected = arrange(result.error, result.axes, IMAGE_AXES) * (self._truth.factor(image) if self._truth else 1)
        return replace(row, expected_psnr=result.expected_psnr, expected_error=self._planes(expected))

    def _solver_row(self, solver: Solver) -> Row:
        (result, image), seconds, curve = _traced(lambda trace: self._reconstructed(solver, callback=trace))
        middle = result.results[len(result.results) // 2]
        return self._scored(
            image,
            seconds=seconds,
            held_out=None if self._truth else self._held_out_error(image, True),
            iterations=result.iterations,
            status=str(result.status),
            chose=_chosen(solver, result.method),
            transform=result.settings.get("transform") or middle.solver.transform_name,
            options=result.options,
            warnings=list(result.warnings),
            history=middle.history,
            curve=curve if len(result.results) == 1 else curve[: middle.n_iter],
        )

    def _function_row(self, function: Function) -> Row:
        image, seconds, _ = _traced(lambda _: outside.image_from(function, self._data))
        return replace(self.given_row(image, str(Status.COMPLETED)), seconds=seconds)

    def _reconstructed(self, solver: Solver | str, **options: Any) -> tuple[Reconstruction, Array]:
        """A full scan's image is a root sum of squares, so every row's is, in a series too."""
        options |= Recipe.usable(solver, self._transform)
        with remarks.collected():  # The result carries its own.
            result = reconstruct(self._data, solver, combine="rss", **options)
        return result, arrange(result.image, result.axes, IMAGE_AXES)

    def _with_last_step(self, image: Array) -> list[Array]:
        """Zero filling gets none, as in our own row: it has nothing to fill the gaps with."""
        if not isinstance(self._data, Scan) or self._truth is None:
            return []
        plain = self._reconstructed("zero-filled")[1]
        if metrics.nrmse(self._truth.fitted(plain), self._truth.fitted(image)) < _ROUNDING:
            return []
        return list(prediction.with_samples_back(image, self._data, self._models))

    @cached_property
    def _models(self) -> list[prediction.SliceModel]:
        assert isinstance(self._data, Scan)
        return prediction.slice_models(self._data)

    def _scored(self, image: Array, **facts: Any) -> Row:
        shown = np.abs(image) if isinstance(self._data, Scan) else image
        if (truth := self._truth) is not None:
            shown, name = truth.fitted(image), self._transform.get("wavelet") or "db4"
            basis: Operator = Identity(image.shape)
            if name.lower() != "none":
                basis = Wavelet(image.shape, name, self._transform.get("levels"), axes=(2, 3, 4))
            support = support_recovered(basis(truth.reference), basis(shown), Groups.channels(image.shape, 1))
            facts |= {**truth.scores(image), **truth.biases(image), "support": support}
        return Row(method="", planes=self._planes(shown), **facts)

    def _planes(self, image: Array) -> Array:
        return self.scene.planes(self._by_plane(image))

    def _by_plane(self, image: Array) -> Array:
        """As (slice, z, frame, contrast, y, x), and a further axis if the contrasts are colours."""
        stack = np.moveaxis(image, 2, 1)
        stack = stack.reshape(*stack.shape[:2], self._data.frames or 1, -1, *stack.shape[3:])
        return np.moveaxis(stack, 3, -1)[:, :, :, None] if self._colour else stack


def _chosen(solver: Solver, ran: str) -> str | None:
    return None if ran.partition("@")[0] == solver.name.partition("@")[0] else ran


def _mask_plane(data: Scan | Measurements) -> Array | None:
    """What the first contrast samples, if that lies on a grid. A volume is seen along its readout."""
    mask = data.slabs[len(data.slabs) // 2].mask if isinstance(data, Scan) else data.mask
    if mask is None or mask.shape[1:] != data.grid:
        return None
    return mask[0].copy() if mask.ndim == 3 else mask[0].any(data.readout if isinstance(data, Scan) else 0)


def _traced(work: Callable[[Callable[[Step], None]], T]) -> tuple[T, float, list[Point]]:
    """The result of `work(callback)`, its time and its convergence, measured in one way for every method.

    The clock leaves out the callback, and the loading of compiled kernels, for which only the first method would pay.
    """
    began = time.perf_counter() - Kernel.seconds_loading
    curve, thread, previous = list[Point](), 0, np.empty(0)

    def seconds() -> float:
        return time.perf_counter() - began - Kernel.seconds_loading

    def callback(step: Step) -> None:
        nonlocal began, thread, previous
        thread = thread or threading.get_ident()
        if thread != threading.get_ident():
            return  # Other slices run beside the one that is followed.
        now = seconds()
        change = norm(step.x - previous) / (norm(step.x) or 1) if previous.shape == step.x.shape else 1.0
        curve.append(Point(now, change, _stage(step)))
        previous, began = step.x, began + seconds() - now

    return work(callback), seconds(), curve


def _stage(step: Step) -> str:
    if "stage" in step.details:
        return str(step.details["stage"])
    if "frame" in step.details:
        return f"transform {step.details['frame'] + 1}"
    return step.solver.name if step.solver else ""
