import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import cs_imaging as cs


@pytest.fixture
def scan(root, tmp_path):
    return Path(shutil.copy(root / "data" / "phantom_undersampled.npy", tmp_path / "scan.npy"))


def test_reconstruct_writes_the_librarys_image_and_a_record(command, scan):
    record = command("reconstruct", scan, "-o", "x.npy", "--json").json
    assert_array_equal(np.load("x.npy"), cs.reconstruct(scan).image)
    assert (record["method"], record["status"]) == ("patch-groups", "completed")
    assert min(record["options"]["threshold"], record["iterations"], record["seconds"]) > 0


def test_the_output_has_the_inputs_axes_in_their_order(command, phantom):
    np.save("k.npy", np.stack([phantom.full] * 3).transpose(3, 1, 0, 2))
    command("reconstruct", "k.npy", "--axes", "x,coil,slice,y", "-o", "x.npy")
    assert np.abs(np.load("x.npy"))[:, 1] == pytest.approx(phantom.truth.T, abs=1e-5)


def test_an_iteration_limit_is_reported(command, scan):
    run = command("reconstruct", scan, "-o", "x.npy", "--method", "group-lasso", "--set", "max_iter=2", "--json")
    assert run.json["status"] == "iteration-limit"
    assert "limit" in run.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-o", "x.pgn"], ".png"),
        (["-o", "x.png", "--method", "group-laso"], "group-lasso"),
        (["-o", "x.png", "--set", "efort=fast"], "effort"),
        (["-o", "x.png", "--set", "effort"], "KEY=VALUE"),
        (["-o", "x.png", "--effort", "fast"], "--set effort=fast"),
        (["-o", "x.png", "--wavelet", "bior4.4"], "orthogonal"),
        (["-o", "x.png", "--axes", "coil,y"], "--axes"),
        (["-o", "nowhere/x.png"], "does not exist"),
        (["-o", "scan.npy"], "would replace"),
        (["-o", "x.png", "--output=y.png"], "x.png and y.png"),
        (["-o", "x.png", "--method", "tv", "--json", "--method", "grappa"], "--method takes one value"),
        ([], "--output"),
    ],
)
def test_wrong_calls(arguments, words, command, scan):
    assert words in command.refuses("reconstruct", scan, *arguments)


def test_the_choices_of_a_missing_option_are_listed_plainly(command, scan):
    line = command.refuses("simulate", scan, "-o", "x.npz")
    assert "from: fourier, gaussian," in line
    assert "coded-aperture. See" in line


def test_simulated_measurements_hold_no_truth_and_come_back_on_the_unit_scale(command, root):
    command("simulate", root / "data" / "picture.png", "--sampling", "pixels", "--ratio", 0.3, "-o", "m.npz")
    assert np.load("m.npz")["values"].size == pytest.approx(0.3 * 96 * 96 * 3, rel=0.01)
    assert Path("m.npz").stat().st_size < 96 * 96 * 3 * 4 / 2
    command("reconstruct", "m.npz", "-o", "x.npy")
    assert cs.metrics.psnr(cs.io.load_source(root / "data" / "picture.png").image, np.load("x.npy")) > 27


def test_info_and_methods(command, scan):
    facts = command("info", scan, "--json").json
    assert (facts["coils"], facts["grid"], round(facts["acceleration"])) == (4, [96, 80], 3)
    assert [method["name"] for method in command("methods", "--json").json] == list(cs.solvers.METHODS)


def test_the_demo(command):
    assert "simulated" in command("demo", "-o", "shown").out
    assert sorted(path.name for path in Path("shown").iterdir()) == ["demo.png", "mri.html", "photograph.html"]


def python(*arguments, **environment):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, env=os.environ | environment)


def test_help_imports_nothing_heavy():
    run = python("-X", "importtime", "-m", "cs_imaging", "--help")
    assert "reconstruct" in run.stdout
    assert "numpy" not in run.stderr


def test_version_and_completion(command):
    assert cs.__version__ in command("--version").out
    words = {"COMP_WORDS": "cs-imaging reconstruct --method group-l", "COMP_CWORD": "3"}
    run = python("-m", "cs_imaging", _CS_IMAGING_COMPLETE="bash_complete", **words)
    assert run.stdout.split() == ["plain,group-l0", "plain,group-lasso"]


def test_a_plain_run_imports_no_heavy_part_of_scipy(scan, command):
    """They would add a quarter to the time of one slice. Compiling needs some, so the first run does not count."""
    command("reconstruct", scan, "-o", "x.npy")
    arguments = [sys.executable, "-X", "importtime", "-m", "cs_imaging", "reconstruct", scan, "-o", "x.npy"]
    imported = subprocess.run(arguments, capture_output=True, text=True, check=True).stderr
    assert "cs_imaging.imaging.pipeline" in imported
    assert not any(f"scipy.{part}" in imported for part in ("fft", "ndimage", "special", "optimize", "sparse"))
