"""Files that a release wrote. They are never written again: a new format version adds a folder."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cs_imaging as cs
from cs_imaging.batches.manifest import Manifest
from cs_imaging.imaging.cameras.sensing import sensing_operator

FOLDER = Path(__file__).with_name("format_1")


@pytest.mark.parametrize("kind", ["fourier", "gaussian", "gaussian-blocks", "hadamard", "pixels"])
def test_measurements_still_mean_the_same(kind):
    measurements = cs.load(FOLDER / f"{kind}.npz")
    channel, y, x = np.indices((len(measurements.values), *measurements.grid))
    source = (channel + y * x) % 7 / 6
    assert_allclose(sensing_operator(measurements)(source), measurements.values, atol=1e-4)


def test_a_scan(phantom):
    (slab,) = cs.load(FOLDER / "scan.npz").slabs
    assert slab.mask.sum() == 128
    assert_allclose(slab.samples[0], phantom.full[:, 40:56, 32:48] * slab.mask)


def test_a_manifest_and_a_receipt(tmp_path):
    shutil.copy(FOLDER / "manifest.json", tmp_path)
    (tmp_path / ".receipts").mkdir()
    shutil.copy(FOLDER / "receipt.json", tmp_path / ".receipts")
    (tmp_path / "second.npy").write_bytes(b"image")
    entries = Manifest(tmp_path).entries
    assert [(entry.output, entry.status) for entry in entries.values()] == [
        ("first.npy", "done"),
        ("second.npy", "done"),
    ]


def test_a_later_version_is_refused(tmp_path):
    np.savez(tmp_path / "later.npz", **dict(np.load(FOLDER / "pixels.npz")) | {"cs_imaging_format_version": 99})
    with pytest.raises(cs.InputError, match="Upgrade"):
        cs.load(tmp_path / "later.npz")
