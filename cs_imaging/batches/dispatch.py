"""Keeping a cluster's workers fed, and getting an end for every job whatever becomes of them."""

from __future__ import annotations

import queue
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import count, islice
from typing import Any

from cs_imaging.batches import cluster, tasks
from cs_imaging.batches.manifest import Entry
from cs_imaging.errors import InputError
from cs_imaging.limits import NotEnoughMemory

# Jobs in hand: this many for each thread, and at least the second number, so that an adaptive cluster sees a queue.
_JOBS_PER_THREAD, _FEWEST_JOBS = 3, 64
_JOBS_BETWEEN_COUNTS = 16
_THREADS_EXPECTED = 8  # of a cluster whose workers have yet to come
# With no news for the first time, the workers are looked at. With none at work for the second, the batch gives up.
_QUIET_SECONDS, PATIENCE_SECONDS = 2.0, 60.0
_RUN_AGAIN = "What is done is kept: run again to finish"


def outcomes(client: Any, jobs: Iterable[tasks.Job]) -> Iterator[Entry]:
    """Each job's entry, as it ends.

    Dask blames a worker's death on all the tasks that it held, and one job may take the memory that another lacks.
    So a job that ends in either way is tried again at the end, alone and undivided.
    """
    from distributed import KilledWorker

    watch, suspects = Watch(client), []
    for job, outcome in _ends(client, watch, jobs, divide=True):
        if isinstance(outcome, KilledWorker | NotEnoughMemory | MemoryError):
            suspects.append(job)
        else:
            yield outcome if isinstance(outcome, Entry) else tasks.failed(job, outcome)
    for suspect in suspects:
        for job, outcome in _ends(client, watch, [suspect], divide=False):
            if isinstance(outcome, KilledWorker):
                outcome = InputError("its workers died, even with no other file. It is damaged, or needs more memory.")
            yield outcome if isinstance(outcome, Entry) else tasks.failed(job, outcome)


def _ends(
    client: Any, watch: Watch, jobs: Iterable[tasks.Job], divide: bool
) -> Iterator[tuple[tasks.Job, Entry | Exception]]:
    """Only a few jobs are in hand at once, so the scheduler's memory does not grow."""
    waiting, running = iter(jobs), dict[Any, tasks.Job]()
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def submit(function: Any, job: tasks.Job, *arguments: Any, priority: int = 0) -> None:
        future = client.submit(function, job, *arguments, pure=False, priority=priority)
        running[future] = job
        future.add_done_callback(finished.put)

    for number in count():
        if number % _JOBS_BETWEEN_COUNTS == 0:
            threads = watch.threads()
        for job in islice(waiting, max(_JOBS_PER_THREAD * threads, _FEWEST_JOBS, len(running)) - len(running)):
            submit(tasks.begin, job, (threads or _THREADS_EXPECTED) if divide else None)
        if not running:
            return
        future = watch.next_of(finished)
        job = running.pop(future)
        if future.status == "cancelled":
            raise ConnectionError(0, f"the scheduler was lost. {_RUN_AGAIN}")
        try:
            outcome = future.result()
        except Exception as error:
            outcome = error
        if isinstance(outcome, tasks.Divided):
            job, parts = outcome.job, outcome.parts
            recovered = client.map(tasks.recover_part, [job] * len(parts), parts, pure=False, priority=1)
            submit(tasks.join, job, parts, *recovered, priority=2)
            del recovered  # so that they are released once joined
        else:
            yield job, outcome


class Watch:
    """Waits for tasks, but not for ever once the workers are gone."""

    def __init__(self, client: Any) -> None:
        self._client, self._had_workers = client, False

    def threads(self) -> int:
        threads = sum(self._client.nthreads().values())
        self._had_workers |= threads > 0
        return threads

    def next_of(self, finished: queue.SimpleQueue[Any]) -> Any:
        last_seen = time.monotonic()
        while True:
            with suppress(queue.Empty):
                return finished.get(timeout=_QUIET_SECONDS)
            if self._is_at_work() or not self._had_workers or cluster.awaits_workers(self._client):
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > PATIENCE_SECONDS:
                raise ConnectionError(0, f"the workers died or ran out of memory, and none came back. {_RUN_AGAIN}")

    def _is_at_work(self) -> bool:
        """A worker that Dask has paused for its memory finishes its task, and may then stay paused."""
        if self._client.status == "closed":
            raise ConnectionError(0, f"the scheduler was lost. {_RUN_AGAIN}")
        workers = self._client.scheduler_info(n_workers=-1).get("workers", {}).values()
        self._had_workers |= bool(workers)
        return any(each["status"] == "running" or each["metrics"]["task_counts"].get("executing") for each in workers)
