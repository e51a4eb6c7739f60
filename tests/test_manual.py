"""The snippets and short examples of today's manual, and those of each release, unchanged."""

import contextlib
import fcntl
import io
import os
import re
import shutil
import signal
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
# The commits whose manuals were released, the newest first.
RELEASES = ("c407002", "9678b70")
# SLURM's two commands, as far as dask-jobqueue needs them: a job runs on this machine. Its file is read at once,
# since it is deleted when sbatch returns.
SLURM = {
    "sbatch": 'job=$(cat "$1")\nbash -c "$job" >/dev/null 2>&1 &\necho "Submitted batch job $!"',
    "scancel": "true",
}


def manual(release):
    """The texts of the README, the pages and the short examples, by path. Empty if Git does not have the release."""
    if release == "today":
        paths = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*.py")]
        return {path.relative_to(ROOT).as_posix(): path.read_text() for path in sorted(paths)}
    archive = ["git", "archive", release, "README.md", "docs/*.md", ":(glob)examples/*.py"]
    try:
        archived = subprocess.run(archive, cwd=ROOT, capture_output=True, check=True).stdout
    except (FileNotFoundError, subprocess.CalledProcessError):
        return {}
    with tarfile.open(fileobj=io.BytesIO(archived)) as files:
        return {file.name: files.extractfile(file).read().decode() for file in files if file.isfile()}


def snippets(path, text):
    """(language, code) for each snippet. An example is one. The README's set-up commands are what CI itself runs."""
    if path.endswith(".py"):
        return [] if path.endswith("make_samples.py") else [("example", text)]
    return [
        each for each in re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE) if "-m venv" not in each[1]
    ]


def unseen_pages():
    """Each page up to its last snippet that no earlier page has, since a page's snippets build on each other."""
    seen = set()
    for release in "today", *RELEASES:
        pages = manual(release)
        if not pages:
            yield pytest.param([], id=release, marks=pytest.mark.skip(reason=f"needs a Git history with {release}"))
        for path, text in pages.items():
            page = snippets(path, text)
            while page and page[-1] in seen:
                page.pop()
            seen.update(page)
            if page:
                yield pytest.param(page, id=f"{release}:{Path(path).name}")


@pytest.fixture
def run(tmp_path, tmp_path_factory):
    """Runs a command beside a copy of `data/`. Whatever it leaves running ends with the test."""
    shutil.copytree(ROOT / "data", tmp_path / "data")
    for name, script in SLURM.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    environment = os.environ | {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), str(tmp_path), os.environ["PATH"]]),
        "OPENBLAS_NUM_THREADS": "1",
        "DASK_JOBQUEUE__SLURM__INTERFACE": "lo",
        "DASK_JOBQUEUE__SLURM__SCHEDULER_OPTIONS": "{'dashboard_address': '127.0.0.1:0'}",
    }
    groups, port_lock = [], (tmp_path_factory.getbasetemp().parent / "port.lock").open("w")

    def start(*command):
        if "--port" in str(command):  # Two manuals may start a scheduler on one port. They take turns.
            fcntl.flock(port_lock, fcntl.LOCK_EX)
        with (tmp_path / "output").open("w") as output:
            process = subprocess.Popen(
                command, cwd=tmp_path, env=environment, stdout=output, stderr=output, process_group=0
            )
        groups.append(process.pid)
        assert process.wait(300) == 0, (tmp_path / "output").read_text()
        return (tmp_path / "output").read_text()

    yield start
    for group in groups:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(group, signal.SIGKILL)
    port_lock.close()


@pytest.mark.parametrize("page", list(unseen_pages()))
def test_snippets(page, run, tmp_path):
    """A page is one Python program, which hands its shell snippets to Bash."""
    if page[0][0] == "example":
        (tmp_path / "examples").mkdir()
        (tmp_path / "examples" / "example.py").write_text(page[0][1])
        assert "dB" in run(sys.executable, "examples/example.py")
        return
    assert {language for language, _ in page} <= {"python", "sh", "text"}
    in_bash = "__import__('subprocess').run(['bash', '-ec', {!r}], check=True)\n".format
    program = [in_bash(code) if language == "sh" else code for language, code in page if language != "text"]
    run(sys.executable, "-c", "".join(program))


def test_the_samples_are_what_their_script_makes(run, tmp_path, distance):
    run(sys.executable, ROOT / "examples" / "make_samples.py", "made")
    assert distance(np.load(tmp_path / "made" / "phantom_full.npy"), np.load(ROOT / "data" / "phantom_full.npy")) < 1e-5
