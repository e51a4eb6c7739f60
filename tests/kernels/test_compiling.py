"""Kernels run whatever state their cache is in."""

import os
import pickle
import resource
import runpy
import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging._kernels import compiler, machine_code
from cs_imaging._kernels.compiling import kernel

SOURCE = """
from cs_imaging._kernels.compiling import kernel

@kernel
def double(values):
    for index in range(len(values)):
        values[index] *= 2
"""


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Imports the kernel as a new process would, runs it, and says whether it had to be compiled."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    monkeypatch.setattr(compiler, "compile_kernel", counted := Mock(wraps=compiler.compile_kernel))
    (tmp_path / "doubling.py").write_text(SOURCE)

    def run(factor=2):
        counted.reset_mock()
        machine_code._digest_of_sources.cache_clear()
        runpy.run_path(str(tmp_path / "doubling.py"))["double"](values := np.arange(3.0))
        assert values.tolist() == [0, factor, 2 * factor]
        return counted.called

    return run


def test_a_full_cache_is_passed_over(compiles):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (64, before[1]))
    try:
        assert compiles()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert [compiles(), compiles()] == [True, False]


@pytest.mark.parametrize("damage", [lambda code: code[:40], lambda code: code[:200] + bytes(8) + code[208:]])
def test_a_damaged_cache_mends(damage, compiles, tmp_path):
    compiles()
    (path,) = tmp_path.rglob("*.kernel")
    path.write_bytes(damage(path.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_an_install_that_cannot_be_written_to_caches_in_the_home(compiles, tmp_path):
    (tmp_path / "__pycache__").touch()
    assert [compiles(), compiles()] == [True, False]
    assert list((tmp_path / "home/cs-imaging").iterdir())


def test_an_edit_to_any_file_beside_a_kernel_compiles_it_again(compiles, tmp_path):
    compiles()
    (tmp_path / "doubling.py").write_text(SOURCE.replace("2", "3"))
    assert [compiles(3), compiles(3)] == [True, False]
    (tmp_path / "helper.py").write_text("pass")
    assert compiles(3)


def test_a_kernel_takes_strided_arrays_of_any_type_and_tuples_of_numbers():
    @kernel
    def fill(values, line):
        for index in range(len(values)):
            values[index] = line[0] * index + line[1]

    for dtype in np.float32, np.complex128, np.int16:
        fill((values := np.zeros(6, dtype))[::-2], (-3, 2.0))
        assert values.tolist() == [0, -4, 0, -1, 0, 2]


def test_cached_kernels_run_without_numba(root):
    """Every kernel is used, since a symbol that only Numba defines would end the process."""
    script = """if True:
        import sys, numpy as np, cs_imaging as cs
        image = cs.reconstruct(sys.argv[1]).image
        patches = cs.operators.Patches(image[:32, :32])
        assert cs.penalties.GroupNorm(patches.groups).prox(coefficients := patches(image[:32, :32]), 0.1).any()
        assert patches.adjoint(coefficients).any()
        print("numba" in sys.modules)"""
    call = [sys.executable, "-c", script, root / "data/phantom_undersampled.npy"]
    assert [subprocess.run(call, stdout=subprocess.PIPE, check=True).stdout for _ in range(2)][1] == b"False\n"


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
