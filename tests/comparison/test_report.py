"""The report in Chromium, used as a reader would."""

import subprocess

import numpy as np
import pytest

import cs_imaging as cs

NAME = "<script>alert(1)<img src=x>.npy"


@pytest.fixture(scope="module")
def report(tmp_path_factory, phantom):
    """Four frames, at two ratios."""
    folder = tmp_path_factory.mktemp("report")
    np.save(folder / NAME, np.stack([phantom.full[:, 28:68, 20:60] * (1 - frame / 10) for frame in range(4)]))
    methods = ["zero-filled", cs.solvers.Auto(effort="fast"), "cg-sense"]
    cs.compare(folder / NAME, methods, axes="time,coil,y,x", ratios=[0.3, 0.5]).save(folder / "report.html")
    return folder / "report.html"


@pytest.fixture(scope="module")
def browser(program):
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program("chromium"))


@pytest.fixture
def page(browser, report):
    page, surprises = browser.new_page(), []
    for event in "pageerror", "dialog":
        page.on(event, lambda what: surprises.append(what))
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or surprises.append(request.url))
    page.goto(report.as_uri())
    yield page
    page.close()
    assert not surprises


def test_a_name_stays_text_and_every_picture_loads(page):
    assert page.inner_text("h1") == NAME
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")


def test_the_keyboard_sorts_and_goes_on_through_the_page(page):
    page.focus("#scores th:has-text('PSNR')")
    page.keyboard.press("Enter")
    assert "auto" in page.inner_text("#scores tbody tr")
    reached = set()
    for _ in range(60):
        page.keyboard.press("Tab")
        reached.add(page.evaluate("document.activeElement.id || document.activeElement.className"))
    assert {"setting", "zoom", "plane", "view"} <= reached


def test_after_going_back_controls_and_pictures_agree(page):
    page.select_option("#setting", index=1)
    page.fill("#zoom", "3")
    page.fill(".setting:not([hidden]) .plane", "3")
    page.goto("about:blank")
    page.go_back()
    shown = page.inner_text(".setting:not([hidden]) .shown")
    assert page.evaluate("setting.selectedOptions[0].text") in shown
    assert "frame " + page.inner_text(".setting:not([hidden]) .plane + output") in shown
    assert float(page.input_value("#zoom")) == float(page.evaluate("document.body.style.getPropertyValue('--zoom')"))


def test_a_frame_and_its_profile_can_be_chosen_and_saved(page):
    tile = ".setting:not([hidden]) .tile[data-kind=picture]"
    before = page.get_attribute(f"{tile} a", "href")
    page.fill(".setting:not([hidden]) .plane", "3")
    assert page.get_attribute(f"{tile} a", "href") != before
    assert page.evaluate("document.querySelector('.profile').naturalHeight") == 4
    with page.expect_download() as saved:
        page.click(f"{tile} a")
    assert saved.value.path().read_bytes().startswith(b"\x89PNG")


def test_the_line_between_two_pictures_is_dragged_and_the_pair_stays(page):
    page.select_option("select.left", "cg-sense")
    page.locator(".layers").scroll_into_view_if_needed()
    box = page.locator(".layers").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 5, box["y"] + box["height"] / 2)
    page.mouse.up()
    assert float(page.input_value(".wipe input")) == pytest.approx(20, abs=2)
    page.select_option("#setting", index=1)
    assert page.inner_text(".tag.left") == "cg-sense"


def test_every_column_is_printed(page, tmp_path, program):
    page.pdf(path=tmp_path / "report.pdf", format="A4")
    text = subprocess.run([program("pdftotext"), tmp_path / "report.pdf", "-"], capture_output=True, text=True).stdout
    assert all(word in text for heading in page.locator("#scores th").all_inner_texts() for word in heading.split())
    assert "ratio 0.3" in text


def test_a_narrow_dark_window(page):
    page.set_viewport_size({"width": 420, "height": 800})
    page.emulate_media(color_scheme="dark")
    page.locator("#scores tbody td").last.scroll_into_view_if_needed()
    assert 0 <= page.locator("#scores tbody tr").last.get_by_text("cg-sense").bounding_box()["x"] < 420
    ink = page.evaluate("getComputedStyle(document.body).color")
    assert int(ink.removeprefix("rgb(").split(",")[0]) > 180
