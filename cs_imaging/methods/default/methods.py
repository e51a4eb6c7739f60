"""The table of methods. They are fixed-point iterations, and minimise no objective that we know of.

| method         | first stage                    | final stage     |
|----------------|--------------------------------|-----------------|
| wavelet-groups | wavelets                       | wavelets        |
| patch-groups   | wavelets; in a series, patches | similar patches |
| plug-and-play  | wavelets                       | the user's own  |

The first stage removes the aliasing with a threshold that follows the data. The final one ends on a threshold that is
fixed beforehand, so that the user can give it and the record can replay it. A data consistency step follows.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

from cs_imaging import remarks
from cs_imaging._arrays import Array, divided, namespace
from cs_imaging.errors import InputError
from cs_imaging.methods.default.consistency import data_consistency_step
from cs_imaging.methods.default.regimes import LOW_PASS
from cs_imaging.methods.default.schedule import DriftTest, Schedule, geometric
from cs_imaging.methods.default.stages import Acceleration, Progress, Stage, iterate
from cs_imaging.methods.default.state import State
from cs_imaging.methods.default.validation import with_validated_extrapolation
from cs_imaging.problem import Problem
from cs_imaging.regularisers.base import Checked, Denoiser, Regulariser
from cs_imaging.regularisers.patches import SimilarPatches
from cs_imaging.regularisers.temporal_patches import SnapshotPatches, TemporalPatches
from cs_imaging.regularisers.wavelets import WaveletShrinkage
from cs_imaging.solvers.base import Solver, Status, Step
from cs_imaging.solvers.options import option

WAVELET_ACCELERATION = Acceleration(length=1.35, momentum=0.8, onsager=0.4)
# Patches take more off the image in each iteration, so there is more to restore.
PATCH_ACCELERATION = replace(WAVELET_ACCELERATION, momentum=0.85, onsager=0.67)
# A user's regulariser may not be stable under long steps.
SAFE_ACCELERATION = replace(WAVELET_ACCELERATION, length=1, momentum=0.6)
# Where both stages have one regulariser, the final one takes this share of the iterations.
FINAL_STAGE_FRACTION = 0.4
# A limit on time: a stage that has not settled ends at this multiple of its planned length.
_MAX_OVERRUN = 8
# The drift of a series is measured over whole turns of its three kinds of groups.
_SERIES_DRIFT_SPAN = 6
# From this iteration of the final stage on, a scan's image only jitters, so the mean of the iterates beats the last.
AVERAGE_FROM = 16

_WAVELET_ITERATIONS = "Wavelet iterations on a noisy multi-coil scan. Other data gets more."


def wavelet_stage(schedule: Schedule, iterations: float) -> Stage:
    """Removes the aliasing, with a threshold that follows the data down."""
    regime = schedule.regime
    planned = math.ceil(iterations * (regime.slowdown if regime.first_threshold else 1))
    return Stage(
        name="wavelets",
        regulariser=partial(WaveletShrinkage, regime.level_ratio),
        acceleration=schedule.tempered(WAVELET_ACCELERATION),
        threshold=partial(schedule.falling_threshold, planned=planned),
        iterations=_MAX_OVERRUN * planned,
        has_settled=partial(schedule.has_settled, planned=planned),
    )


def dealiased(problem: Problem, iterations: int) -> Schedule:
    """The schedule, with its state, after a wavelet stage alone."""
    schedule = Schedule(State(problem))
    for _ in iterate(schedule.state, wavelet_stage(schedule, iterations), 0, schedule.frames):
        pass
    return schedule


def quick_result(problem: Problem) -> Array:
    """The image after wavelets alone, for trials on held-out measurements."""
    with remarks.collected():
        state = dealiased(problem, PlugAndPlay.iterations).state
    return state.to_problem_units(state.x)


def annealing_stage(
    schedule: Schedule,
    name: str,
    regulariser: Callable[[], Regulariser],
    acceleration: Acceleration,
    threshold: float,
    iterations: float,
) -> Stage:
    """Refines the image, with a threshold that falls a little. With coils it goes on while the image drifts."""
    count, is_parallel = math.ceil(iterations * (1 + schedule.regime.slowdown) / 2), schedule.state.coils > 1
    return Stage(
        name=name,
        regulariser=regulariser,
        acceleration=schedule.tempered(acceleration, threshold),
        threshold=partial(geometric, first=schedule.annealing_start(threshold), last=threshold, count=count),
        iterations=_MAX_OVERRUN * count if is_parallel else count,
        has_settled=DriftTest(schedule.state, count, max(count // 3, 1)) if is_parallel else None,
        average_from=AVERAGE_FROM if count > AVERAGE_FROM and not schedule.state.problem.real else math.inf,
    )


@dataclass(frozen=True, kw_only=True)
class StagedMethod(Solver):
    """A row of the table: a first stage, final stages whose results are averaged, and a last step."""

    on_images = takes_overlap = takes_unpenalised = gives_second_opinion = runs_on_device = True
    tunable = "threshold"

    tol: float = option(0.0, "End a stage early when the relative change falls to this.", minimum=0)
    threshold: float | None = option(
        None, "The last one, in the image's units; larger smooths more. Default: from the data.", minimum=0
    )
    strength: float = option(1.0, "A factor on the threshold that the data gives.", above=0)

    @abstractmethod
    def first_stage(self, schedule: Schedule) -> Stage: ...

    @abstractmethod
    def final_stages(self, schedule: Schedule, threshold: float) -> list[Stage]:
        """Each starts from the first stage's result."""

    def final_threshold(self, schedule: Schedule) -> float:
        return schedule.patch_threshold()

    def suited_to(self, schedule: Schedule) -> Self:
        """With the defaults that depend on the kind of measurement."""
        return self

    def steps(self, problem: Problem) -> Iterator[Step]:
        schedule = Schedule(state := State(problem))
        method = self.suited_to(schedule)
        stage = method.first_stage(schedule)
        for progress in iterate(state, stage, self.tol, schedule.frames):
            yield method._step(schedule, stage, progress, state.x)

        schedule.find_noise_in_image(quick_result)
        threshold = self.threshold
        if threshold is None:
            threshold = self.strength * method.final_threshold(schedule) * state.scale
        method = method.with_options(threshold=threshold)

        first_result, total, count = state.x, namespace(state.x).zeros_like(state.x), 0.0
        for stage in (stages := method.final_stages(schedule, threshold / state.scale)):
            if count:
                state.restart(first_result)
            for iteration, progress in enumerate(iterate(state, stage, self.tol, schedule.frames)):
                if weight := max(iteration - stage.average_from, progress.is_last) ** 2:  # Later iterates count more.
                    total, count = total + weight * state.x, count + weight
                if not (progress.is_last and stage is stages[-1]):
                    yield method._step(schedule, stage, progress, state.x)

        image = divided(total, count)
        if state.coils == 1 or not schedule.frames:
            image = with_validated_extrapolation(state, data_consistency_step(state, image), quick_result)
        status = Status.CONVERGED if progress.change <= self.tol and self.tol else Status.COMPLETED
        yield replace(method._step(schedule, stage, progress, image), change=progress.change, status=status)

    def _step(self, schedule: Schedule, stage: Stage, progress: Progress, image: Array) -> Step:
        """A change below `tol` ends only the stage, so the loop is not told of it."""
        state = schedule.state
        details = {
            "stage": stage.name,
            "threshold": state.sigma * state.scale,
            "residual": state.residual * state.scale,
        }
        return Step(
            state.to_problem_units(image),
            change=progress.change if progress.change > self.tol else None,
            details=details | ({} if progress.value is None else {"regulariser": progress.value}),
            solver=self,
            noise=schedule.estimated_noise,
        )


