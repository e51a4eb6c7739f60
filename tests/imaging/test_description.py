import numpy as np
import pytest

import cs_imaging as cs
import cs_imaging.data
from cs_imaging.imaging.description import describe


@pytest.mark.parametrize("sampling", ["pixels", "coded-aperture"])
def test_the_announced_shape_is_that_of_the_result(sampling, rng):
    source = cs.data.Image(image=rng.random((16, 12, 3)).astype(np.float32), axes=("y", "x", "contrast"), picture=True)
    data = cs.imaging.simulate(source, sampling, 1 / 3)
    facts = describe(data)
    assert facts["image_shape"] == cs.reconstruct(data, "zero-filled").image.shape == (16, 12, 3)
    assert (facts["contrasts"], facts["ratio"]) == (3, pytest.approx(1 / 3))


def lines(*chosen):
    return np.isin(np.arange(48), np.concatenate(chosen)) & np.ones((40, 1), bool)


@pytest.mark.parametrize(
    ("mask", "kind", "acs"),
    [
        (lines(range(48)), "full", (40, 48)),
        (lines(range(12, 48)), "full, with an empty margin", (40, 36)),
        (lines(range(0, 48, 4), range(19, 28)), "equispaced lines, 1 in 4", (40, 10)),
        (lines(range(1, 48, 3)), "equispaced lines, 1 in 3", (0, 0)),
        (lines([1, 4, 11, 13, 33, 35, 44], range(21, 27)), "irregular lines", (40, 6)),
        (np.pad(np.ones((8, 8), bool), [(16,), (20,)]) | (np.indices((40, 48)).sum(0) % 3 == 0), "points", (8, 8)),
    ],
)
def test_the_mask_its_acceleration_and_its_acs(mask, kind, acs, draw):
    facts = describe(cs.io.from_array(draw((2, 40, 48)), axes="coil,y,x", mask=mask))
    assert (facts["mask"], facts["acs"], facts["acceleration"]) == (kind, acs, pytest.approx(1 / mask.mean()))


def test_info_says_what_would_be_corrected(command, phantom):
    spiked = phantom.full.copy()
    spiked[:, 5, 9] = np.abs(spiked).max() / 2
    np.save("clean.npy", phantom.full)
    np.save("spiked.npy", spiked)
    assert command("info", "clean.npy", "--json").json["corrections"] == []
    assert "spike" in command("info", "spiked.npy").out.split("What the corrections do")[1]


def test_info_shows_the_protocol(command, real_data):
    facts = command("info", real_data / "files" / "siemens_gre_2coil.dat", "--json").json
    assert (facts["echo_times_ms"], facts["repetition_time_ms"], facts["flip_angle_degrees"]) == ([3], 10, 15)
    assert facts["field_strength_tesla"] == pytest.approx(2.89, abs=0.01)
    assert len(facts["coil_noise"]) == 2


@pytest.mark.parametrize(
    ("name", "holds", "needs"),
    [("siemens_sphere_32coil.dat", "64", "--matrix"), ("spiral_8coil.mat", "w (1182×60", "--variable")],
)
def test_info_describes_a_file_that_needs_options(name, holds, needs, command, real_data):
    facts, obstacles = command("info", real_data / "files" / name).out.split("Why it cannot be reconstructed")
    assert holds in facts
    assert needs in obstacles
