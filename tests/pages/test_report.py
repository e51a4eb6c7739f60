"""The report, used as a reader would."""

import subprocess

import numpy as np
import pytest
from PIL import Image

import cs_imaging as cs

NAME = "<script>alert(1)<img src=x>.npy"
FRAME = ".plane[data-axis=frame]"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("reports")


@pytest.fixture(scope="module")
def frames(phantom):
    return np.stack([phantom.full[:, 28:68, 20:60] * (1 - frame / 10) for frame in range(4)])


@pytest.fixture(scope="module")
def report(folder, frames):
    """Four frames, at two ratios."""
    np.save(folder / NAME, frames)
    methods = ["zero-filled", cs.solvers.Auto(effort="fast"), "cg-sense"]
    cs.compare(folder / NAME, methods, axes="time,coil,y,x", ratios=[0.3, 0.5]).save(folder / "report.html")
    return folder / "report.html"


@pytest.fixture(scope="module")
def without_truth(folder, frames):
    """Four echoes that are undersampled already."""
    kspace = frames * cs.sampling.mask("variable-density", (40, 40), 2)
    table = cs.compare(kspace, ["zero-filled", "cg-sense"], axes="contrast,coil,y,x")
    table.save(folder / "held-out.html")
    return folder / "held-out.html"


@pytest.fixture
def page(browser, report):
    browser.open(report)
    return browser


def is_uncovered(page, element):
    """Whether a click on the first line of an element would reach it."""
    return page.js(f"""(element => {{
        const box = element.getClientRects()[0], top = Math.max(box.top, 0) + 4;
        return top < box.bottom && element.contains(document.elementFromPoint(box.left + box.width / 2, top));
    }})({element})""")


def test_a_name_stays_text_and_every_picture_loads(page):
    assert page.text("h1") == NAME
    assert page.js("[...document.images].every(image => image.naturalWidth > 0)")


def test_the_keyboard_sorts_and_goes_on_through_the_page(page):
    page.js("all('#scores th').find(heading => heading.innerText.includes('PSNR')).focus()")
    page.press("Enter")
    assert "auto" in page.text("#scores tbody tr")
    reached = set()
    while "copy" not in reached:
        page.press("Tab")
        reached.add(page.js("document.activeElement.id || document.activeElement.className"))
        assert not page.js("document.activeElement === document.body")
    assert {"setting", "zoom", "plane", "view", "save"} <= reached


def test_going_back_by_keyboard_nothing_is_under_the_bar(page):
    page.of("#copy", "focus()")
    page.press("Shift+Tab")
    assert page.js("document.activeElement.contains(one('#command'))")
    while not page.js("one('nav').contains(document.activeElement)"):
        page.press("Shift+Tab")
        assert page.js("""one("nav").contains(document.activeElement)
            || document.activeElement.getBoundingClientRect().top >= one("nav").getBoundingClientRect().bottom""")


def test_the_command_is_copied(page):
    page.click("#copy")
    page.wait("one('#copy').innerText === 'Copied'")
    assert page.js("String(getSelection())") == page.text("#command") != ""


def test_after_going_back_controls_and_pictures_agree(page):
    page.set("#setting", page.js("one('#setting').options[1].text"))
    page.set("#zoom", 3)
    page.set(FRAME, 3)
    page.go("about:blank")
    page.back()
    assert "ratio 0.5" in page.js("one('#setting').value")
    assert page.text(".shown").endswith("ratio 0.5, noise 0, frame 4 of 4, zoom 3.0×")
    assert (page.of(FRAME, "value"), page.of("#zoom", "value")) == ("3", "3")


def test_a_frame_and_its_profile_can_be_chosen_and_saved(page):
    first = np.array(Image.open(page.saved("[data-kind=picture] .save")), float)
    page.set(FRAME, 3)
    last = page.saved("[data-kind=picture] .save")
    assert last.name.endswith("frame-4-of-4.png")
    assert np.median(np.array(Image.open(last))) / np.median(first) == pytest.approx(0.7, abs=0.02)
    assert Image.open(page.saved("[data-kind=profile] .save")).size == (40, 4)


