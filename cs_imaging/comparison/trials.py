"""One set of measurements, on which any method can be run and scored."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging._arrays import Array, as_floating, norm, require_finite
from cs_imaging._display import middle_plane, plane_of
from cs_imaging.comparison import prediction, scores
from cs_imaging.comparison.truths import Truth
from cs_imaging.data import Measurements, Scan, arrange
from cs_imaging.data.axes import IMAGE_AXES
from cs_imaging.errors import InputError, shape_text
from cs_imaging.groups import Groups
from cs_imaging.holdout import split
from cs_imaging.imaging import reconstruct
from cs_imaging.operators import Identity, Operator, Wavelet
from cs_imaging.problem import Problem
from cs_imaging.report.contents import FAILED, Row
from cs_imaging.solvers import Solver, Step
from cs_imaging.solvers.loop import run
from cs_imaging.solvers.proximal_gradient import relative_change


class Trial(ABC):
    """Measurements and a way to score.

    Attributes:
        truth: What the rows' pictures estimate, if that is known.
        white: The value that is shown as white, if the pictures have a scale of their own.
        notes: How estimates are scored.
    """

    truth: Array | None = None
    white: float | None = None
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


class ProblemTrial(Trial):
    def __init__(self, problem: Problem, truth: ArrayLike | None) -> None:
        self._whole, self._split = problem, split(problem) if truth is None else None
        self._truth = None if truth is None else _checked_truth(truth, problem)
        self.truth = None if self._truth is None else plane_of(self._truth)
        self.notes = (prediction.NOTE,) if truth is None else ("Scores compare the unknown x with the truth.",)
        problem.A.norm()  # It is cached, and the first method should not pay for all.

    def _row(self, solver: Solver) -> Row:
        # A fresh problem has none of the estimates that earlier methods left on theirs.
        problem = (self._whole if self._split is None else self._split.fitted).replace()
        if self._whole.has_start:
            problem = problem.starting_from(self._whole.start())
        changes, previous = [], problem.start()

        def watch(step: Step) -> None:
            nonlocal previous
            changes.append(relative_change(step.x, previous))
            previous = step.x

        result = run(problem, solver, watch)
        return Row(
            method=solver.name,
            **self._scores(result.x),
            seconds=result.seconds,
            iterations=result.n_iter,
            status=str(result.status),
            chose=result.solver.name if result.solver.name != solver.name else None,
            options=result.solver.options,
            picture=plane_of(result.x),
            history=[step | {"change": change} for step, change in zip(result.history, changes, strict=True)],
        )

    def _scores(self, x: Array) -> dict[str, Any]:
        if self._truth is not None:
            support = scores.support_recovered(self._truth, x, self._whole.groups)
            return {**scores.signal_scores(self._truth, x), "support": support}
        assert self._split is not None
        if not self._whole.is_least_squares:
            return {"held_out": self._split.error(x) / self._split.held_out.size}
        size = norm(self._whole.y.ravel()[self._split.held_out]) or 1
        return {"held_out": norm(self._split.residuals(x)) / size}


class ImageTrial(Trial):
    """`transform` holds the keywords of `reconstruct` that say in what the image is sparse."""

    def __init__(self, data: Scan | Measurements, truth: Truth | None, transform: dict[str, Any]) -> None:
        self._data, self._truth, self._transform = data, truth, transform
        self._judge: prediction.Judge | None = None
        self._picture = isinstance(data, Measurements) and data.picture
        self.white = 1.0 if self._picture else None
        if truth is not None:
            self.truth, self.notes = middle_plane(truth.pixels, self._picture), (truth.note,)
        else:
            (self._data, self._judge), self.notes = prediction.with_judge(data), (prediction.NOTE,)

    def warm_up(self) -> None:
        """Load the compiled kernels, so that no method is timed for that. The rows will tell of any failure."""
        data = replace(self._data, slabs=[self._data.slabs[0]]) if isinstance(self._data, Scan) else self._data
        with suppress(Exception):
            reconstruct(data, "patch-groups", iterations=1, patch_iterations=1)

    def _row(self, solver: Solver) -> Row:
        result = reconstruct(self._data, solver, **self._transform)
        image = arrange(result.image, result.axes, IMAGE_AXES)
        found: dict[str, Any] = {} if self._judge is None else {"held_out": self._judge(image)}
        if isinstance(self._data, Scan):
            image = np.abs(image)
        if self._truth is not None:
            if self._truth.inside is not None:
                image = scores.fitted_magnitude(self._truth.pixels, image, self._truth.inside)
            found = self._against(self._truth, image)
        return Row(
            method=solver.name,
            **found,
            seconds=result.seconds,
            iterations=result.iterations,
            status=str(result.status),
            chose=result.method if result.method != solver.name else None,
            options=result.options,
            picture=middle_plane(image, self._picture),
            history=result.results[len(result.results) // 2].history,
        )

    def _against(self, truth: Truth, image: Array) -> dict[str, Any]:
        peak = 1.0 if truth.picture else float(np.abs(truth.pixels).max()) or 1.0
        name = self._transform.get("wavelet") or "db4"
        basis: Operator = Identity(image.shape)
        if name.lower() != "none":
            basis = Wavelet(image.shape, name, self._transform.get("levels"), axes=(2, 3, 4))
        support = scores.support_recovered(basis(truth.pixels), basis(image), Groups.channels(image.shape, 1))
        return {**scores.image_scores(truth.pixels, image, peak, truth.inside), "support": support}


def _checked_truth(truth: ArrayLike, problem: Problem) -> Array:
    array = as_floating(truth, "the truth")
    flat = min(array.squeeze().ndim, len(problem.shape)) <= 1 and array.size == problem.A.shape[1]
    if array.shape != problem.shape and not flat:
        raise InputError(f"the truth is {shape_text(array.shape)}, but the unknown is {shape_text(problem.shape)}.")
    require_finite(array, "the truth")
    return array.reshape(problem.shape)
