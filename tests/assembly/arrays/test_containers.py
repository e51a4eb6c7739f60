"""K-space in each container, and what is refused."""

import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from PIL import Image

import cs_imaging as cs


def write_cfl(name, kspace, header="# Dimensions\n96 80 1 4 1 1 1 1 1 1 1 1 1 1 1 1\n"):
    Path(name).with_suffix(".hdr").write_bytes(header.encode())
    np.moveaxis(kspace, 0, -1).ravel("F").tofile(Path(name).with_suffix(".cfl"))


def write_hdf5(name, kspace, key="scan/raw"):
    with h5py.File(name, "w") as file:
        file[key] = kspace


def write_matlab_hdf5(name, kspace):
    with h5py.File(name, "w", userblock_size=512) as file:
        file["raw"] = np.moveaxis(kspace, 0, -1).T.copy().view([("real", "<f4"), ("imag", "<f4")])
        file["raw"].attrs["MATLAB_class"] = np.bytes_("single")
    with Path(name).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_npy(name, kspace):
    with Path(name).open("wb") as file:
        np.save(file, kspace)


WRITERS = {
    "tête à tête.NPY": write_npy,
    "no suffix": write_npy,
    "k.npz": lambda name, k: np.savez_compressed(name, k=k, note=np.arange(3)),
    "k.cfl": write_cfl,
    "k.hdr": lambda name, k: write_cfl(name, k, "# Dimensions\r\n96 80 1 4 \r\n"),
    "k": lambda name, k: write_cfl(name, k, "\ufeff# Dimensions\n96\t80 1 4\n# Command\nfft 3 a k\n"),
    "v5.mat": lambda name, k: scipy.io.savemat(name, {"raw": np.moveaxis(k, 0, -1), "te": 3}, do_compression=True),
    "v73.mat": write_matlab_hdf5,
    "plain.h5": write_hdf5,
    "fastmri.h5": lambda name, k: write_hdf5(name, k[None], "kspace"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_container_holds_the_same_samples(name, phantom, tmp_path):
    WRITERS[name](tmp_path / name, phantom.kspace)
    (slab,) = cs.load(tmp_path / name).slabs
    assert_array_equal(slab.samples[0], phantom.kspace)
    assert_array_equal(slab.mask[0], phantom.mask)


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_off_file_gets_a_message(name, phantom, command):
    WRITERS[name](name, phantom.kspace)
    path = Path("k.cfl" if name in ("k", "k.hdr") else name)
    path.write_bytes(path.read_bytes()[:20000])
    assert "cut off" in command.refuses("reconstruct", name, "-o", "x.png")


def test_masks_in_any_form(phantom, tmp_path):
    lines = np.arange(80) % 3 > 0
    whole = np.broadcast_to(lines, (96, 80))
    Image.fromarray(np.uint8(255) * whole).save(tmp_path / "mask.png")
    for mask in lines, whole, whole.astype(float)[None], lines[None, None].astype(int), tmp_path / "mask.png":
        assert_array_equal(cs.io.from_array(phantom.full, mask=mask).slabs[0].mask[0], whole)
    with pytest.raises(cs.InputError, match=r"96×81.*4×96×80"):
        cs.io.from_array(phantom.full, mask=np.ones((96, 81)))


def test_axes_that_cannot_be_told(phantom, rng):
    for array in phantom.full * (rng.random(phantom.full.shape) < 0.4), np.stack([phantom.kspace] * 2):
        with pytest.raises(cs.InputError, match="--axes: probably"):
            cs.io.from_array(array)


def test_coils_in_barts_dimension_2_are_not_taken_for_a_volume(phantom, tmp_path):
    write_cfl(tmp_path / "k", phantom.kspace, "# Dimensions\n96 80 4\n")
    with pytest.raises(cs.InputError, match="probably y,x,coil"):
        cs.load(tmp_path / "k")


def test_an_image_is_not_k_space(phantom):
    with pytest.raises(cs.InputError, match="simulate"):
        cs.io.from_array(phantom.truth)


def test_several_arrays_are_listed(phantom, command):
    scipy.io.savemat("two.mat", {"raw": phantom.full, "calib": phantom.full[:, 40:56, 32:48]})
    line = command.refuses("reconstruct", "two.mat", "-o", "x.npy")
    assert all(word in line for word in ("raw", "calib", "--variable"))
    command("reconstruct", "two.mat", "--variable", "raw", "-o", "x.npy")


def test_missing_empty_and_pickled_files(command):
    Path("empty.npy").touch()
    np.save("pickled.npy", np.array([{}, None]))
    for name, words in ("missing.npy", "does not exist"), ("empty.npy", "empty"), ("pickled.npy", "pickled"):
        assert words in command.refuses("reconstruct", name, "-o", "x.npy")


def test_claims_beyond_the_file_are_refused_at_once(phantom, command):
    write_cfl("huge.cfl", phantom.kspace, "# Dimensions\n960000 800000 1 4\n")
    with h5py.File("hollow.h5", "w") as file:
        file.create_dataset("raw", (8, 10**5, 10**5), np.complex64, chunks=(1, 100, 100))
    with (
        zipfile.ZipFile("bomb.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("k.npy", "w") as entry,
    ):
        np.lib.format.write_array_header_1_0(
            entry, {"descr": "<c8", "fortran_order": False, "shape": (8, 2**15, 2**15)}
        )
        entry.write(bytes(2**20))
    for name in "huge.cfl", "hollow.h5", "bomb.npz":
        assert name.split(".")[0] in command.refuses("reconstruct", name, "-o", "x.npy")


def test_a_link_to_another_file_is_not_followed(phantom, command):
    write_hdf5("other.h5", phantom.kspace, "raw")
    with h5py.File("link.h5", "w") as file:
        file["raw"] = h5py.ExternalLink("other.h5", "raw")
    assert "link" in command.refuses("reconstruct", "link.h5", "-o", "x.npy")
