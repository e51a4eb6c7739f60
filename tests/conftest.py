import os
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of real scans, with `mri/` and `files/` in it."""
    folder = Path(os.environ.get("CS_IMAGING_DATA", "no-such-folder"))
    if not (folder / "mri").is_dir():
        pytest.skip("needs the real scans: point CS_IMAGING_DATA at their folder (see docs/benchmarks.md)")
    return folder.resolve()


@pytest.fixture
def rng():
    return np.random.default_rng(0)
