"""What the benchmarks share: their arguments, their clocks and their tables."""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

COMMAND = [sys.executable, "-m", "cs_imaging"]


def parser(description):
    """An argument parser that takes the data folder."""
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("data", type=Path, help="the folder that holds mri/ and files/")
    return arguments


def whole_process(*command):
    """Run a command to its end. Returns its seconds on the clock and its peak memory in MB."""
    # A child inherits its parent's peak, so a small process stands between the two.
    between = (
        "import resource, subprocess, sys, time; began = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    limits = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
    environment = {name: value for name, value in os.environ.items() if name not in limits}
    done = subprocess.run([sys.executable, "-c", between, *map(str, command)], capture_output=True, env=environment)
    if done.returncode:
        raise SystemExit(done.stderr.decode())
    seconds, kilobytes = map(float, done.stdout.split())
    return seconds, kilobytes * 1024 / 1e6


def timed(function, *arguments, **options):
    """What a function returns, and its seconds on the clock."""
    began = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - began


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(title, *columns):
    print(f"\n{title}\n")
    print_row(*columns)
    print_row(*["---"] * len(columns))
