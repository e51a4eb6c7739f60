"""A small scan with eight coils, the corrections alone, and a raw file's writer."""

from types import SimpleNamespace

import ismrmrd
import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging import remarks
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.corrections import correct

SIDE, NOISE = 64, 0.004


@pytest.fixture(scope="session")
def head(scoring):
    """Its coil `images` with no noise, its noisy `kspace` (coil, y, x), and a mask of half of its `rows`."""
    rng = np.random.default_rng(1)
    y, x = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
    body = 0.6 * ((x / 0.65) ** 2 + (y / 0.8) ** 2 < 1)
    for row, column, radius, step in rng.uniform([-0.45, -0.35, 0.05, -0.2], [0.45, 0.35, 0.2, 0.3], (14, 4)):
        body = body + step * (np.hypot(y - row, x - column) < radius)
    turn = np.arange(8)[:, None, None] * np.pi / 4
    away = (x - 1.1 * np.cos(turn)) ** 2 + (y - 1.1 * np.sin(turn)) ** 2
    images = body * np.exp(-away / 1.2 + 1j * (turn + 0.5 * away + x))
    kspace = scoring.to_kspace(images) + NOISE * (rng.standard_normal((*images.shape, 2)) @ [1, 1j]) / 2**0.5
    rows = scoring.mask("lines2", (SIDE, SIDE)).T
    return SimpleNamespace(images=images, kspace=kspace.astype(np.complex64), rows=rows, noise=NOISE)


@pytest.fixture
def corrected():
    """The first slice of a file or an array after the corrections, and all that they said."""

    def run(data, **options):
        scan = cs.io.from_array(data, **options) if isinstance(data, np.ndarray) else cs.load(data, **options)
        with remarks.collected() as said:
            acquisition = correct(Acquisition.of(scan, 0))
        return acquisition, " ".join(said.notes + [f"Warning: {each}" for each in said.warnings])

    return run


@pytest.fixture
def raw_file(tmp_path):
    """Writes ISMRMRD, from the samples (coil, x), the row and the further counters of each line."""

    def write(lines):
        def space(name, width):
            sizes = f"<x>{width}</x><y>{SIDE}</y><z>1</z>"
            return f"<{name}><matrixSize>{sizes}</matrixSize><fieldOfView_mm>{sizes}</fieldOfView_mm></{name}>"

        limits = f"<minimum>0</minimum><maximum>{SIDE - 1}</maximum><center>{SIDE // 2}</center>"
        with ismrmrd.Dataset(str(tmp_path / "scan.h5")) as file:
            file.write_xml_header(
                '<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><encoding>'
                f"{space('encodedSpace', lines[0][0].shape[1])}{space('reconSpace', SIDE)}"
                f"<encodingLimits><kspace_encoding_step_1>{limits}</kspace_encoding_step_1></encodingLimits>"
                "<trajectory>cartesian</trajectory></encoding></ismrmrdHeader>"
            )
            for samples, row, counters in lines:
                line = ismrmrd.Acquisition.from_array(np.ascontiguousarray(samples, np.complex64))
                line.center_sample, line.idx.kspace_encode_step_1 = samples.shape[1] // 2, row
                for name, value in counters.items():
                    setattr(line.idx, name, value)
                file.append_acquisition(line)
        return tmp_path / "scan.h5"

    return write