@dataclass(frozen=True, kw_only=True)
class WaveletGroups(StagedMethod):
    """Shrink groups of neighbouring coefficients in a shift-invariant wavelet transform. Fast, for real images."""

    name = "wavelet-groups"
    transform_name = "undecimated"

    iterations: int = option(30, _WAVELET_ITERATIONS, minimum=1)

    def first_stage(self, schedule: Schedule) -> Stage:
        return wavelet_stage(schedule, (1 - FINAL_STAGE_FRACTION) * self.iterations)

    def final_threshold(self, schedule: Schedule) -> float:
        return schedule.wavelet_threshold()

    def final_stages(self, schedule: Schedule, threshold: float) -> list[Stage]:
        stage = self.first_stage(schedule)
        count = math.ceil(FINAL_STAGE_FRACTION * self.iterations * schedule.regime.slowdown)
        falling = partial(geometric, first=max(schedule.state.sigma, threshold), last=threshold, count=count)
        return [replace(stage, threshold=falling, iterations=count, has_settled=None)]


@dataclass(frozen=True, kw_only=True)
class PatchGroups(StagedMethod):
    """After wavelet-groups, shrink the singular values of groups of similar patches. The best quality.

    A series needs no wavelets, and has patches of its own shapes, which run along time.
    """

    name = "patch-groups"
    transform_name = "patches"

    iterations: int = option(16, _WAVELET_ITERATIONS, minimum=1)
    patch_iterations: int = option(40, "Iterations on patches.", minimum=1)
    patch: int = option(
        4,
        "The side of a patch. Left out, it is larger for real images, random patterns and holes.",
        minimum=3,
        maximum=12,
    )
    members: int = option(32, "Patches in a group.", choices=(16, 32, 48, 64))
    match_interval: int = option(1, "The most iterations between searches for similar patches.", minimum=1)
    runs: int = option(1, "On a still scan, average this many runs of half the length.", minimum=1, maximum=4)

    def suited_to(self, schedule: Schedule) -> Self:
        if not schedule.state.layout.frames:
            return self if "patch" in self.given else self.with_options(patch=schedule.regime.patch)
        if self.patch != PatchGroups.patch:
            remarks.warn("patch is not used, since the patches of a series have their own shapes. Leave it out.")
        return self

    def first_stage(self, schedule: Schedule) -> Stage:
        if not schedule.frames:
            return wavelet_stage(schedule, self.iterations)
        stage = self._series_stage(schedule, schedule.frames, 0, 1 - FINAL_STAGE_FRACTION)
        return replace(
            stage,
            threshold=lambda _: LOW_PASS.annealing * schedule.patch_threshold(),
            iterations=_MAX_OVERRUN // 2 * stage.iterations,
            has_settled=DriftTest(schedule.state, stage.iterations, _SERIES_DRIFT_SPAN),
        )

    def final_stages(self, schedule: Schedule, threshold: float) -> list[Stage]:
        state = schedule.state
        if schedule.frames:
            return [self._series_stage(schedule, schedule.frames, threshold, FINAL_STAGE_FRACTION)]
        # Without coils to hold the image in place, it changes too much between iterations to keep old matches.
        interval = 1 if schedule.regime.is_low_pass else self.match_interval
        regularisers: list[Callable[[], Regulariser]] = [
            partial(SimilarPatches, max(self.patch + wider, 3), self.members, interval)
            for wider in (0, -1, 2, 1)[: 1 if state.problem.real else self.runs]
        ]
        if state.problem.A.sums_channels and state.layout.frames:
            regularisers = [partial(SnapshotPatches, state.layout.frames, self.match_interval)]
        iterations = self.patch_iterations / min(len(regularisers), 2)
        return [
            annealing_stage(schedule, "patches", each, PATCH_ACCELERATION, threshold, iterations)
            for each in regularisers
        ]

    def _series_stage(self, schedule: Schedule, frames: int, threshold: float, fraction: float) -> Stage:
        count = math.ceil(2 * fraction * (self.iterations + self.patch_iterations))
        return Stage(
            name="frames",
            regulariser=partial(TemporalPatches, frames, self.members),
            acceleration=schedule.tempered(PATCH_ACCELERATION, threshold),
            threshold=partial(geometric, first=LOW_PASS.annealing * threshold, last=threshold, count=count),
            iterations=count,
        )


