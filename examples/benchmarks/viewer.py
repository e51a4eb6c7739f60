"""The viewer on 192 slices of 256×256: its size, and the time from opening the file to its pictures in Chromium.

python examples/benchmarks/viewer.py [FILE.html]
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import sync_playwright
from skimage import data, transform

import cs_imaging as cs
from cs_imaging.data import Image

SLICES, SIDE = 192, 256
NOISE = 0.02  # of the peak, in every voxel. Noise is what does not compress.


def volume():
    """A textured ball with a smooth phase."""
    rng = np.random.default_rng(0)
    texture = transform.resize(data.camera(), (SIDE, SIDE)).astype(np.float32)
    y, x = np.ogrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
    for number, z in enumerate(np.linspace(-1, 1, SLICES)):
        clean = np.roll(texture, number, 1) * (x**2 + y**2 + z**2 < 0.9) * np.exp(3j * (x * y + z))
        yield (clean + NOISE * rng.standard_normal((SIDE, SIDE, 2)) @ [1, 1j] / np.sqrt(2)).astype(np.complex64)


def browser_seconds():
    return sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children(recursive=True))


with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
    path = Path(sys.argv[1] if len(sys.argv) > 1 else f"{folder}/volume.html").resolve()
    image, began = Image(image=np.stack(list(volume())), axes=("slice", "y", "x")), time.process_time()
    cs.save(path, image)
    print(f"{path.stat().st_size / 1e6:.1f} MB, written in {time.process_time() - began:.1f} s of processor time")
    page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page(offline=True)
    began = browser_seconds()
    page.goto(path.as_uri())
    page.wait_for_function("document.body.dataset.ready")
    for name, milliseconds in page.evaluate("performance.getEntriesByType('mark').map(m => [m.name, m.startTime])"):
        print(f"{name} is ready after {milliseconds / 1000:.2f} s")
    print(f"The browser took {browser_seconds() - began:.2f} s of processor time.")
    print(page.inner_text(".help").split(". ")[-1])
