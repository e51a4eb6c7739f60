"""BART and SigPy as their users run them. As a script: SigPy on a file, `python peers.py INPUT.npy OUTPUT.npy`."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
# SigPy's best weight on the 7-coil brain at fourfold undersampling, for k-space that peaks at 1.
SIGPY_WEIGHT = 2**-13


def bart(folder, *commands, threads=CORES):
    for command in commands:
        environment = os.environ | {"OMP_NUM_THREADS": str(threads), "OPENBLAS_NUM_THREADS": "1"}
        subprocess.run(["bart", *command.split()], cwd=folder, env=environment, check=True, capture_output=True)


def bart_slices(folder, count, virtual_coils=None):
    """From the files k0, k1, … to x0, x1, …, with a slice on each core."""

    def one(index):
        kspace, compress = f"k{index}", []
        if virtual_coils:
            kspace, compress = f"c{index}", [f"cc -p {virtual_coils} k{index} c{index}"]
        solve = f"ecalib -m1 {kspace} m{index}", f"pics -S -i 30 -R W:3:0:0.004 {kspace} m{index} x{index}"
        bart(folder, *compress, *solve, threads=1)

    with ThreadPoolExecutor(CORES) as pool:
        list(pool.map(one, range(count)))


def bart_image(samples, setting):
    """From (contrast, coil, y, x), with a setting as `scoring.best_bart` gives it: maps, flags and any last step."""
    import scoring

    maps, flags, *last_step = setting.split(", ")
    with tempfile.TemporaryDirectory() as folder:
        scoring.write_cfl(f"{folder}/k", samples / np.abs(samples).max())
        if maps == "ones maps":
            scoring.write_cfl(f"{folder}/m", np.ones_like(samples[:1]))
        else:
            bart(folder, f"ecalib -m1 {'-c0' * (maps == 'uncropped maps')} k m")
        bart(folder, f"pics -S {flags} k m x")
        image, maps = (np.nan_to_num(scoring.read_cfl_image(f"{folder}/{name}")) for name in "xm")
    return scoring.with_samples_back(image, maps, samples) if last_step else image


def write_cfl(stem, array):
    """An array that is in BART's order of axes already."""
    Path(f"{stem}.hdr").write_text("# Dimensions\n" + " ".join(map(str, array.shape)) + "\n")
    array.astype(np.complex64).ravel(order="F").tofile(f"{stem}.cfl")


def sigpy_maps(kspace):
    from sigpy.mri.app import EspiritCalib

    return EspiritCalib(kspace, show_pbar=False).run() if len(kspace) > 1 else np.ones_like(kspace)


def sigpy_image(kspace, maps=None, weight=SIGPY_WEIGHT):
    """From (coil, y, x), with SigPy's own number of iterations."""
    from sigpy.mri.app import L1WaveletRecon

    kspace = kspace / np.abs(kspace).max()
    return L1WaveletRecon(kspace, sigpy_maps(kspace) if maps is None else maps, weight, show_pbar=False).run()


if __name__ == "__main__":
    slices = np.load(sys.argv[1])
    if len(slices) == 1:
        np.save(sys.argv[2], [sigpy_image(slices[0])])
    else:
        with ProcessPoolExecutor(CORES) as processes:
            np.save(sys.argv[2], list(processes.map(sigpy_image, slices)))
