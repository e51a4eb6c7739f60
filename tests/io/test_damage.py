"""Damaged and foreign files. CS_IMAGING_FUZZ sets the number of tries for each format."""

import bz2
import gzip
import os
import pickle
import struct
import zipfile
from functools import partial

import h5py
import imagecodecs
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

import cs_imaging as cs
from cs_imaging.io import formats

TRIES = int(os.environ.get("CS_IMAGING_FUZZ", 150))
NASTY = [b"\0", b"\xff", b"\xff\xff\xff\x7f", b"\0\0\0\0", b"\xff\xff\xff\xff", b"\0\0\xc0\x7f", b"-1", b"99999", b"\n"]
PIXELS = np.random.default_rng(0).integers(256, size=(9, 8, 3), dtype=np.uint8)
ARRAYS = {"k": PIXELS[..., 0] + np.complex64(1j) * PIXELS[..., 1], "mask": PIXELS[..., 2] > 99}
# Beyond the start, which is read with the header.
LONG = {"k": np.random.default_rng(0).integers(4, size=(70, 70)).astype(float)}
SPARSE = scipy.sparse.csc_array(PIXELS[..., 0] * (PIXELS[..., 1] > 200) / 2)
NESTED = ARRAYS | {"scan": {"te": 3, "name": "x"}, "cells": np.array([np.eye(2), "a"], object), "A": SPARSE}


def write_hdf5(file):
    with h5py.File(file, "w") as output:
        output.create_dataset("k", data=ARRAYS["k"], fletcher32=True)


def picture(kind, **options):
    return lambda file: Image.fromarray(PIXELS).save(file, kind, **options)


CHECKSUMMED = {
    "npz": partial(np.savez, **ARRAYS),
    "long npz": partial(np.savez, **LONG),
    "compressed npz": partial(np.savez_compressed, **ARRAYS),
    "long compressed npz": partial(np.savez_compressed, **LONG),
    "sparse npz": partial(scipy.sparse.save_npz, matrix=SPARSE),
    "compressed mat": partial(scipy.io.savemat, mdict=NESTED, do_compression=True),
    "png": picture("png"),
    "deep png": lambda file: file.write(imagecodecs.png_encode(PIXELS * np.uint16(251))),
}
OTHERS = {
    "npy": partial(np.save, arr=ARRAYS["k"]),
    "mat": partial(scipy.io.savemat, mdict=NESTED),
    "mat v4": partial(scipy.io.savemat, mdict={"k": ARRAYS["k"], "A": SPARSE, "name": "x"}, format="4"),
    "jpeg": picture("jpeg"),
    "bmp": picture("bmp"),
    "webp": picture("webp", lossless=True),
    "tiff": partial(tifffile.imwrite, data=np.stack([PIXELS, PIXELS]), compression="zlib"),
}


def arrays_in(path):
    return {key: array.read() for key, array in formats.read(path, {})[1].items()}


def outcomes(write, path, damage):
    """What each damaged copy gives, unless it is refused."""
    with path.open("w+b") as file:
        write(file)
    whole, right = path.read_bytes(), arrays_in(path)
    assert right
    for copy in damage(whole):
        path.write_bytes(copy)
        try:
            yield arrays_in(path), right
        except cs.InputError as error:
            assert str(error).count(". ") and "\n" not in str(error)


