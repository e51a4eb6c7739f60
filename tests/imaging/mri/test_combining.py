"""How the coils become one image, and the maps and k-space that can be kept."""

import subprocess

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging.imaging.simulation import coil_kspace

FAST = {"method": "wavelet-groups", "iterations": 6}
TIMES = np.arange(1, 9) * 15.0


def echoes(first_echo, t2, draw):
    kspace = np.exp(-(TIMES - TIMES[0]) / t2)[:, None, None, None] * first_echo
    return (kspace + draw(kspace.shape) / 18 / 2**0.5).astype(np.complex64)


def fitted_t2(pixels):
    candidates = np.arange(20, 80, 0.1)
    curves = np.exp(-TIMES / candidates[:, None])
    return candidates[np.argmax(curves @ np.abs(pixels).mean(1) / np.linalg.norm(curves, axis=1))]


@pytest.mark.parametrize("acceleration", [1, 2, 4])
def test_t2_is_right_by_default_and_too_long_from_the_root_sum_of_squares(acceleration, draw):
    y, x = np.ogrid[-1:1:48j, -1:1:48j]
    masks = np.stack([cs.sampling.mask("variable-density", (48, 48), acceleration, seed=seed) for seed in range(8)])
    kspace = echoes(coil_kspace((x**2 + y**2 < 0.6).astype(float), 16), 30, draw) * masks[:, None]
    default, rss = (cs.reconstruct(kspace, axes="contrast,coil,y,x", combine=way) for way in (None, "rss"))
    assert fitted_t2(default.image[:, x**2 + y**2 < 0.3]) == pytest.approx(30, rel=0.05)
    assert fitted_t2(rss.image[:, x**2 + y**2 < 0.3]) > 1.05 * 30
    assert default.options["combine"] == "linear"
    assert any("--combine linear" in note for note in rss.notes)


def test_a_folded_object_shows_both_layers_with_no_noise_floor(scoring, draw):
    y, x = np.ogrid[-1:1:72j, -1:1:48j]
    images = scoring.to_image(coil_kspace(((np.abs(y) < 0.9) & (np.abs(x) < 0.7)).astype(float), 16))
    folded = images[:, 12:60].copy()
    folded[:, :12] += images[:, 60:]
    folded[:, -12:] += images[:, :12]
    result = cs.reconstruct(echoes(scoring.to_kspace(folded), 30, draw), axes="contrast,coil,y,x")
    overlap = np.s_[5:10, 14:34]
    assert np.abs(result.image[0][overlap]).mean() == pytest.approx(
        np.linalg.norm(folded, axis=0)[overlap].mean(), 0.02
    )
    assert fitted_t2(result.image[:, *overlap].reshape(8, -1)) == pytest.approx(30, rel=0.05)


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
