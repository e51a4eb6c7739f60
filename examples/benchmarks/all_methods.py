"""Every method, with no options, on the multi-coil scans at fourfold random undersampling."""

import measuring
import numpy as np
import scoring
from measuring import print_header, print_row, timed

import cs_imaging as cs

SCANS = ("brain_flash_16coil", "brain_mprage_4coil", "brain_t1_7coil")
PATTERN = "points4"


def outcome(kspace, method):
    """The PSNR, the time and the status."""
    samples = scoring.undersample(kspace, PATTERN)
    result, seconds = timed(cs.reconstruct, samples, method, axes="contrast,coil,y,x", threads=1)
    return scoring.score(result.image, kspace)[0], seconds, result.status


def main():
    parser = measuring.parser(__doc__)
    parser.add_argument("--methods", nargs="+", choices=cs.solvers.METHODS, default=list(cs.solvers.METHODS))
    parser.add_argument("--scans", nargs="+", default=SCANS)
    arguments = parser.parse_args()
    scans = [np.load(arguments.data / "mri" / f"{name}.npy") for name in arguments.scans]
    floors = [
        scoring.score(np.linalg.norm(scoring.to_image(scoring.undersample(k, PATTERN)), axis=1), k) for k in scans
    ]
    outcome(scans[0], "zero-filled")  # so that no method is charged for loading the libraries

    print_header("PSNR above zero filling in dB (seconds on one thread)", "method", *arguments.scans)
    for method in arguments.methods:
        cells = []
        for kspace, (floor, _) in zip(scans, floors, strict=True):
            psnr, seconds, status = outcome(kspace, method)
            unfinished = "" if status in ("converged", "completed") else f", {status}"
            cells.append(f"{psnr - floor:+.1f} ({seconds:.1f}{unfinished})")
        print_row(f"`{method}`", *cells)


if __name__ == "__main__":
    main()
