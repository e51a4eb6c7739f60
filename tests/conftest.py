import json
import os
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from cs_imaging.cli import main

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """Tests run side by side, and BLAS's waiting threads would slow them all."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def real_data():
    """The folder of real scans, with `mri/` and `files/` in it."""
    folder = Path(os.environ.get("CS_IMAGING_DATA", "no-such-folder"))
    if not (folder / "mri").is_dir():
        pytest.skip("needs the real scans: point CS_IMAGING_DATA at their folder (see docs/benchmarks.md)")
    return folder.resolve()


@pytest.fixture(scope="session")
def scoring():
    """The benchmarks' yardstick."""
    sys.path.insert(0, str(ROOT / "examples" / "benchmarks"))
    import scoring

    return scoring


@pytest.fixture(scope="session")
def program():
    """Finds another program, or skips the test."""
    return lambda name: shutil.which(name) or pytest.skip(f"needs {name} on the PATH")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def draw(rng):
    """Standard normal values of a shape and type."""

    def values(shape, dtype=complex):
        real, imaginary = rng.standard_normal((2, *np.atleast_1d(shape)))
        return (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(dtype)

    return values


@pytest.fixture(scope="session")
def phantom(scoring):
    """The sample scan: its `full` and undersampled `kspace` (coil, y, x), its `mask`, its `truth`, and a score."""
    full, kspace = (np.load(ROOT / "data" / f"phantom_{name}.npy") for name in ("full", "undersampled"))
    full.flags.writeable = kspace.flags.writeable = False
    truth = np.linalg.norm(scoring.to_image(full), axis=0)
    return SimpleNamespace(
        full=full,
        kspace=kspace,
        mask=kspace.any(0),
        truth=truth,
        psnr=lambda image: scoring.score(image, full[None])[0],
    )


@pytest.fixture(scope="session")
def photograph(scoring):
    """A grey face, 48×48."""
    import sweep

    return sweep.picture(48)


@pytest.fixture(scope="session")
def distance():
    """‖a − b‖ / ‖b‖, for arrays of one shape."""

    def relative(a, b):
        assert np.shape(a) == np.shape(b)
        a, b = np.asarray(a, complex), np.asarray(b, complex)
        return np.linalg.norm(a - b) / np.linalg.norm(b)

    return relative


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs `cs-imaging` in an empty folder. `command.refuses` checks a wrong call, and returns its one line."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert code == status, err
        return SimpleNamespace(out=out, err=err, json=json.loads(out) if "--json" in arguments and out else None)

    def refuses(*arguments):
        before = set(tmp_path.iterdir())
        (line,) = [line for line in run(*arguments, status=2).err.splitlines() if "compiling" not in line]
        assert line.startswith("error: ")
        assert set(tmp_path.iterdir()) == before
        return line

    run.refuses = refuses
    return run
