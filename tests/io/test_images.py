"""Pictures in, and every format out, checked with each format's own library."""

import errno
import subprocess
from pathlib import Path

import h5py
import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import cs_imaging as cs
from cs_imaging.io import load_source
from cs_imaging.io.formats import WRITERS


@pytest.fixture
def colours(rng):
    return rng.integers(256, size=(12, 17, 3), dtype=np.uint8)


@pytest.mark.parametrize(
    ("mode", "suffix"), [("L", "PNG"), ("P", "png"), ("RGBA", "png"), ("CMYK", "tif"), ("CMYK", "jpg")]
)
def test_modes(mode, suffix, colours, tmp_path):
    Image.fromarray(colours).convert(mode).save(path := tmp_path / f"picture.{suffix}")
    expected = np.asarray(Image.open(path).convert("L" if mode == "L" else "RGB")) / 255
    assert_allclose(load_source(path).image, expected, atol=0.005)


def test_full_depth(rng, tmp_path):
    deep = rng.integers(2**16, size=(12, 17, 6), dtype=np.uint16)
    (tmp_path / "deep.png").write_bytes(imagecodecs.png_encode(deep[..., :3].copy()))
    tifffile.imwrite(tmp_path / "bands.tif", deep, photometric="minisblack", planarconfig="contig")
    tifffile.imwrite(
        tmp_path / "planar.tif", np.moveaxis(deep, 2, 0), photometric="minisblack", planarconfig="separate"
    )
    tifffile.imwrite(tmp_path / "float.tif", np.float32(deep[..., 0] / 65535))
    for name, expected in ("deep.png", deep[..., :3]), ("bands.tif", deep), ("float.tif", deep[..., 0]):
        assert_allclose(load_source(tmp_path / name).image, expected / 65535, atol=1e-6)
    planar = load_source(tmp_path / "planar.tif")
    assert_allclose(np.moveaxis(planar.image, planar.axes.index("contrast"), 2), deep / 65535, atol=1e-6)


def test_exif_rotation(colours, tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(colours).save(tmp_path / "turned.png", exif=exif)
    assert_allclose(load_source(tmp_path / "turned.png").image, np.rot90(colours, -1) / 255, atol=1e-6)


@pytest.fixture(scope="module")
def stack(phantom):
    return cs.reconstruct(np.stack([phantom.full, 0.5 * phantom.full[:, ::-1]]), axes="slice,coil,y,x")


def read_dicom(path):
    files = sorted(map(pydicom.dcmread, Path(path).iterdir()), key=lambda file: file.InstanceNumber)
    assert all(file.ImageType[0] == "DERIVED" for file in files)
    assert len({file.SOPInstanceUID for file in files}) == len(files)
    return np.array([pydicom.pixels.apply_rescale(file.pixel_array, file) for file in files]) / 1000  # for viewers


READERS = {
    ".npy": np.load,
    ".npz": lambda path: np.load(path)["image"],
    ".mat": lambda path: scipy.io.loadmat(path)["image"],
    ".cfl": lambda path: np.fromfile(path, np.complex64).reshape(2, 80, 96).swapaxes(1, 2),
    ".h5": lambda path: h5py.File(path)["reconstruction"][:],
    ".tif": tifffile.imread,
    ".nii.gz": lambda path: nibabel.load(path).get_fdata().T,
    ".dcm": read_dicom,
}


@pytest.mark.parametrize("suffix", READERS)
def test_each_output_holds_the_image(suffix, stack, tmp_path, distance):
    cs.save(tmp_path / f"x{suffix}", stack, phase=tmp_path / "phase.npy")
    assert distance(np.abs(READERS[suffix](tmp_path / f"x{suffix}")), np.abs(stack.image)) < 1e-3
    assert_allclose(np.load(tmp_path / "phase.npy"), np.angle(stack.image))


def test_a_contact_sheet(stack, tmp_path):
    cs.save(tmp_path / "x.png", stack)
    sheet = np.asarray(Image.open(tmp_path / "x.png"))
    assert np.corrcoef(sheet.ravel(), np.hstack(np.abs(stack.image)).ravel())[0, 1] > 0.999


def test_a_dicom_toolkit_renders_the_series(stack, tmp_path, program):
    cs.save(tmp_path / "x.dcm", stack)
    subprocess.run([program("dcm2pnm"), "+Wm", min((tmp_path / "x.dcm").iterdir()), tmp_path / "x.pgm"], check=True)
    assert np.corrcoef(np.ravel(Image.open(tmp_path / "x.pgm")), np.abs(stack.image[0]).ravel())[0, 1] > 0.999


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()], ids=repr)
def test_a_failed_write_leaves_the_earlier_output(suffix, failure, stack, tmp_path, monkeypatch):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def fail(_):
        raise failure

    cs.save(tmp_path / f"x{suffix}", np.eye(9))
    before = contents()
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(type(failure)):
        cs.save(tmp_path / f"x{suffix}", stack)
    assert contents() == before


def test_a_folder_of_other_files_is_not_replaced_by_a_series(stack, tmp_path):
    (tmp_path / "x.dcm").mkdir()
    (tmp_path / "x.dcm" / "notes.txt").write_text("mine")
    with pytest.raises(cs.InputError):
        cs.save(tmp_path / "x.dcm", stack)
    assert_array_equal([path.name for path in (tmp_path / "x.dcm").iterdir()], ["notes.txt"])
