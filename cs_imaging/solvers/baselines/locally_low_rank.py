"""Locally low rank."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.errors import InputError
from cs_imaging.operators.layout import Layout
from cs_imaging.penalties.base import Shrinker
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Solver, Status, Step
from cs_imaging.solvers.options import option
from cs_imaging.solvers.proximal_gradient import proximal_gradient

# The default threshold over the largest singular value that noise gives a block.
_OF_NOISE = 0.15
# The blocks move, so the iterates never rest, and full momentum would add their jitter up.
_MOMENTUM = 0.9


@dataclass(frozen=True, kw_only=True)
class LocallyLowRank(Solver):
    """Shrink the singular values of each block's matrix of pixels by frames (Trzasko and Manduca, 2011).

    The blocks are shifted at random in each iteration, so that no grid shows. Contrasts count as frames.
    """

    name = "locally-low-rank"
    tunable = "weight"
    on_images = takes_overlap = takes_unpenalised = True

    tol: float = option(0.0, "Stop when the relative change falls to this.", minimum=0)
    weight: float | None = option(None, "On the sum of the blocks' nuclear norms. Default: from the data.", minimum=0)
    block: int = option(8, "The side of a block.", minimum=1)
    iterations: int = option(60, "The number of iterations.", minimum=1)

    def steps(self, problem: Problem) -> Iterator[Step]:
        layout, weight = problem.layout, self.weight
        if layout.out_shape[1] < 2 and problem.back_projection.any():
            raise InputError("locally-low-rank needs several frames or contrasts. Name them with --axes, or use auto.")
        if weight is None:
            reach = math.sqrt(layout.out_shape[1]) + self.block
            weight = _OF_NOISE * estimates.image_pilot(problem).noise * reach / problem.step
        started = problem if problem.has_start else problem.starting_from(estimates.image_pilot(problem).image)
        rng, used = np.random.default_rng(0), self.with_options(weight=weight)
        shrinkers = (_Blocks(layout, weight, self.block, rng.integers(self.block, size=2)) for _ in itertools.count())
        for count, step in enumerate(proximal_gradient(started, shrinkers, momentum_limit=_MOMENTUM), start=1):
            yield replace(step, status=Status.COMPLETED if count == self.iterations else None, solver=used)


@dataclass(frozen=True, eq=False)
class _Blocks(Shrinker):
    layout: Layout
    weight: float
    side: int
    shift: Array

    def prox(self, x: Array, step: float) -> Array:
        image = np.moveaxis(self.layout.view(x), 1, -1)
        plane = list(zip(self.shift, image.shape[-3:-1], strict=True))
        margins = [(before, -(before + length) % self.side) for before, length in plane]
        padded = np.pad(image, [*[(0, 0)] * (image.ndim - 3), *margins, (0, 0)])
        columns, frames = padded.shape[-2:]
        blocks = padded.reshape(-1, self.side, columns // self.side, self.side, frames).swapaxes(1, 2)
        left, values, right = np.linalg.svd(blocks.reshape(-1, self.side**2, frames), full_matrices=False)
        shrunk = (left * np.maximum(values - step * self.weight, 0)[:, None]) @ right
        whole = shrunk.reshape(blocks.shape).swapaxes(1, 2).reshape(padded.shape)
        down, across = (slice(before, before + length) for before, length in plane)
        inside = whole[..., down, across, :]
        return np.ascontiguousarray(self.layout.restored(np.moveaxis(inside, -1, 1)))
