"""A stage: proximal-gradient iterations with one regulariser and one schedule for its threshold."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from cs_imaging._arrays import Array
from cs_imaging._kernels import updates
from cs_imaging.methods.default.state import State
from cs_imaging.operators.rotation import smooth_phase
from cs_imaging.regularisers import Regulariser

# The iterations between estimates of the smooth phase, each of which also lets the regulariser adapt.
ADAPT_INTERVAL = 10


@dataclass(frozen=True, kw_only=True)
class Acceleration:
    """How far an iteration goes beyond a plain proximal-gradient step.

    Attributes:
        length: The gradient step, as a multiple of 1/‖A‖².
        momentum: The share of the last update that is repeated.
        onsager: The share of the last correction that is added to the next. It restores what shrinkage keeps taking,
            as the Onsager term of message passing does (Donoho, Maleki and Montanari, 2009).
    """

    length: float = 1.0
    momentum: float = 0.0
    onsager: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Stage:
    """Some iterations of one kind.

    Attributes:
        name: What the history calls it.
        regulariser: Makes one for each set of the image.
        acceleration: How it steps towards the data.
        threshold: From the number of the iteration to its σ. It is called after the gradient step.
        iterations: The most that it takes.
        has_settled: Whether it may end after the iteration of this number.
        average_from: Its result is a weighted mean of the iterates after this one, and otherwise the last.
    """

    name: str
    regulariser: Callable[[], Regulariser]
    acceleration: Acceleration
    threshold: Callable[[int], float]
    iterations: int
    has_settled: Callable[[int], bool] | None = None
    average_from: float = math.inf


@dataclass(frozen=True)
class Progress:
    """What an iteration reports: its relative `change`, whether it is the last, and the regulariser's `value`."""

    change: float
    is_last: bool
    value: float | None


def iterate(state: State, stage: Stage, tol: float, frames: int | None) -> Iterator[Progress]:
    """Run a stage on the state. It ends early if the relative change falls to a positive `tol`.

    If the channels are just the `frames` of a series, they share one smooth phase.
    """
    regularisers, phase = [stage.regulariser() for _ in state.x], None
    for iteration in range(stage.iterations):
        # The first two steps are plain, since the first update is the whole image and should not be repeated.
        acceleration = stage.acceleration if state.count > 1 else Acceleration()
        image = _gradient_step(state, acceleration)
        state.sigma = stage.threshold(iteration)
        adapts = iteration % ADAPT_INTERVAL == 0
        if adapts and not state.problem.real:
            phase = smooth_phase(image, shared=frames == image.shape[1])
            conjugate = phase.conj()
        if phase is not None:
            image *= conjugate
        for regulariser, part in zip(regularisers, image, strict=True):
            if adapts:
                regulariser.adapt(part)
            if state.sigma > 0:
                part[...] = regulariser.prox(part, state.sigma)
        values = [regulariser.value(part) for regulariser, part in zip(regularisers, image, strict=True)]
        if phase is not None:
            image *= phase
        change = _advance(state, image, stage.acceleration.momentum)
        has_settled = stage.has_settled is not None and stage.has_settled(iteration)
        is_last = has_settled or (change <= tol and tol > 0) or iteration + 1 == stage.iterations
        yield Progress(change, is_last, None if values[0] is None else sum(float(value or 0) for value in values))
        if is_last:
            return


def _gradient_step(state: State, acceleration: Acceleration) -> Array:
    if state.is_at_zero:
        descent, state.is_at_zero = state.back_projection, False
    else:
        descent, state.residual = state.descent(state.extrapolated)
    descent = state.preconditioned(descent)
    return updates.step(state.extrapolated, descent, state.correction, acceleration.length, acceleration.onsager)


def _advance(state: State, image: Array, momentum: float) -> float:
    """Accept the image and extrapolate from it. Returns the relative change."""
    state.extrapolated, change, size = updates.extrapolate(image, state.x, momentum * min(state.count / 2, 1))
    state.x, state.update, state.count = image, change / math.sqrt(state.size), state.count + 1
    return change / (size or change or 1)
