"""The noise of one detector, which can fit any data and so leaves no residual to tell of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, inner, norm
from cs_imaging.methods.default import constants
from cs_imaging.methods.default.state import ImageIteration
from cs_imaging.solvers.estimates.caching import once
from cs_imaging.solvers.proximal_gradient import StepParameters

NOISE_FOUND = "The noise in a measurement was estimated"


@dataclass(frozen=True)
class Passage:
    """What one step towards the data does with noise.

    Attributes:
        noise: The size in a pixel of what it lets through.
        measured: The share of an image that it restores.
    """

    noise: float
    measured: float

    @classmethod
    def of(cls, state: ImageIteration) -> Passage:
        if not state.noise or state.detectors > 1:
            return cls(0.0, 0.0)
        known = _passages(state)
        if state.noise not in known:
            seen = _seen(state, _white(state))
            passed = state.preconditioned(seen)
            size = state.noise * norm(passed) / math.sqrt(seen.size)
            known[state.noise] = cls(size, min(inner(seen, passed) / seen.size, 1.0))
        return known[state.noise]

    @property
    def threshold(self) -> float:
        """Where less is measured, the memory of the steps gathers more noise."""
        return constants.OF_PASSED_NOISE * self.noise / (self.measured or 1) ** constants.GATHERING

    def tempered(self, step: StepParameters, threshold: float) -> StepParameters:
        """Long steps restore what was shrunk away. They are wrong where that is noise, and nothing else is missing."""
        kept = 1 - self.measured * min(self.threshold / (threshold or 1), 1) ** 2
        return replace(
            step, length=1 + kept * (step.length - 1), momentum=kept * step.momentum, memory=kept * step.memory
        )


@once
def _passages(state: ImageIteration) -> dict[float, Passage]:
    """By the level of the noise, which may be found during a run."""
    return {}


def beyond_reach(state: ImageIteration) -> float:
    """The noise that shows in what no image explains, as at the frequencies that a blur stops. 0 if there are none."""

    def left(y: Array) -> float:
        damping = constants.LEAST_DAMPING * state.mean_eigenvalue
        x = state.damped_inverse(_seen(state, y), damping, iterations=constants.FIT_STEPS)
        return norm(state.problem.A.forward(state.problem.cast(state.layout.restored(x))) * root - y)

    root = math.sqrt(state.problem.step)
    of_noise = left(_white(state))
    if of_noise**2 < constants.LEAST_BEYOND_REACH * state.problem.y.size:
        return 0.0
    return left(state.problem.y * (root / state.scale)) / of_noise


def keeps_regions_apart(state: ImageIteration) -> bool:
    """Whether flat regions stay flat: a few random patterns spread the texture that they miss over the picture."""
    rows, columns = state.problem.A.shape
    signs, flat = np.sign(state.signs().real), np.ones_like(state.target)
    is_mask = np.allclose(state.normal(signs.astype(state.dtype)) * signs, state.normal(flat), atol=1e-4)
    is_dense = rows >= constants.MANY_PATTERNS * columns
    return is_mask or (not state.is_ill_conditioned and (is_dense or state.favours_smooth()))


def in_flat_regions(state: ImageIteration) -> float:
    """The noise that shows in the finest details of an image which fits the data, less a photograph's own grain."""
    fitting = state.x + state.descent(state.x)[0]
    of_noise = _flat_level(_seen(state, _white(state)))
    if not of_noise:
        return 0.0
    level = min(_flat_level(fitting), _flat_level(state.target)) / of_noise
    if level > constants.GRAIN and math.prod(fitting.shape[2:]) < constants.FEWEST_TILES * constants.TILE**2:
        remarks.warn("The picture is too small to tell noise from texture, so it may be smoothed. Give --noise.")
    return math.sqrt(max(level**2 - constants.GRAIN**2, 0))


def _white(state: ImageIteration) -> Array:
    """Measurements that are noise of size 1."""
    y, rng = state.problem.y, np.random.default_rng(1)
    drawn = rng.standard_normal(y.shape)
    return ((drawn + 1j * rng.standard_normal(y.shape)) / math.sqrt(2) if np.iscomplexobj(y) else drawn).astype(y.dtype)


def _seen(state: ImageIteration, y: Array) -> Array:
    return (state.layout.view(state.problem.adjoint(y)) * math.sqrt(state.problem.step)).astype(state.dtype)


def _flat_level(image: Array) -> float:
    """The root mean square of the finest diagonal details, in one of the flatter tiles that hold any."""
    details = np.abs(np.diff(np.diff(image, 2, axis=-1), 2, axis=-2)) ** 2
    side = constants.TILE
    if min(details.shape[-2:]) < side:
        return 0.0
    rows, columns = (n // side for n in details.shape[-2:])
    tiles = details[..., : rows * side, : columns * side].reshape(-1, rows, side, columns, side).mean((2, 4))
    return math.sqrt(np.quantile(tiles, constants.FLAT_SHARE))
