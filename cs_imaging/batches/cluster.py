"""Getting a Dask client, and keeping its workers fed."""

from __future__ import annotations

import logging
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from types import ModuleType
from typing import Any

from cs_imaging import _threads
from cs_imaging.batches import tasks
from cs_imaging.batches.manifest import Entry
from cs_imaging.errors import InputError
from cs_imaging.io.limits import available_memory

logger = logging.getLogger("cs_imaging")

# The default cluster has a worker for each core, as long as each gets this many bytes.
_WORKER_MEMORY = 10**9
_CONNECTION_SECONDS = 10
# Jobs in hand: this many for each thread, and at least the second number, so that an adaptive cluster sees a queue.
_JOBS_PER_THREAD, _FEWEST_JOBS = 3, 64
_JOBS_BETWEEN_COUNTS = 16
# With no dashboard, nobody reads what Dask measures of itself, and it takes time from the workers.
_UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "1s",
}
# A terminal sends Ctrl-C to the workers too. It is for the client to stop them, without their tracebacks.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"


def require_dask() -> None:
    try:
        import distributed  # noqa: F401
    except ImportError as error:
        raise InputError("batch needs Dask. Install it with: pip install 'dask[distributed]'") from error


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


def outcomes(client: Any, jobs: Iterable[tasks.Job]) -> Iterator[Entry]:
    """Each job's entry, as it ends. Only a few are in hand at once, so the scheduler's memory does not grow."""
    from distributed import KilledWorker, as_completed

    waiting, running, finishing = iter(jobs), {}, as_completed(loop=client.loop)

    def submit(function: Any, job: tasks.Job, *arguments: Any) -> None:
        future = client.submit(function, job, *arguments, pure=False, priority=len(arguments))
        running[future] = job
        finishing.add(future)

    def fill(count: int) -> None:
        for job in islice(waiting, max(count - len(running), 0)):
            submit(tasks.begin, job)

    in_hand = _FEWEST_JOBS
    fill(in_hand)
    for number, future in enumerate(finishing):
        job = running.pop(future)
        if future.status == "cancelled":
            raise ConnectionError(0, "the scheduler was lost. What is done is kept: run again to finish")
        try:
            outcome = future.result()
        except KilledWorker:
            outcome = tasks.failed(job, InputError("its workers died. If they ran out of memory, use fewer of them."))
        except Exception as error:
            outcome = tasks.failed(job, error)
        if isinstance(outcome, tasks.Parts):
            parts = client.map(
                tasks.recover_part, [outcome.job] * len(outcome.slices), outcome.slices, pure=False, priority=1
            )
            submit(tasks.join, outcome.job, *parts)
            del parts  # so that they are released once joined
        else:
            yield outcome
        if number % _JOBS_BETWEEN_COUNTS == 0:
            in_hand = max(_JOBS_PER_THREAD * sum(client.nthreads().values()), _FEWEST_JOBS)
        fill(in_hand)


@contextmanager
def _local_cluster(workers: int | None) -> Iterator[Any]:
    import dask
    from distributed import LocalCluster

    workers = workers or max(min(_threads.available(), available_memory() // _WORKER_MEMORY), 1)
    with (
        dask.config.set(_UNWATCHED),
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