def flipped(whole, bit):
    copy = bytearray(whole)
    copy[bit // 8] ^= 1 << bit % 8
    return copy


@pytest.mark.parametrize("kind", CHECKSUMMED)
def test_no_flipped_bit_gets_past_a_checksum(kind, rng, tmp_path):
    def flips(whole):
        return (flipped(whole, bit) for bit in rng.permutation(8 * len(whole))[:TRIES])

    for got, right in outcomes(CHECKSUMMED[kind], tmp_path / "x", flips):
        assert got.keys() == right.keys()
        assert all(np.array_equal(got[key], right[key]) for key in right)


@pytest.mark.parametrize("kind", CHECKSUMMED | OTHERS)
def test_any_damage_is_read_or_refused_in_one_line(kind, rng, tmp_path):
    def edits(whole):
        for _ in range(TRIES):
            copy = bytearray(whole)
            for place in rng.integers(len(whole), size=rng.integers(1, 4)):
                patch = NASTY[rng.integers(len(NASTY))] if rng.random() < 0.5 else rng.bytes(rng.integers(1, 5))
                copy[place : place + len(patch)] = patch
            yield copy[: rng.integers(len(whole))] if rng.random() < 0.1 else copy

    for got, _ in outcomes((CHECKSUMMED | OTHERS)[kind], tmp_path / "x", edits):
        assert all(values.dtype.kind in "biufc" for values in got.values())


@pytest.mark.parametrize("kind", CHECKSUMMED | OTHERS)
def test_a_cut_file_gives_no_wrong_values(kind, tmp_path):
    def cuts(whole):
        return (whole[:length] for length in range(0, len(whole), max(len(whole) // 40, 1)))

    for got, right in outcomes((CHECKSUMMED | OTHERS)[kind], tmp_path / "x", cuts):
        assert all(np.array_equal(got[key], right[key]) for key in got)


def test_no_length_in_an_npy_header_can_change_unnoticed(tmp_path):
    def flips(whole):
        places = 8, 9, whole.index(b"c8") + 1, whole.index(b"(9") + 1, whole.index(b"8)")
        return (flipped(whole, 8 * place + bit) for place in places for bit in range(8))

    assert not list(outcomes(OTHERS["npy"], tmp_path / "x", flips))


def test_the_checksums_of_hdf5_and_tiff_count(tmp_path):
    def hdf5_flip(whole):
        return [flipped(whole, 8 * whole.index(ARRAYS["k"][3].tobytes()))]

    def tiff_flips(whole):
        return [flipped(whole, 8 * (len(whole) - back)) for back in (1, 50, 100)]

    assert not list(outcomes(write_hdf5, tmp_path / "x", hdf5_flip))
    assert not list(outcomes(OTHERS["tiff"], tmp_path / "x", tiff_flips))


@pytest.mark.parametrize("order", "<>")
def test_matlab_v4(order, phantom, tmp_path):
    kspace = phantom.kspace[0].astype(complex)
    header = struct.pack(f"{order}5i2s", 1000 * (order == ">"), *kspace.shape, 1, 2, b"k")
    (tmp_path / "k.mat").write_bytes(header + np.array([kspace.real.T, kspace.imag.T], f"{order}f8").tobytes())
    assert_array_equal(cs.load(tmp_path / "k.mat").slabs[0].samples[0, 0], kspace)


def archive(*members):
    def write(file):
        with zipfile.ZipFile(file, "w") as output:
            for member in members:
                output.writestr(member, "1,2")

    return write


@pytest.mark.parametrize(
    ("name", "write", "words"),
    [
        ("x", picture("gif"), "a GIF"),
        ("x", picture("pdf"), "a PDF"),
        ("x", picture("ppm"), "PPM"),
        ("x", picture("jpeg2000"), "JPEG 2000"),
        ("x", archive("[Content_Types].xml", "xl/workbook.xml"), "Excel"),
        ("x", archive("k/data.pkl"), "PyTorch"),
        ("x", archive("scan.dat"), "zip archive"),
        ("x", partial(pickle.dump, PIXELS), "pickle"),
        ("x", lambda file: file.write(gzip.compress(b"\x93NUMPY")), "gzip"),
        ("x", lambda file: file.write(bz2.compress(b"1,2")), "bzip2"),
        ("x", lambda file: file.write(b"<!DOCTYPE html><p>404"), "web page"),
        ("P12345.7", lambda file: file.write(b"\xe0\x41" * 99), "GE P-file"),
    ],
)
def test_a_format_that_is_not_read_is_named(name, write, words, tmp_path):
    with (tmp_path / name).open("w+b") as file:
        write(file)
    with pytest.raises(cs.InputError, match=f"{words}.* does not read"):
        cs.load(tmp_path / name)


SAMPLES = np.random.default_rng(0).integers(-500, 500, 4096).astype("<i2").tobytes()
LIST = b"# typ mix dyn card echo loca chan extr1 extr2 ky kz\n" + b"  STD 0 0 0 0 0 0 0 0 -32 0\n" * 9
BRUKER = {"7/fid": SAMPLES, "7/acqp": b"##TITLE=Parameter List\n##$ACQ_size=( 2 )\n256 64\n"}


@pytest.mark.parametrize(
    ("name", "files", "words"),
    [
        ("scout", {"scout": struct.pack("<fi", 26.002, 4096) + SAMPLES}, "GE P-file.*ge_to_ismrmrd"),
        ("scout", {"scout": bytes(34) + b"GE_MED_NMR" + SAMPLES}, "GE P-file"),
        ("index", {"index": LIST}, "Philips raw.*philips_to_ismrmrd"),
        ("raw.data", {"raw.data": SAMPLES}, "Philips raw"),
        ("7", BRUKER, "Bruker scan.*bruker_to_ismrmrd"),
        ("7/fid", BRUKER, "Bruker scan"),
        ("7/acqp", BRUKER, "Bruker scan"),
        ("a.fid/fid", {"a.fid/fid": SAMPLES, "a.fid/procpar": b"np 7 1\n1 256\n0\n"}, "Varian"),
        ("fid", {"fid": struct.pack(">4i", 64, 1, 512, 4) + SAMPLES}, "Varian"),
        ("gre", {"gre": b"# Made by hand\n[VERSION]\nmajor 1\nminor 4\n\n[BLOCKS]\n1 100 1 0\n2 100 1 0\n"}, "Pulseq"),
    ],
)
def test_a_vendors_files_are_named_with_the_converter(name, files, words, tmp_path):
    for file, content in files.items():
        (tmp_path / file).parent.mkdir(exist_ok=True)
        (tmp_path / file).write_bytes(content)
    with pytest.raises(cs.InputError, match=words):
        cs.load(tmp_path / name)
