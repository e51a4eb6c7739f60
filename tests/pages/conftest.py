"""Chromium and Firefox behind one small interface. They open local files only, and make no requests of their own."""

import base64
import json
import subprocess
import time

import pytest

# What a page asked for beyond itself, and its scripts' errors.
SURPRISES = """[
    ...performance.getEntriesByType("resource").map(entry => entry.name).filter(name => !/^(data|blob):/.test(name)),
    ...(window.errors ?? []),
]"""
WATCH = "window.errors = []; addEventListener('error', event => errors.push(event.message))"


def until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.03)
    return found


class Browser:
    """A subclass has `go`, `back`, `js`, `press`, `point`, `button`, `resize` and `pdf`."""

    def __init__(self, downloads):
        self.downloads = downloads

    def open(self, path, width=1200, height=800):
        self.go("about:blank")
        self.resize(width, height)
        self.go(path.as_uri())
        self.js(WATCH)

    def wait(self, expression):
        return until(lambda: self.js(expression))

    def of(self, selector, expression):
        """`expression` is a property or a call, on the first match that is not hidden."""
        shown = f"[...document.querySelectorAll({json.dumps(selector)})].find(each => !each.closest('[hidden]'))"
        return self.js(f"{shown}.{expression}")

    def text(self, selector):
        return self.of(selector, "innerText")

    def box(self, selector):
        return self.of(selector, "getBoundingClientRect().toJSON()")

    def set(self, selector, value):
        self.of(selector, f"value = {json.dumps(str(value))}")
        for event in "input", "change":
            self.of(selector, f"dispatchEvent(new Event('{event}', {{bubbles: true}}))")

    def hover(self, selector, across=0.5, down=0.5):
        box = self.box(selector)
        self.point(round(box["x"] + across * box["width"]), round(box["y"] + down * box["height"]))

    def click(self, selector, across=0.5, down=0.5):
        self.drag(selector, (across, down), (across, down))

    def drag(self, selector, start, end, button=0):
        self.of(selector, "scrollIntoView({block: 'end', inline: 'nearest'})")
        self.hover(selector, *start)
        self.button(button, down=True)
        self.hover(selector, *end)
        self.button(button, down=False)

    def saved(self, selector):
        """The file that a click downloads."""
        for file in self.downloads.iterdir():
            file.unlink()
        self.click(selector)

        def complete():
            self.js("true")  # Playwright hears of a download only during a call.
            return [file for file in self.downloads.glob("*.png") if b"IEND" in file.read_bytes()[-8:]]

        return until(complete)[0]


class Chromium(Browser):
    def __init__(self, downloads, page):
        super().__init__(downloads)
        self.page, self.go, self.point = page, page.goto, page.mouse.move
        self.back, self.press = page.go_back, page.keyboard.press
        page.on("download", lambda download: download.save_as(downloads / download.suggested_filename))

    def js(self, expression):
        return self.page.evaluate(expression)

    def button(self, button, down):
        (self.page.mouse.down if down else self.page.mouse.up)(button="right" if button else "left")

    def resize(self, width, height):
        self.page.set_viewport_size({"width": width, "height": height})

    def pdf(self):
        return self.page.pdf(format="A4")


class Firefox(Browser):
    def __init__(self, downloads, client):
        super().__init__(downloads)
        self.client, self.go, self.back = client, client.navigate, client.go_back

    def js(self, expression):
        return self.client.execute_script(f"return window.eval({json.dumps(expression)})", sandbox=None)

    def press(self, keys):
        codes = {"Tab": 4, "Enter": 6, "Shift": 8, "PageDown": 15, "ArrowRight": 20}  # WebDriver's, from U+E000 on
        held, actions = [chr(0xE000 + codes[key]) for key in keys.split("+")], self.client.actions.sequence("key", "k")
        for key in held:
            actions.key_down(key)
        for key in reversed(held):
            actions.key_up(key)
        actions.perform()

    def _mouse(self):
        return self.client.actions.sequence("pointer", "mouse", {"pointerType": "mouse"})

    def point(self, x, y):
        self._mouse().pointer_move(x, y).perform()

    def button(self, button, down):
        (self._mouse().pointer_down if down else self._mouse().pointer_up)(button).perform()

    def resize(self, width, height):
        self.client.set_window_rect(width=width, height=height + self.js("outerHeight - innerHeight"))

    def pdf(self):
        return base64.b64decode(self.client._send_message("WebDriver:Print", {}, key="value"))


@pytest.fixture(scope="module")
def chromium(program, tmp_path_factory):
    """Playwright starts it with its background networking off."""
    executable = program("chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=executable, args=["--host-resolver-rules=MAP * ~NOTFOUND"])
        yield Chromium(tmp_path_factory.mktemp("downloads"), browser.new_page(offline=True))


@pytest.fixture(scope="module")
def firefox(program, tmp_path_factory):
    """Playwright drives only its own build of Firefox, so the system's is driven by Marionette, on a free port."""
    executable, marionette = program("firefox-esr"), pytest.importorskip("marionette_driver.marionette")
    profile, downloads = tmp_path_factory.mktemp("profile"), tmp_path_factory.mktemp("downloads")
    preferences = {
        "marionette.port": 0,
        "network.dns.disabled": True,
        "network.proxy.type": 0,
        "network.captive-portal-service.enabled": False,
        "network.connectivity-service.enabled": False,
        "browser.download.folderList": 2,
        "browser.download.dir": str(downloads),
        "browser.download.alwaysOpenPanel": False,
        "browser.translations.enable": False,
    }
    lines = (f"user_pref({json.dumps(name)}, {json.dumps(value)});\n" for name, value in preferences.items())
    (profile / "user.js").write_text("".join(lines))
    command = [executable, "--headless", "--marionette", "--no-remote", "--profile", profile, "about:blank"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            port = profile / "MarionetteActivePort"
            client = marionette.Marionette(port=int(until(lambda: port.exists() and port.read_text())))
            client.start_session()
            yield Firefox(downloads, client)
            client.delete_session()
        finally:
            process.terminate()


@pytest.fixture(params=["chromium", "firefox"])
def browser(request):
    browser = request.getfixturevalue(request.param)
    yield browser
    assert browser.js(SURPRISES) == []
