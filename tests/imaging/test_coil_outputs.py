"""The linear sum of the coils, and the maps and k-space that can be kept."""

import subprocess

import numpy as np
import pytest

import cs_imaging as cs

FAST = {"method": "wavelet-groups", "iterations": 6}


def test_kept_kspace_holds_the_samples_and_gives_the_image(phantom, scoring, distance):
    off_centre = np.roll(phantom.kspace, (2, -1), (1, 2))
    result = cs.reconstruct(np.moveaxis(off_centre, 0, -1), keep_kspace=True, **FAST)
    assert result.kspace.axes == ("y", "x", "coil")
    kspace = np.moveaxis(result.kspace.image, -1, 0)
    assert distance(kspace * (off_centre != 0), off_centre) < 1e-5
    assert distance(np.linalg.norm(scoring.to_image(kspace), axis=0), np.abs(result.image)) < 1e-5


def test_linear_is_the_sum_through_the_kept_maps(phantom, scoring, distance):
    result = cs.reconstruct(phantom.kspace, combine="linear", keep_maps=True, keep_kspace=True, **FAST)
    maps, coils = result.maps.image, scoring.to_image(result.kspace.image)
    assert np.allclose(np.linalg.norm(maps, axis=0), 1, atol=1e-4)
    assert distance((maps.conj() * coils).sum(0), result.image) < 1e-5
    assert result.options["combine"] == "linear"


@pytest.mark.parametrize("axes", ["slice,coil,y,x", "coil,z,y,x", "contrast,coil,y,x"])
def test_slices_planes_and_contrasts_are_kept_in_place(axes, phantom, scoring, distance):
    stack = np.stack([phantom.kspace, 2 * phantom.kspace[::-1]], axis=axes.startswith("coil") * 1)
    result = cs.reconstruct(stack, axes=axes, keep_maps=True, keep_kspace=True, **FAST)
    assert distance(result.kspace.image * phantom.mask, stack) < 1e-5
    assert ",".join(result.maps.axes).removeprefix("set,") == axes.removeprefix("contrast,")
    if "contrast" not in axes:
        assert distance(cs.reconstruct(stack, axes=axes, maps=result.maps.image, **FAST).image, result.image) < 0.02


def test_bart_and_maps_read_what_is_saved(command, root, phantom, program, scoring, distance, tmp_path):
    source = root / "data" / "phantom_undersampled.npy"
    command("reconstruct", source, "-o", "x.npy", "--save-maps", "m.cfl", "--save-kspace", "k.cfl")
    command("reconstruct", source, "-o", "again.npy", "--maps", "m.cfl")
    assert distance(np.load("again.npy"), np.load("x.npy")) < 0.01
    subprocess.run([program("bart"), "pics", "-S", "-l2", "-r1e-4", "k", "m", "b"], check=True, capture_output=True)
    assert distance(np.abs(scoring.read_cfl_image(tmp_path / "b")[0]), np.abs(np.load("x.npy"))) < 0.05


def test_files_of_bart_keep_their_dimensions(command, phantom, scoring, distance, tmp_path):
    scoring.write_cfl(tmp_path / "in", np.stack([phantom.kspace, phantom.kspace / 2]))
    command(
        "reconstruct", "in.cfl", "-o", "x.cfl", "--save-maps", "m.cfl", "--save-kspace", "k.cfl", "--set", "effort=fast"
    )
    sizes = {name: (tmp_path / f"{name}.hdr").read_text().split()[2:8] for name in ("in", "k", "m")}
    assert sizes["k"] == sizes["in"]
    assert sizes["m"] == [*sizes["in"][:5], "1"]
    given, filled = (np.fromfile(f"{name}.cfl", np.complex64) for name in ("in", "k"))
    assert distance(filled * (given != 0), given) < 1e-5


def test_what_cannot_be_done_is_refused(command, root):
    source = root / "data" / "phantom_undersampled.npy"
    assert ".cfl" in command.refuses("reconstruct", source, "-o", "x.npy", "--save-maps", "m.png")
    assert "replace" in command.refuses("reconstruct", source, "-o", "x.npy", "--error", "x.npy")
    with pytest.raises(cs.InputError, match="no coils"):
        cs.reconstruct(cs.imaging.simulate(np.eye(16), "pixels", 0.5), combine="linear")
    with pytest.raises(cs.InputError, match="linear"):
        cs.reconstruct(source, combine="lineal")
    with pytest.raises(cs.InputError, match="0 or more"):
        cs.reconstruct(source, noise=-1)
