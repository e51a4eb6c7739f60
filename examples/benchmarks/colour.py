"""The 512×512 astronaut, file to file, against group lasso at its best weight."""

import tempfile
from pathlib import Path

import numpy as np
from measuring import COMMAND, print_header, print_row, whole_process
from PIL import Image
from skimage import data

import cs_imaging as cs

print_header(__doc__, "sampling", "`auto` (dB)", "seconds", "peak MB", "`group-lasso`, oracle-tuned (dB)")
with tempfile.TemporaryDirectory() as folder:
    source, measured, result = (Path(folder, name) for name in ("truth.png", "m.npz", "x.npy"))
    Image.fromarray(data.astronaut()).save(source)
    for sampling, ratio in ("fourier", 0.25), ("pixels", 0.3):
        whole_process(*COMMAND, "simulate", source, "--sampling", sampling, "--ratio", ratio, "-o", measured)
        seconds, memory = whole_process(*COMMAND, "reconstruct", measured, "-o", result)
        psnr = cs.metrics.psnr(data.astronaut() / 255, np.load(result))
        (lasso,) = cs.compare(measured, ["group-lasso"], truth=source, tune=True)
        print_row(f"{ratio:.0%} {sampling}", f"{psnr:.1f}", f"{seconds:.1f}", f"{memory:.0f}", f"{lasso.psnr:.1f}")
