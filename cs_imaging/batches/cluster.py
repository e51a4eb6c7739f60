"""Running jobs on a Dask cluster, with an end for every job whatever becomes of the workers."""

from __future__ import annotations

import logging
import queue
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count, islice
from types import ModuleType
from typing import Any

from threadpoolctl import threadpool_limits

from cs_imaging import _threads, remarks
from cs_imaging._allocator import keep_freed_memory
from cs_imaging.errors import InputError
from cs_imaging.limits import NotEnoughMemory, available_memory, resident_at_most

logger = logging.getLogger("cs_imaging")

# The default cluster has a worker for each core, as long as each gets this many bytes.
_WORKER_MEMORY = 10**9
_CONNECTION_SECONDS = 10
# With no dashboard, nobody reads what Dask measures of itself, and it takes time from the workers.
_UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "1s",
}
_RESILIENT = {
    # Dask would close for good a worker that happens to be restarting some seconds after an earlier death.
    "distributed.deploy.lost-worker-timeout": "365d",
    # A job that was on two dying workers is tried again alone, so it need not kill more of them first.
    "distributed.scheduler.allowed-failures": 1,
}
# A terminal sends Ctrl-C to the workers too. It is for the client to stop them, without their tracebacks.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"
# Jobs in hand for each thread of the cluster, so that no worker waits for the client.
_JOBS_PER_THREAD = 3
# Jobs in hand at least, so that an adaptive cluster sees a queue.
_MIN_JOBS = 64
# Counting the threads takes a message to the scheduler, so it is done once for this many jobs.
_JOBS_BETWEEN_COUNTS = 16
# The size assumed of a cluster whose workers have yet to come.
_THREADS_EXPECTED = 8
# After this long with no news, the workers are looked at.
_QUIET_SECONDS = 2.0
# After this long with no worker at work, the run gives up.
PATIENCE_SECONDS = 60.0
_RUN_AGAIN = "What is done is kept: run again to finish"

# A job runs on a worker. It is told the cluster's threads if it may return `Divided`, and otherwise None.
Job = Callable[[int | None], Any]


@dataclass(frozen=True)
class Divided:
    """What a job returns if it is better shared between workers. Its outcome is `join(*outcomes of the parts)`."""

    parts: list[Callable[[], Any]]
    join: Callable[..., Any]


def check(workers: int | None, scheduler: Any) -> None:
    try:
        import distributed  # noqa: F401
    except ImportError as error:
        raise InputError("workers need Dask. Install it with: pip install 'dask[distributed]'") from error
    if workers is not None and not (isinstance(workers, int) and workers > 0 and scheduler is None):
        raise InputError("workers sizes a local cluster. Give 1 or more, or leave it out to use a scheduler.")


@contextmanager
def connected(scheduler: Any, workers: int | None) -> Iterator[Any]:
    """A client of `scheduler` (an address, a cluster or a client), or else of a new local cluster."""
    from distributed import Client

    if isinstance(scheduler, Client):
        yield scheduler
        return
    with ExitStack() as stack:
        cluster = scheduler if scheduler is not None else stack.enter_context(_local_cluster(workers))
        try:
            client = stack.enter_context(Client(cluster, timeout=_CONNECTION_SECONDS, set_as_default=False))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"no Dask scheduler answers at {scheduler}. Give the address that 'dask scheduler' printed."
            ) from error
        if not client.nthreads():
            logger.warning("the scheduler has no workers yet. Waiting for some.")
        yield client


def outcomes(client: Any, jobs: Iterable[Job]) -> Iterator[tuple[int, Any]]:
    """Each job's number, and what it returned or raised, as it ends.

    Dask blames a worker's death on all the tasks that it held, and one job may take the memory that another lacks.
    So a job that ends in either way is tried again at the end, alone and undivided.
    """
    from distributed import KilledWorker

    watch, suspects = Watch(client), []
    for number, job, outcome in _ends(client, watch, enumerate(jobs), divide=True):
        if isinstance(outcome, KilledWorker | NotEnoughMemory | MemoryError):
            suspects.append((number, job))
        else:
            yield number, outcome
    for suspect in suspects:
        for number, _, outcome in _ends(client, watch, iter([suspect]), divide=False):
            if isinstance(outcome, KilledWorker):
                outcome = InputError("its workers died, even with no other job. It is damaged, or needs more memory.")
            yield number, outcome


@contextmanager
def on_worker() -> Iterator[None]:
    """On one thread, below the size at which Dask would kill the worker, and quietly: results carry their warnings."""
    import dask
    from distributed import get_worker

    keep_freed_memory()
    limit = get_worker().memory_manager.memory_limit
    limit = int(limit * (dask.config.get("distributed.worker.memory.terminate") or 1)) if limit else None
    with resident_at_most(limit), _threads.limited(1), threadpool_limits(1), remarks.collected():
        yield


def _ends(
    client: Any, watch: Watch, waiting: Iterator[tuple[int, Job]], divide: bool
) -> Iterator[tuple[int, Job, Any]]:
    """Only a few jobs are in hand at once, so the scheduler's memory does not grow."""
    running, finished = dict[Any, tuple[int, Job]](), queue.SimpleQueue[Any]()

    def follow(future: Any, number: int, job: Job) -> None:
        running[future] = number, job
        future.add_done_callback(finished.put)

    for ended in count():
        if ended % _JOBS_BETWEEN_COUNTS == 0:
            threads = watch.threads()
        for number, job in islice(waiting, max(_JOBS_PER_THREAD * threads, _MIN_JOBS, len(running)) - len(running)):
            follow(client.submit(job, (threads or _THREADS_EXPECTED) if divide else None, pure=False), number, job)
        if not running:
            return
        number, job = running.pop(future := watch.next_of(finished))
        if future.status == "cancelled":
            raise ConnectionError(0, f"the scheduler was lost. {_RUN_AGAIN}")
        if isinstance(outcome := future.exception() or future.result(), Divided):
            parts = (client.submit(part, pure=False, priority=1) for part in outcome.parts)
            follow(client.submit(outcome.join, *parts, pure=False, priority=2), number, job)
        else:
            yield number, job, outcome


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
            if self._is_at_work() or not self._had_workers or self._awaits_workers():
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

    def _awaits_workers(self) -> bool:
        """Whether the cluster has asked for workers, or will, from a queue that may take hours."""
        from distributed import LocalCluster

        return self._client.cluster is not None and not isinstance(self._client.cluster, LocalCluster)


@contextmanager
def _local_cluster(workers: int | None) -> Iterator[Any]:
    import dask
    from distributed import LocalCluster

    workers = workers or max(min(_threads.available(), available_memory() // _WORKER_MEMORY), 1)
    with (
        dask.config.set(_UNWATCHED | _RESILIENT),
        _main_hidden(),
        tempfile.TemporaryDirectory() as scratch,
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            memory_limit=0,  # Each job checks its own needs, and a large one may take more than its share.
            local_directory=scratch,
            preload=[_IGNORE_CTRL_C],
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A new process imports the caller's script again, which would start the batch again if it has no main guard."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
