"""Kernels run whatever state their cache is in."""

import importlib.util
import os
import pickle
import resource
import subprocess
import sys

import numpy as np
import pytest

import cs_imaging as cs

SOURCE = """
from cs_imaging._kernels.compiling import kernel

@kernel
def double(values):
    for index in range(len(values)):
        values[index] *= 2
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Imports the kernel as a new process would, runs it, and returns it."""
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    (tmp_path / "doubling.py").write_text(SOURCE)

    def run():
        spec = importlib.util.spec_from_file_location("doubling", tmp_path / "doubling.py")
        monkeypatch.setitem(sys.modules, "doubling", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        module.double(values := np.arange(3.0))
        assert values.tolist() == [0, 2, 4]
        return module.double

    return run


def test_a_full_cache_is_passed_over(fresh, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2048, before[1]))
    try:
        fresh()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.parametrize("part", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_mends(part, fresh, tmp_path):
    assert "NRT_" not in "".join(fresh().inspect_llvm().values())
    (path,) = tmp_path.rglob(part)
    path.write_bytes(path.read_bytes()[:40])
    assert [bool(fresh().stats.cache_hits) for _ in range(3)] == [False, False, True]


def test_a_cached_kernel_does_not_wait_for_the_compilers_library(fresh, tmp_path):
    fresh()
    script = "import doubling, numpy, sys; doubling.double(numpy.ones(2)); print('numba.np.linalg' in sys.modules)"
    environment = os.environ | {"NUMBA_CACHE_DIR": ""}
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.stdout == "False\n", run.stderr


def test_a_used_operator_runs_in_another_process(draw):
    """The addresses of the FFT's passes differ there."""
    A = cs.operators.Sense(cs.operators.PartialFourier(np.eye(16)), draw((2, 16, 16), np.complex64))
    x = draw(A.in_shape, np.complex64)
    script = "import pickle, sys; y, A, x = pickle.load(sys.stdin.buffer); assert (A.normal(x) == y).all()"
    subprocess.run([sys.executable, "-c", script], input=pickle.dumps((A.normal(x), A, x)), check=True)


def test_with_compiling_turned_off_the_plain_forms_give_the_same_image(root, tmp_path, distance):
    scan = root / "data/phantom_undersampled.npy"
    call = [sys.executable, "-m", "cs_imaging", "reconstruct", scan, "-o", tmp_path / "x.npy"]
    run = subprocess.run(call, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert 0 < distance(np.abs(np.load(tmp_path / "x.npy")), np.abs(cs.reconstruct(scan).image)) < 3e-3
