"""Build an MRI problem by hand: one coil, a third of k-space, and groups of 2×2 wavelet coefficients."""

from pathlib import Path

import numpy as np

import cs_imaging as cs
from cs_imaging import metrics, operators, sampling

kspace = np.load(Path(__file__).parents[1] / "data" / "phantom_full.npy")[0]
truth = cs.reconstruct(kspace).image
mask = sampling.mask("variable-density", kspace.shape, 3)

F, W = operators.PartialFourier(mask), operators.Wavelet(kspace.shape, "db4", levels=3)
problem = cs.Problem(F @ W.H, kspace[mask], groups=cs.Groups.blocks(W.out_shape, (2, 2)))
for method in ("zero-filled", "group-lasso", "capped-concave"):
    print(f"{method}: {metrics.psnr(truth, W.H(cs.solve(problem, method).x)):.1f} dB")

# This method brings its own wavelets, so its unknown is the image.
image = cs.solve(cs.Problem(F, kspace[mask], noise=0.004), "wavelet-groups").x
print(f"wavelet-groups: {metrics.psnr(truth, image):.1f} dB")
