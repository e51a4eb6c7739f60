"""How `batch` scales with workers and with files, and what a task costs the scheduler."""

import subprocess
import tempfile
import time
from pathlib import Path

import measuring
import numpy as np
import psutil
import scoring
from distributed import Client, LocalCluster
from measuring import COMMAND, print_header, print_row

import cs_imaging as cs

REPEATS = 3


def study(folder, full, count):
    folder.mkdir()
    for seed in range(count):
        np.save(folder / f"{seed}.npy", full * scoring.mask("points4", full.shape[1:], seed))
    return folder


def whole_batch(inputs, workers):
    """Seconds on the clock, and the peak memory in MB of all processes together."""
    with tempfile.TemporaryDirectory() as output:
        call = [*COMMAND, "batch", inputs, "-o", output, "--workers", str(workers)]
        began, memory, run = time.perf_counter(), 0, psutil.Popen(call, stderr=subprocess.DEVNULL)
        while True:
            try:
                assert run.wait(2) == 0
                return time.perf_counter() - began, memory / 1e6
            except psutil.TimeoutExpired:
                memory = max(memory, sum(each.memory_info().rss for each in (run, *run.children(True))))


def costs(inputs):
    """For one file: the seconds of a worker, and the processor seconds of scheduler and client together."""
    private = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **private) as cluster, Client(cluster) as client:
        began = time.process_time()
        entries = cs.batch(inputs, inputs.with_name("images"), scheduler=client)
        return np.median([entry.seconds for entry in entries]), (time.process_time() - began) / len(entries)


def main():
    full = np.load(measuring.parser(__doc__).parse_args().data / "mri" / "brain_t1_7coil.npy")[0]
    with tempfile.TemporaryDirectory() as folder:
        few, many = study(Path(folder, "few"), full, 40), study(Path(folder, "many"), full, 400)
        print_header("Whole runs, the cluster's start included", "files", "workers", "seconds", "peak MB")
        settings = (few, 40, 2), (many, 400, 2), (many, 400, 1)
        runs = [[whole_batch(inputs, workers) for inputs, _, workers in settings] for _ in range(REPEATS)]
        for (_, count, workers), (seconds, memory) in zip(settings, np.median(runs, axis=0), strict=True):
            print_row(count, workers, f"{seconds:.1f}", f"{memory:.0f}")
        task, overhead = costs(few)
    print(f"\nA file costs a worker {1000 * task:.0f} ms, and scheduler and client {1000 * overhead:.1f} ms.")


if __name__ == "__main__":
    main()
