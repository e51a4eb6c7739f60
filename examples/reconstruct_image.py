"""Recover a colour picture from a fifth of its Fourier samples."""

from pathlib import Path

import cs_imaging as cs
from cs_imaging.imaging import simulate

source = cs.io.load_source(Path(__file__).parents[1] / "data" / "picture.png")
measurements = simulate(source, "fourier", ratio=0.2, noise=0.005)

result = cs.reconstruct(measurements)
cs.save("recovered.png", result)
print(f"{result.method}: {cs.metrics.psnr(source.image, result.image):.1f} dB, in recovered.png")
