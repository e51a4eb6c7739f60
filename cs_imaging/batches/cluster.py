"""Getting a Dask client."""

from __future__ import annotations

import logging
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import ModuleType
from typing import Any

from cs_imaging import _threads
from cs_imaging.errors import InputError
from cs_imaging.limits import available_memory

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


def awaits_workers(client: Any) -> bool:
    """Whether the client's cluster has asked for workers, or will, from a queue that may take hours."""
    from distributed import LocalCluster

    return client.cluster is not None and not isinstance(client.cluster, LocalCluster)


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
