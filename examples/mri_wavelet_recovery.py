"""Build an MRI problem by hand, and solve it with a paper's method and with group lasso, in two transforms."""

from pathlib import Path

import numpy as np

import cs_imaging as cs
from cs_imaging import metrics, operators, sampling

kspace = np.load(Path(__file__).parents[1] / "data" / "phantom_full.npy")[0]
truth = cs.reconstruct(kspace).image
mask = sampling.mask("variable-density", kspace.shape, 3)
A, y = operators.PartialFourier(mask), kspace[mask]

# Patches are fitted to a first image, which needs no truth.
guide = cs.solve(cs.Problem(A, y), "wavelet-groups").x
transforms = {"wavelets": operators.Wavelet(kspace.shape, "db4", levels=3), "patches": operators.Patches(guide)}
for name, W in transforms.items():
    for method in ("group-lasso", "capped-concave"):
        image = cs.solve(cs.Problem(A, y, transform=W), method).x
        print(f"{method} in {name}: {metrics.psnr(truth, image):.1f} dB")
