"""The time and memory of a simulated 3-D scan of 128×256×256 with 16 coils: 1 GB, at fourfold undersampling."""

import tempfile
from pathlib import Path

import numpy as np
from measuring import COMMAND, print_header, print_row, whole_process
from scipy import fft

import cs_imaging as cs

GRID, COILS = (128, 256, 256), 16

z, y, x = np.ix_(*(np.linspace(-1, 1, n, dtype=np.float32) for n in GRID))
body = (x**2 + y**2 + z**2 < 0.8) * (1 + (np.sin(9 * x) * np.sin(7 * y + 5 * z) > 0.3)).astype(np.float32)
mask, energy = cs.sampling.mask("variable-density", GRID[:2], 4)[..., None], 0
with tempfile.TemporaryDirectory() as folder:
    scan, result = Path(folder, "k.npy"), Path(folder, "x.npy")
    kspace = np.lib.format.open_memmap(scan, "w+", np.complex64, (COILS, *GRID))
    for coil, turn in enumerate(np.exp(2j * np.pi * np.arange(COILS, dtype=np.float32) / COILS)):
        image = body * np.exp((1.5 + 1j) * (turn.real * y + turn.imag * z)) * np.exp((-1) ** coil * x / 2)
        kspace[coil], energy = (
            mask * fft.fftshift(fft.fftn(fft.ifftshift(image), norm="ortho")),
            energy + abs(image) ** 2,
        )
    kspace.flush()
    seconds, memory = whole_process(*COMMAND, "reconstruct", scan, "--axes", "coil,z,y,x", "-o", result)
    print_header(__doc__, "seconds", "peak MB", "PSNR")
    print_row(f"{seconds:.0f}", f"{memory:.0f}", f"{cs.metrics.psnr(np.sqrt(energy), np.abs(np.load(result))):.1f}")