@dataclass(frozen=True, kw_only=True)
class PlugAndPlay(StagedMethod):
    """After wavelet-groups, take a denoiser or `Regulariser` of your own (Venkatakrishnan, Bouman and Wohlberg, 2013).

    A function `denoiser(plane, sigma)` gets a real 2-D array whose bright pixels are near 1, and the standard deviation
    of the noise to remove. The smooth phase is taken out first, and channels are turned into principal components.
    """

    name = "plug-and-play"
    takes_any_size = False

    denoiser: Callable[[Array, float], Array] | Regulariser = field(
        kw_only=False, metadata={"help": "denoiser(plane, sigma), or a Regulariser."}
    )
    iterations: int = option(10, _WAVELET_ITERATIONS, minimum=1)
    denoiser_iterations: int = option(20, "Iterations with the denoiser.", minimum=1)

    def __post_init__(self) -> None:
        if not (isinstance(self.denoiser, Regulariser) or callable(self.denoiser)):
            raise InputError(f"the denoiser is a {type(self.denoiser).__name__}. Pass a function of (plane, sigma).")
        super().__post_init__()

    def first_stage(self, schedule: Schedule) -> Stage:
        return wavelet_stage(schedule, self.iterations)

    def final_stages(self, schedule: Schedule, threshold: float) -> list[Stage]:
        own = partial(Checked, self.denoiser if isinstance(self.denoiser, Regulariser) else Denoiser(self.denoiser))
        return [annealing_stage(schedule, "denoiser", own, SAFE_ACCELERATION, threshold, self.denoiser_iterations)]


# What `auto` runs on an image, for each effort.
EFFORTS: dict[str, StagedMethod] = {
    "fast": WaveletGroups(iterations=8),
    "normal": PatchGroups(iterations=4, patch_iterations=8, members=16, match_interval=3),
    "best": PatchGroups(iterations=8, patch_iterations=30, members=16),
}
