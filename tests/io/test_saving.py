"""Outputs that are refused, above all those that would replace a file that is read."""

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging.data import Image


@pytest.fixture
def files(tmp_path, rng, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in "patterns", "truths", "elsewhere":
        (tmp_path / folder).mkdir()
    image = rng.random((12, 12))
    for name in "patterns/0.png", "elsewhere/1.png", "patterns/scene.npy", "k.cfl", "k.npz", "elsewhere/one.dcm":
        cs.save(name, image)
    cs.save("series.dcm", rng.random((3, 12, 12)))
    (tmp_path / "elsewhere/one.dcm").rename("elsewhere/one.npy")
    (tmp_path / "patterns/1.png").symlink_to(tmp_path / "elsewhere/1.png")
    (tmp_path / "soft.npz").symlink_to("k.npz")
    (tmp_path / "hard.npz").hardlink_to("k.npz")
    for name in "ab":
        np.savetxt(f"truths/{name}.csv", image, delimiter=",")
        np.save(f"{name}.npy", np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image))) * (np.arange(12) % 3 != 1))
    np.savetxt("readings.csv", [1.5, 0.5])
    return tmp_path


@pytest.mark.parametrize(
    ("output", "source"),
    [
        ("patterns/0.png", "patterns"),
        ("elsewhere/1.png", "patterns"),
        ("elsewhere/one.npy", "elsewhere"),
        ("k.cfl", "k"),
        ("k.cfl", "k.hdr"),
        ("k.npz", "k.npz:image"),
        ("soft.npz", "k.npz"),
        ("k.npz", "soft.npz:image"),
        ("hard.npz", "k.npz"),
        ("series.dcm", "series.dcm"),
        ("series.dcm", "series.dcm/MR00002.dcm"),
        ("series.dcm/new.dcm", "series.dcm"),
    ],
)
def test_a_file_that_is_read_is_spared_under_any_name(output, source, files):
    with pytest.raises(cs.InputError, match=f"writing {output} would"):
        cs.io.check_output(output, [source])


def test_a_file_that_is_not_read_may_be_replaced(files):
    cs.io.check_output("patterns/scene.npy", ["patterns", "k.npz:image", "series.dcm", "k"])


@pytest.mark.parametrize(
    "call",
    [
        "reconstruct readings.csv --sensing patterns -o patterns/0.png",
        "reconstruct readings.csv --sensing patterns -o x.npy --phase patterns/0.png",
        "reconstruct a.npy --mask k.npz:image -o soft.npz",
        "simulate k.npz:image --sampling fourier --ratio 0.5 -o k.npz",
        "compare a.npy b.npy --truth truths --methods zero-filled -o truths/a.csv",
        "compare a.npy b.npy --truth k.npz --result other=truths --methods zero-filled -o truths/b.csv",
        "compare a.npy --truth truths/a.csv:1 --methods zero-filled -o truths/a.csv",
        "batch 0.npy --sensing patterns --format png -o patterns",
    ],
)
def test_no_command_replaces_an_input(call, files, command):
    np.save("0.npy", [1.5, 0.5])
    before = {path: path.read_bytes() for path in files.rglob("*") if path.is_file()}
    assert "replace" in command(*call.split(), status=2).err
    assert all(path.read_bytes() == content for path, content in before.items())


@pytest.mark.parametrize("suffix", [".png", ".nii", ".html", ".dcm", ".tif", ".h5"])
def test_coil_data_is_refused_by_a_format_with_no_axis_for_it(suffix, draw, tmp_path):
    with pytest.raises(cs.InputError, match="no axis for coils"):
        cs.save(tmp_path / f"maps{suffix}", Image(image=draw((4, 6, 8)), axes=("coil", "y", "x")))
    assert not list(tmp_path.iterdir())
