"""Every snippet of the manual, every example, and a quick run of each paper's tables."""

import contextlib
import itertools
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [page for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))) if "```" in page.read_text()]
# SLURM's two commands, as far as dask-jobqueue needs them: a job runs on this machine. Its file is read at once,
# since it is deleted when sbatch returns.
SLURM = {
    "sbatch": 'job=$(cat "$1")\nbash -c "$job" >/dev/null 2>&1 &\necho "Submitted batch job $!"',
    "scancel": "true",
}


@pytest.fixture
def run(tmp_path):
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
    groups = []

    def start(*command):
        with (tmp_path / "output").open("w") as output:
            process = subprocess.Popen(
                command, cwd=tmp_path, env=environment, stdout=output, stderr=output, process_group=0
            )
        groups.append(process.pid)
        assert process.wait(180) == 0, (tmp_path / "output").read_text()
        return (tmp_path / "output").read_text()

    yield start
    for group in groups:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(group, signal.SIGKILL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets(page, run):
    """A page's Python snippets build on each other. The README's set-up commands are what CI itself runs."""
    python, snippets = "", re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    for language, in_a_row in itertools.groupby(snippets, key=lambda snippet: snippet[0]):
        assert language in ("python", "sh")
        code = "".join(text for _, text in in_a_row if "-m venv" not in text)
        if language == "python":
            run(sys.executable, "-c", python := python + code)
        else:
            run("bash", "-ec", code)


@pytest.mark.parametrize(
    "name", ["reconstruct_image", "compare_with_group_lasso", "mri_wavelet_recovery", "t1_mapping"]
)
def test_examples(name, run):
    assert "dB" in run(sys.executable, ROOT / "examples" / f"{name}.py")


@pytest.mark.parametrize("name", ["li_bian_toh", "wu_peng_zhang", "pan_chen", "sun_et_al"])
def test_papers(name, run, tmp_path):
    assert (
        run(sys.executable, ROOT / "examples" / "papers" / f"{name}.py", "--quick", "-o", "figures").count("### Table")
        >= 4
    )
    assert any((tmp_path / "figures").glob("*.png"))


def test_the_samples_are_what_their_script_makes(run, tmp_path, distance):
    run(sys.executable, ROOT / "examples" / "make_samples.py", "made")
    assert distance(np.load(tmp_path / "made" / "phantom_full.npy"), np.load(ROOT / "data" / "phantom_full.npy")) < 1e-5