def test_playing_changes_no_link(page):
    """A link whose address changed under the pointer at every frame would freeze the page."""
    links = page.js("all('[href]').map(link => link.href)")
    page.click(".play")
    page.wait("one('.shown').innerText.includes('frame 3')")
    assert page.js("all('[href]').map(link => link.href)") == links


def test_the_line_between_two_pictures_is_dragged_and_the_pair_stays(page):
    page.set("select.left", "cg-sense")
    page.drag(".layers", (0.5, 0.5), (0.2, 0.5))
    assert float(page.of(".wipe input", "value")) == pytest.approx(20, abs=2)
    page.set("#setting", page.js("one('#setting').options[1].text"))
    assert page.text(".tag.left") == "cg-sense"
    for border, named in (0, "right"), (100, "left"):
        page.set(".wipe input", border)
        assert page.js("all('.tag').filter(tag => !tag.hidden).map(tag => tag.className)") == [f"tag {named}"]


def test_side_by_side_names_its_frame_and_has_the_controls_in_view(page):
    page.of(".wipe", "scrollIntoView({block: 'end'})")
    assert "frame 1 of 4" in page.text(".wipe h2")
    assert is_uncovered(page, f"one('{FRAME}')")


def test_the_profile_follows_the_zoom(page):
    page.set("#zoom", 3)
    picture, profile = page.box(".picture"), page.box(".profile")
    assert (profile["x"], profile["width"]) == pytest.approx((picture["x"], picture["width"]), abs=1)
    assert profile["width"] == pytest.approx(3 * page.box(".view")["width"], abs=1)


def test_without_a_truth_the_reference_and_the_echoes_are_named(browser, without_truth):
    browser.open(without_truth)
    assert browser.text("[data-kind=error] p").startswith("Difference from cg-sense")
    assert "the reference" in browser.text("figure[data-name=cg-sense] figcaption")
    assert browser.text(".planes label").startswith("Echo")


def test_the_sheets_name_what_they_show_and_are_filled(page, tmp_path, program):
    page.set("#zoom", 2)
    (tmp_path / "report.pdf").write_bytes(page.pdf())
    text = subprocess.run(
        [program("pdftotext"), "-raw", tmp_path / "report.pdf", "-"], capture_output=True, text=True
    ).stdout
    assert all(word in text for word in page.text("#scores thead").split())
    assert " ".join(text.split()).count("ratio 0.3, noise 0, frame 1 of 4, zoom 2.0×") == 2
    subprocess.run([program("pdftoppm"), "-gray", "-r", "20", tmp_path / "report.pdf", tmp_path / "sheet"], check=True)
    for sheet in sorted(tmp_path.glob("sheet*"))[:-1]:
        inked = (np.array(Image.open(sheet)) < 250).any(1)
        assert np.flatnonzero(inked)[-1] > 0.6 * inked.size


def test_in_a_narrow_window_a_sorted_row_keeps_its_method_and_ratio(browser, report):
    browser.open(report, width=500)
    browser.js("all('#scores th').find(heading => heading.innerText.includes('PSNR')).click()")
    browser.of(".scrolling", "scrollLeft = 9999")
    assert is_uncovered(browser, "one('#scores td.name')")
    assert browser.js("one('#scores td.name').dataset.setting") == "ratio 0.5"
    assert browser.js("getComputedStyle(one('#scores td.name'), '::after').content") != "none"


def test_a_dark_window(chromium, report):
    chromium.open(report)
    chromium.page.emulate_media(color_scheme="dark")
    ink = chromium.js("getComputedStyle(document.body).color")
    chromium.page.emulate_media(color_scheme="light")
    assert int(ink.removeprefix("rgb(").split(",")[0]) > 180


def test_each_mask_is_shown(browser, folder, frames):
    table = cs.compare(frames[0], ["zero-filled"], pattern=["random-lines", "variable-density"], ratios=0.4)
    table.save(folder / "masks.html")
    browser.open(folder / "masks.html")
    names = browser.js("all('.masks figcaption').map(each => each.innerText.split(',')[0])")
    assert f"{max(row.psnr for row in table):.2f}" in browser.js("all('#scores strong').map(each => each.innerText)")
    assert names == ["pattern random-lines", "pattern variable-density"]
    assert np.array_equal(np.array(Image.open(browser.saved("[data-kind=mask] .save"))) > 0, table[0].scene.mask)
