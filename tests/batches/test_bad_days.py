"""Workers that die, vanish or lack memory, on real clusters of our own on loopback."""

import os
import signal
import threading
from dataclasses import dataclass

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging.batches import cluster
from cs_imaging.solvers.baselines.zero_filled import ZeroFilled

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")


@pytest.fixture
def files(phantom, tmp_path):
    for number, width in enumerate([32, 30, 32, 32]):
        np.save(tmp_path / f"{number}.npy", phantom.kspace[:, 32:64, 24 : 24 + width])
    return sorted(tmp_path.glob("*.npy"))


@pytest.fixture
def deadly():
    @dataclass(frozen=True, kw_only=True)
    class Deadly(ZeroFilled):
        """Ends its process on the narrow scan, as a crash in a compiled library would."""

        def steps(self, problem):
            if problem.shape[-1] == 30:
                os.kill(os.getpid(), signal.SIGKILL)
            return super().steps(problem)

    return Deadly()


def test_a_file_that_kills_its_worker_fails_alone_and_the_worker_returns(files, deadly, tmp_path):
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "50ms"}):  # Every restart takes longer.
        entries = cs.batch(files, tmp_path / "out", workers=1, method=deadly)
    assert [entry.status for entry in entries] == ["done", "failed", "done", "done"]
    assert "workers died" in entries[1].error


def test_a_batch_ends_when_no_worker_comes_back(files, deadly, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 0)
    with cluster.connected(None, 1) as client:
        client.cluster.workers[0].instantiate = threading.Event  # It cannot be awaited, so the restart fails.
        with pytest.raises(ConnectionError, match="none came back"):
            cs.batch(files[1], tmp_path / "out", scheduler=client, method=deadly)


def test_a_file_beyond_the_workers_memory_limit_is_refused(files, tmp_path):
    large = np.lib.format.open_memmap(tmp_path / "large.npy", "w+", np.complex64, (2, 4000, 4000))
    large[:, 1990:2010] = 1
    large.flush()
    with cluster.connected(None, 1) as client:
        client.run(lambda dask_worker: setattr(dask_worker.memory_manager, "memory_limit", 600 * 10**6))
        entries = cs.batch([tmp_path / "large.npy", files[0]], tmp_path / "out", scheduler=client, axes="coil,y,x")
    assert [entry.status for entry in entries] == ["failed", "done"]
    assert "of memory" in entries[0].error
