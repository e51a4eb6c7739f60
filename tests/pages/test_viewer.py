"""The viewer, against the arrays that it was made from."""

import re
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image as Picture

import cs_imaging as cs
from cs_imaging.data import Geometry, Image, Protocol
from cs_imaging.io import viewer

TEXT = "</script><img src=x onerror=alert(1)> & tête"


@pytest.fixture
def show(browser, tmp_path):
    def opened(image):
        cs.save(tmp_path / "<b>image.html", image)
        browser.open(tmp_path / "<b>image.html")
        browser.wait("document.body.dataset.ready")
        return browser

    return opened


@pytest.fixture
def volume(draw):
    """Two echoes of an axial volume with thick slices, the feet first."""
    geometry = Geometry(np.diag([-1.0, -1.0, 2.0, 1.0]))
    protocol = Protocol(echo_times=(0.005, 0.01))
    return Image(image=draw((2, 10, 20, 30)), axes=("contrast", "z", "y", "x"), geometry=geometry, protocol=protocol)


def read(page):
    """The numbers under the pointer, by name."""
    return {name: float(value) for name, value in re.findall(r"([a-z]+) (-?\d[-+\d.e]*)", page.text("#value"))}


def shades(page, tile=1):
    return np.array(Picture.open(page.saved(f".tile:nth-child({tile}) .save")))[..., :3].astype(float)


def test_three_planes_meet_in_the_voxel_that_was_clicked(show, volume):
    page = show(volume)
    page.set(".plane[max='1']", 1)
    page.click(".tile:nth-child(1) canvas", 4.5 / 30, 6.5 / 20)
    page.click(".tile:nth-child(3) canvas", 6.5 / 20, 2.5 / 10)
    value = volume.image[1, 7, 6, 4]  # The head is on top, so the third row is z = 7.
    assert read(page) == pytest.approx(
        {"x": 4, "y": 6, "z": 7, "magnitude": abs(value), "phase": np.angle(value)}, 0.01
    )
    assert page.text(".shown") == "Magnitude, echo 2 of 2, TE 10 ms, z 8 of 10"
    page.set("#level", 1)
    page.set("#window", 1.5)
    expected = 255 * np.clip((np.abs(volume.image[1]) - 0.25) / 1.5, 0, 1)
    for tile, plane in enumerate([expected[7], expected[::-1, 6], expected[::-1, :, 4]], 1):
        assert np.abs(shades(page, tile)[..., 0] - plane).max() <= 0.6
    assert page.js("all('.view').map(view => all('.edge', view).map(edge => edge.innerText).join(''))") == [
        "RLAP",
        "RLSI",
        "APSI",
    ]
    side = page.box(".tile:nth-child(3) canvas")
    assert side["height"] == pytest.approx(side["width"], abs=1)  # 20 mm each way


def test_keys_move_the_cross_and_a_drag_sets_the_window(show, volume):
    page = show(volume)
    page.of(".view", "focus()")
    page.press("ArrowRight")
    page.press("PageDown")
    assert page.text("#value").startswith("Index x 16, y 10, z 6:")
    level, window = (float(page.of(name, "value")) for name in ("#level", "#window"))
    page.drag(".view", (0.3, 0.5), (0.3 + 1 / 3, 0.75), button=2)
    assert float(page.of("#window", "value")) == pytest.approx(2 * window, rel=0.02)
    assert float(page.of("#level", "value")) == pytest.approx(level + window / 4, rel=0.02)
    page.click("#reset")
    assert float(page.of("#window", "value")) == window


def test_a_result_shows_its_error_and_its_remarks_as_text(show, phantom):
    result = cs.reconstruct(phantom.full)
    result = replace(result, error=np.abs(result.image) / 7, notes=(TEXT,), warnings=[TEXT])
    page = show(result)
    assert (page.text("h1"), page.text("li"), page.text(".warning")) == ("<b>image", TEXT, f"Warning. {TEXT}")
    page.set("#layer", "Expected error")
    page.set("#zoom", 2)
    page.hover("canvas:not(.bar)", 45.5 / 80, 40.5 / 96)
    found = read(page)
    assert (found["y"], found["x"], found["error"]) == pytest.approx((40, 45, result.error[40, 45]), rel=0.01)
    assert np.corrcoef(shades(page).sum(2).ravel(), result.error.ravel())[0, 1] > 0.9


def test_a_colour_film_plays(show, rng):
    film = rng.random((4, 3, 12, 16))
    page = show(Image(image=film, axes=("time", "contrast", "y", "x"), picture=True, time_step=0.5))
    assert np.abs(shades(page) - 255 * np.moveaxis(film[0], 0, -1)).max() <= 0.6
    page.click(".play")
    page.wait("one('.shown').innerText === 'Value, frame 3 of 4, 1 s'")


@pytest.mark.parametrize("value", [0.0, -3.0, 2e-12])
def test_a_flat_plane_of_any_value(show, value):
    assert read(show(np.full((8, 8), value)))["value"] == pytest.approx(value, rel=1e-3, abs=0)


def test_a_large_image_gives_up_bits_and_says_so(show, rng, monkeypatch):
    monkeypatch.setattr(viewer, "_BYTES", 10_000)
    field = 40 * rng.standard_normal((8, 32, 32))
    page = show(Image(image=field, axes=("slice", "y", "x")))
    assert "to 8 bits" in page.text(".help")
    assert read(page)["value"] == pytest.approx(field[4, 16, 16], abs=np.ptp(field) / 255)


def test_the_command_writes_it(command, root, tmp_path):
    command("reconstruct", root / "data" / "phantom_full.npy", "-o", "image.html")
    assert ">Phase</option>" in (tmp_path / "image.html").read_text()


@pytest.mark.parametrize("kind", [np.uint8, np.uint16])
def test_a_picture_of_whole_numbers_keeps_its_shades(show, rng, kind):
    white = np.iinfo(kind).max
    picture = rng.integers(white // 2, size=(9, 9, 3), dtype=kind)
    assert np.abs(shades(show(picture)) - picture / white * 255).max() <= 0.6


def test_a_page_too_large_to_open_is_written_with_a_warning(rng, tmp_path, monkeypatch):
    monkeypatch.setattr(viewer, "_BYTES_THAT_OPEN", 1000)
    with pytest.warns(cs.ResultWarning, match="may not open"):
        cs.save(tmp_path / "large.html", rng.standard_normal((64, 64)))
    assert (tmp_path / "large.html").exists()
