"""Full disks and killed writers: the earlier output stays whole."""

import errno
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging.io import atomic
from cs_imaging.io.formats import WRITERS

resource = pytest.importorskip("resource")


@contextmanager
def files_limited_to(size):
    """As `ulimit -f` does. Like a disk that fills, it lets a write succeed in part, and fails only the next."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def contents(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("shape", [(90, 90), (20, 64, 64)])
def test_a_short_write_is_noticed_wherever_it_falls(suffix, shape, rng, tmp_path):
    path, image = tmp_path / f"x{suffix}", rng.random(shape, np.float32)
    cs.save(path, image)
    largest = max(len(content) for content in contents(tmp_path).values() if content)
    cs.save(path, np.eye(9))
    before = contents(tmp_path)
    for limit in 0, 100, largest // 2, largest - (20 if suffix == ".dcm" else 1):  # UIDs differ in length.
        with pytest.raises(OSError) as failure, files_limited_to(limit):
            cs.save(path, image)
        assert (failure.value.errno, failure.value.filename) == (errno.EFBIG, str(path))
        assert contents(tmp_path) == before


def test_a_failure_that_a_library_swallows_still_counts(tmp_path):
    with pytest.raises(OSError, match="too large"), files_limited_to(10), atomic.writing(tmp_path / "x") as file:
        with suppress(OSError):
            file.write(bytes(10**5))
        file.seek(0)
    assert not contents(tmp_path)


@pytest.mark.parametrize("suffix", [".jpg", ".dcm", ".tif"])
def test_the_command_says_so_in_one_line(suffix, command, root):
    call = "reconstruct", root / "data" / "phantom_full.npy", "-o", f"x{suffix}"
    command(*call)
    with files_limited_to(1024):
        line = command(*call, status=1).err.splitlines()[-1]
    assert line.startswith(f"error: x{suffix}: File too large. Any earlier output is intact.")


def test_a_disk_too_full_for_a_folder_is_no_wrong_call(command, root, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr("os.mkdir", full)
    assert "Free some" in command("reconstruct", root / "data" / "phantom_full.npy", "-o", "x.npy", status=1).err


KILLED_SAVE = """
import os, signal, sys
import numpy as np
from cs_imaging.io import save

def save_until(last_rename):
    renames, rename = iter(range(last_rename)), os.replace
    def replace(*paths):
        if next(renames, None) is None:
            os.kill(os.getpid(), signal.SIGKILL)
        rename(*paths)
    os.replace = replace
    save(f"{last_rename}/x.cfl", np.ones((5, 7)), phase=f"{last_rename}/elsewhere/phase.npy")

for last_rename in range(6):
    if not os.fork():
        save_until(last_rename)
        os._exit(0)
    print(os.wait()[1])
"""


def test_the_next_run_restores_what_a_kill_between_renames_set_aside(tmp_path):
    for step in range(6):
        (tmp_path / f"{step}/elsewhere").mkdir(parents=True)
        cs.save(tmp_path / f"{step}/x.cfl", -np.eye(9), phase=tmp_path / f"{step}/elsewhere/phase.npy")
    before = contents(tmp_path / "0")
    ends = subprocess.run([sys.executable, "-c", KILLED_SAVE], cwd=tmp_path, capture_output=True, check=True).stdout
    assert list(map(int, ends.split())) == [signal.SIGKILL] * 6
    for step in range(5):
        for name in "other.npy", "elsewhere/other.npy":
            cs.io.check_output(tmp_path / f"{step}/{name}")
        assert contents(tmp_path / str(step)) == before

    np.save(tmp_path / "5/elsewhere/phase.npy", [7])
    cs.io.check_output(tmp_path / "5/other.npy")
    assert (tmp_path / "5/x.cfl").read_bytes() == (tmp_path / "0/x.cfl").read_bytes()
    assert np.load(tmp_path / "5/elsewhere/phase.npy") == [7], "what was written since stays"


def test_a_writer_that_is_alive_is_left_alone(tmp_path, monkeypatch):
    def replace(*paths, rename=os.replace):
        rename(*paths)
        atomic.remove_abandoned_drafts(tmp_path)

    cs.save(tmp_path / "x.cfl", np.eye(9))
    monkeypatch.setattr("os.replace", replace)
    cs.save(tmp_path / "x.cfl", np.ones((5, 7)))
    assert sorted(map(str, contents(tmp_path))) == ["x.cfl", "x.hdr"]
    assert (tmp_path / "x.cfl").stat().st_size == 8 * 35
