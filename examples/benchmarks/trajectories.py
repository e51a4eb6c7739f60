"""A real spiral with every third interleaf, and 32 spokes through a real scan, against `bart pics -t`."""

import tempfile
from pathlib import Path

import measuring
import numpy as np
import peers
import scipy.io
import scoring
from measuring import COMMAND, print_header, print_row, timed, whole_process

from cs_imaging.operators import NonuniformFourier


def spiral(data, grid=(260, 360)):
    """Samples (coil, interleaf, point), their places, and the full scan, gridded with the file's own weights."""
    file = scipy.io.loadmat(data / "files" / "spiral_8coil.mat")
    samples, points = file["data"].T, np.stack([file["k"].real.T, file["k"].imag.T], -1)
    images = [NonuniformFourier(points, grid).adjoint(coil * file["w"].T) for coil in samples]
    return samples[:, ::3], points[::3], scoring.to_kspace(np.array([images]))


def radial(data, count=32):
    full, angles = np.load(data / "mri" / "brain_t1_7coil.npy"), np.pi * np.arange(count) / count
    points = np.stack([np.cos(angles), np.sin(angles)], -1)[:, None] * (np.arange(512)[:, None] - 255.5) / 512
    return (
        np.stack([NonuniformFourier(points, full.shape[2:])(coil) for coil in scoring.to_image(full[0])]),
        points,
        full,
    )


def with_samples_back(image, maps, samples, points):
    """Our last step on a trajectory: each coil's image, plus the gridded residual of its samples."""
    A, views = NonuniformFourier(points, image.shape[1:]), image * maps
    weights, predicted = A.density_weights(), np.stack([A(view) for view in views])
    factor = np.vdot(predicted, weights * samples) / (np.vdot(predicted, weights * predicted) or 1)
    gridded = np.stack([A.adjoint(weights * residual) for residual in samples - factor * predicted])
    return np.linalg.norm(factor * views + gridded, axis=0)


def best_bart(folder, samples, points, full):
    """The PSNR and seconds of the best maps, density weights or none, regularisation weight and last step."""
    rows, columns = full.shape[2:]
    peers.write_cfl(folder / "w", np.sqrt(NonuniformFourier(points, (rows, columns)).density_weights()).T[None])
    calibrations = {
        "espirit": [f"nufft -i -d {rows}:{columns}:1 -t t k g", "fft -u 3 g gk", "ecalib -m1 -c0 gk espirit"],
        "nlinv": ["nlinv -i 10 -t t k g s", f"resize -c 0 {rows} 1 {columns} s r", "normalize 8 r nlinv"],
    }
    seconds, tried = {name: timed(peers.bart, folder, *steps)[1] for name, steps in calibrations.items()}, {}

    def psnr(maps, weights, power):
        if (maps, weights, power) not in tried:
            spent = timed(peers.bart, folder, f"pics -S -e -i 100 -R W:3:0:{2.0**power} {weights} -t t k {maps} x")[1]
            image, used = (np.nan_to_num(scoring.read_cfl_image(folder / name)) for name in ("x", maps))
            score = max(scoring.score(x, full)[0] for x in (image, with_samples_back(image, used, samples, points)))
            tried[maps, weights, power] = score, seconds[maps], spent
        return tried[maps, weights, power][0]

    power = -10
    setting = max(((maps, weights) for maps in calibrations for weights in ("", "-p w")), key=lambda s: psnr(*s, power))
    for direction in (1, -1):
        while psnr(*setting, power + direction) > psnr(*setting, power) + 0.01:
            power += direction
    return max(tried.values())


def main():
    data = measuring.parser(__doc__).parse_args().data
    print_header(__doc__, "scan", "`auto` (dB)", "seconds", "BART (dB)", "seconds for maps + `pics`")
    for name, (samples, points, full) in {"spiral": spiral(data), "radial": radial(data)}.items():
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            peers.write_cfl(folder / "k", (samples / np.abs(samples).max()).T[None])
            peers.write_cfl(folder / "t", np.dstack([points * full.shape[2:], 0 * points[..., 0]]).T)
            given = "--trajectory", folder / "t", "--matrix", "x".join(map(str, full.shape[2:]))
            seconds, _ = whole_process(*COMMAND, "reconstruct", folder / "k", *given, "-o", folder / "x.npy")
            psnr = scoring.score(np.load(folder / "x.npy"), full)[0]
            theirs, calibrating, solving = best_bart(folder, samples, points, full)
        print_row(name, f"{psnr:.1f}", f"{seconds:.1f}", f"{theirs:.1f}", f"{calibrating:.1f} + {solving:.1f}")


if __name__ == "__main__":
    main()
