"""Make the small samples in data/: python examples/make_samples.py [FOLDER]"""

import sys
from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data

from cs_imaging import sampling
from cs_imaging.imaging.simulation import coil_kspace

GRID, COILS, ACCELERATION, NOISE = (96, 80), 4, 3, 0.004
# The phantom is drawn on a finer grid, so that its k-space is cut off as a scan's is.
FINENESS = 4
# Centre (y, x), half-axes (y, x), tilt in degrees, and brightness. Each is painted over those before it.
ELLIPSES = [
    (0, 0, 0.9, 0.84, 0, 0.9),
    (0, 0, 0.84, 0.77, 0, 0.15),
    (0, 0, 0.79, 0.72, 0, 0.45),
    (0, -0.3, 0.6, 0.27, 0, 0.62),
    (0, 0.3, 0.6, 0.27, 0, 0.62),
    (-0.08, -0.15, 0.3, 0.07, -12, 0.2),
    (-0.08, 0.15, 0.27, 0.07, 12, 0.2),
    (-0.35, 0.4, 0.07, 0.08, 0, 1.0),
    *((0.66, x, 0.03, 0.035, 0, 0.85) for x in (-0.16, 0, 0.16)),
]


def phantom_kspace():
    y, x = np.ix_(*(np.linspace(-1, 1, FINENESS * length) for length in GRID))
    head = np.zeros((y.size, x.size))
    for row, column, height, width, tilt, brightness in ELLIPSES:
        turned = (x - column + 1j * (y - row)) * np.exp(-1j * np.radians(tilt))
        head[np.hypot(turned.real / width, turned.imag / height) < 1] = brightness
    centre = (slice((FINENESS - 1) * length // 2, (FINENESS + 1) * length // 2) for length in GRID)
    kspace = coil_kspace(head, COILS)[(..., *centre)] / FINENESS
    real, imaginary = np.random.RandomState(0).normal(0, NOISE / np.sqrt(2), (2, *kspace.shape))
    return (kspace + real + 1j * imaginary).astype(np.complex64)


folder = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parents[1] / "data")
folder.mkdir(exist_ok=True)
full = phantom_kspace()
np.save(folder / "phantom_full.npy", full)
np.save(folder / "phantom_undersampled.npy", np.where(sampling.mask("variable-density", GRID, ACCELERATION), full, 0))
portrait = Image.fromarray(data.astronaut()).crop((96, 16, 352, 272))
portrait.resize((96, 96), Image.Resampling.LANCZOS).save(folder / "picture.png")
