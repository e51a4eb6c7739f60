"""Ctrl-C ends the command with one line, wherever it falls."""

import subprocess
import sys

import pytest

# The signal comes as a module is first looked for: plainly, where a library catches it, or in a finaliser.
SCRIPT = """
import runpy, signal, sys, time

def plainly():
    signal.raise_signal(signal.SIGINT)

def disguised():
    try:
        plainly()
    except KeyboardInterrupt:
        raise ImportError("the extension failed to load") from None

def dropped():
    type("Finalised", (), {{"__del__": lambda self: plainly()}})()
    for _ in range(600):
        time.sleep(0.1)

class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            sys.meta_path.remove(self)
            {how}()

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Finder())
runpy.run_module("cs_imaging", run_name="__main__")
"""


@pytest.mark.parametrize(
    ("module", "how"), [("click", "plainly"), ("numpy", "plainly"), ("numpy", "disguised"), ("numpy", "dropped")]
)
def test_at_start_up(module, how, root, tmp_path):
    script = SCRIPT.format(module=module, how=how)
    call = [sys.executable, "-c", script, "reconstruct", root / "data/phantom_full.npy", "-o", "x.npy"]
    run = subprocess.run(call, cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stderr.strip()) == (130, "error: interrupted.")
    assert not list(tmp_path.iterdir())
