"""wavelet-groups, patch-groups and plug-and-play. They are fixed-point iterations, and minimise no known objective."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, Self

from cs_imaging._arrays import Array
from cs_imaging.errors import InputError
from cs_imaging.methods.default import constants, series, stills
from cs_imaging.methods.default.stages import Stage, averaged, run_stages
from cs_imaging.methods.default.state import ImageIteration
from cs_imaging.operators.rotation import Rotation
from cs_imaging.problem import Problem
from cs_imaging.regularisers.base import Rotated
from cs_imaging.remarks import warn
from cs_imaging.solvers.base import Solver, Step
from cs_imaging.solvers.options import option

_WAVELET_ITERATIONS = "Wavelet iterations on a noisy multi-coil scan. Other data gets more."


@dataclass(frozen=True, kw_only=True)
class Preset(Solver):
    """A method that is a sequence of stages. Their last threshold is the user's, or is recorded.

    Attributes:
        restores_faint: Its prior is strong enough to dim faint features, so it ends with a step that restores them.
    """

    restores_faint: ClassVar[bool] = True
    on_images = takes_overlap = takes_unpenalised = True
    tunable = "threshold"

    tol: float = option(0.0, "End a stage early when the relative change falls to this.", minimum=0)
    threshold: float | None = option(
        None, "The last one, in the image's units; larger smooths more. Default: from the data.", minimum=0
    )

    strength: float = option(1.0, "A factor on the threshold that the data gives.", above=0)

    @abstractmethod
    def stages(self, state: ImageIteration, choose: stills.Choice) -> Iterator[Stage]:
        """The stages. The last is `final`, and its threshold passes through `choose`."""

    def suited_to(self, state: ImageIteration) -> Self:
        """With the defaults that depend on the kind of measurement."""
        return self

    def steps(self, problem: Problem) -> Iterator[Step]:
        state = ImageIteration(problem)
        used = suited = self.suited_to(state)

        def choose(own: float) -> float:
            nonlocal used
            used = (
                suited.with_options(threshold=self.strength * own * state.scale) if self.threshold is None else suited
            )
            assert used.threshold is not None
            return used.threshold / state.scale

        finish = state.consistent if state.detectors == 1 or self.restores_faint else None
        steps = run_stages(state, suited.stages(state, choose), self.tol, finish)
        return (replace(step, solver=used) for step in steps)


@dataclass(frozen=True, kw_only=True)
class WaveletGroups(Preset):
    """Shrink groups of neighbouring coefficients in a shift-invariant wavelet transform. Fast, for real images."""

    name = "wavelet-groups"
    restores_faint = False

    iterations: int = option(30, _WAVELET_ITERATIONS, minimum=1)

    def stages(self, state: ImageIteration, choose: stills.Choice) -> Iterator[Stage]:
        return stills.wavelet_stages(state, self.iterations, choose, series.rotation_for(state, series.started(state)))


@dataclass(frozen=True, kw_only=True)
class PatchGroups(WaveletGroups):
    """After wavelet-groups, shrink the singular values of groups of similar patches. The best quality.

    Patches are matched in all channels at once, so a weak channel is guided by the strong ones. A series needs no
    wavelets, and has patches of its own shapes, which run along time.
    """

    name = "patch-groups"
    restores_faint = True

    iterations: int = option(16, _WAVELET_ITERATIONS, minimum=1)
    patch_iterations: int = option(40, "Iterations on patches.", minimum=1)
    patch: int = option(
        4, "The side of a patch. Left out, it is larger for holes and rough pictures.", minimum=3, maximum=12
    )
    members: int = option(32, "Patches in a group.", choices=(16, 32, 48, 64))
    match_interval: int = option(1, "The most iterations between searches for similar patches.", minimum=1)
    runs: int = option(1, "On a still scan, average this many runs of half the length.", minimum=1, maximum=4)

    def suited_to(self, state: ImageIteration) -> Self:
        is_open = "patch" not in self.given and not state.layout.frames
        return self.with_options(patch=stills.schedule_for(state).patch) if is_open else self

    def stages(self, state: ImageIteration, choose: stills.Choice) -> Iterator[Stage]:
        from cs_imaging.regularisers.motion import MovingPatches
        from cs_imaging.regularisers.patches import PatchShape, SimilarPatches

        if frames := series.started(state):
            if state.layout.frames and self.patch != PatchGroups.patch:
                warn("patch is not used, since the patches of a series have their own shapes. Leave it out.")
            yield from series.patch_stages(state, frames, self.iterations + self.patch_iterations, self.members, choose)
            return
        rotation = series.rotation_for(state, None)
        yield from stills.wavelet_stages(state, self.iterations, None, rotation)
        interval = math.ceil(self.match_interval / stills.schedule_for(state).searches)
        last, runs = choose(stills.patch_threshold(state)), 1 if state.problem.real else self.runs
        count = math.ceil(self.patch_iterations / min(runs, 2))

        def run(wider: int, has_all_members: bool) -> Stage:
            shape = PatchShape(max(self.patch + wider, 3), self.members if has_all_members else 16)
            prior = Rotated(SimilarPatches(shape, not state.problem.real, interval), rotation)
            if state.is_snapshot and state.layout.frames:
                prior = Rotated(MovingPatches(state.layout.frames), partial(Rotation, mixes_channels=False))
            return stills.refining_stage(state, "patches", prior, last, constants.PATCH_STEP, count)

        yield from averaged(state, [run(*each) for each in constants.RUNS[:runs]])


@dataclass(frozen=True, kw_only=True)
class PlugAndPlay(Preset):
    """After wavelet-groups, take a denoiser of your own as the prior (Venkatakrishnan, Bouman and Wohlberg, 2013).

    `denoiser(plane, sigma)` gets a real 2-D array whose bright pixels are near 1, and the standard deviation of the
    noise to remove from it. The smooth phase is taken out first, and channels are turned into principal components.
    """

    name = "plug-and-play"

    denoiser: Callable[[Array, float], Array] = field(kw_only=False, metadata={"help": "denoiser(plane, sigma)."})
    iterations: int = option(10, _WAVELET_ITERATIONS, minimum=1)
    denoiser_iterations: int = option(20, "Iterations with the denoiser.", minimum=1)

    def __post_init__(self) -> None:
        if not callable(self.denoiser):
            raise InputError(f"the denoiser is a {type(self.denoiser).__name__}. Pass a function of (plane, sigma).")
        super().__post_init__()

    def stages(self, state: ImageIteration, choose: stills.Choice) -> Iterator[Stage]:
        from cs_imaging.regularisers.denoiser import Denoising

        rotation = series.rotation_for(state, series.started(state))
        yield from stills.wavelet_stages(state, self.iterations, None, rotation)
        last, prior = choose(stills.patch_threshold(state)), Rotated(Denoising(self.denoiser), rotation)
        yield stills.refining_stage(state, "denoiser", prior, last, constants.DENOISER_STEP, self.denoiser_iterations)
