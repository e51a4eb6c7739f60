"""Trials on the workers that `batch` uses."""

from __future__ import annotations

import queue
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from threadpoolctl import threadpool_limits

from cs_imaging import _threads
from cs_imaging.batches import cluster, dispatch, request, tasks
from cs_imaging.comparison.cases import Case
from cs_imaging.comparison.contest import Contest, Outcome
from cs_imaging.comparison.plan import Design, Plan
from cs_imaging.errors import InputError

# Trials in hand: this many for each thread, and at least the second number. Each may carry its data.
_TRIALS_PER_THREAD, _FEWEST_TRIALS = 2, 16


def check(workers: int | None, scheduler: Any) -> None:
    cluster.require_dask()
    if workers is not None and not (isinstance(workers, int) and workers > 0 and scheduler is None):
        raise InputError("workers sizes a local cluster. Give 1 or more, or leave it out to use a scheduler.")


def outcomes(
    contest: Contest,
    design: Design,
    trials: list[tuple[Case, dict[str, Any]]],
    workers: int | None,
    scheduler: Any,
    advance: Callable[[], None],
) -> list[Outcome]:
    """In the trials' order. One that kills its worker is tried again alone, and what is done is never lost."""
    from distributed import KilledWorker

    files = request.companion_files(design.reading)
    companions = {role: f"{path}:{name}" if name else path for role, (path, name) in files.items()}
    design = replace(design, reading=design.reading | companions)
    jobs = {
        n: partial(_run, contest, design, case.from_anywhere(), setting) for n, (case, setting) in enumerate(trials)
    }
    done, reason = dict[int, Outcome](), "its workers died, even with no other trial. It may need more memory."
    with cluster.connected(scheduler, workers) as client:
        watch, turns = dispatch.Watch(client), [jobs]
        try:
            while turns:
                turn = turns.pop()
                for number, future in _ended(client, watch, turn):
                    if not isinstance(future.exception(), KilledWorker):
                        done[number] = future.result()
                        for _ in contest.solvers:
                            advance()
                    elif len(turn) > 1:
                        turns.append({number: jobs[number]})
        except ConnectionError:
            reason = "the cluster was lost before this trial ended."
    return [done.get(number) or contest.lost(*trial, reason) for number, trial in enumerate(trials)]


def _ended(client: Any, watch: dispatch.Watch, jobs: dict[int, partial[Outcome]]) -> Iterator[tuple[int, Any]]:
    waiting, running, finished = iter(jobs.items()), dict[Any, int](), queue.SimpleQueue[Any]()
    while True:
        in_hand = max(_TRIALS_PER_THREAD * watch.threads(), _FEWEST_TRIALS, len(running))
        for number, job in islice(waiting, in_hand - len(running)):
            running[future := client.submit(job, pure=False)] = number
            future.add_done_callback(finished.put)
        if not running:
            return
        if (future := watch.next_of(finished)).status == "cancelled":
            raise ConnectionError
        yield running.pop(future), future


def _run(contest: Contest, design: Design, case: Case, setting: dict[str, Any]) -> Outcome:
    with tasks.on_worker(), _threads.limited(1), threadpool_limits(1):
        return contest.run(case, Plan(case, design), setting, lambda: None)
