"""A preset is a sequence of stages, each with a prior, a threshold schedule and step parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from cs_imaging._arrays import Array, divided
from cs_imaging.methods.default.state import ImageIteration
from cs_imaging.regularisers.base import Prior
from cs_imaging.solvers.base import Status, Step
from cs_imaging.solvers.proximal_gradient import StepParameters


@dataclass(frozen=True, kw_only=True)
class Stage:
    """Some iterations of one kind.

    Attributes:
        name: What the history calls it.
        prior: What shrinks each proposal.
        threshold: From the number of the iteration within the stage to its threshold, as a share of a bright pixel.
            It is called after the proposal, so it may read the state's `misfit`.
        step: How it steps towards the data.
        iterations: The most that it takes.
        at_rest: Whether it may end after the iteration of this number.
        settled: After this iteration the image only wanders, and the mean of the rest is better than the last.
        others: The results of other runs, with which its own is averaged at the end.
        final: The preset ends with it. Only then does `tol` end the run, and not just the stage.
    """

    name: str
    prior: Prior
    threshold: Callable[[int], float]
    step: StepParameters
    iterations: int
    at_rest: Callable[[int], bool] = lambda turn: False
    settled: int | None = None
    others: tuple[Array, ...] = ()
    final: bool = False


def averaged(state: ImageIteration, stages: Sequence[Stage]) -> Iterator[Stage]:
    """Each stage starts from the present image, and the last ends on the mean of all their results."""
    first, results = state.x, []
    for stage in stages[:-1]:
        yield replace(stage, final=False)
        results.append(state.x)
        state.restart(first)
    yield replace(stages[-1], others=tuple(results))


def run_stages(
    state: ImageIteration, stages: Iterable[Stage], tol: float = 0.0, finish: Callable[[Array], Array] | None = None
) -> Iterator[Step]:
    """The steps of all stages. Each stage is asked for when the last has ended, so it can be chosen from the state.

    `finish` is applied to the last image of the final stage.
    """
    for stage in stages:
        image = state.x
        for turn in range(stage.iterations):
            proposal = state.proposal(stage.step)
            threshold = stage.threshold(turn)
            state.advance(stage.prior(proposal, threshold, turn) if threshold > 0 else proposal, stage.step)
            wandered = 0 if stage.settled is None else turn - stage.settled
            image = state.x if wandered <= 0 else image + divided(state.x - image, wandered + 1)
            change = state.change
            converged = change <= tol and tol > 0
            ends = converged or turn + 1 == stage.iterations or stage.at_rest(turn)
            status = (Status.CONVERGED if converged else Status.COMPLETED) if ends and stage.final else None
            if ends and stage.others:
                image = divided(sum(stage.others, image), len(stage.others) + 1)
            details = {
                "stage": stage.name,
                "threshold": threshold * state.scale,
                "residual": state.misfit * state.scale,
            }
            shown = state.unknown(finish(image) if status and finish else image)
            yield Step(shown, change if status or change > tol else None, status=status, details=details)
            if ends:
                break
