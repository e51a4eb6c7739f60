"""Every method over operators, transforms, noise and ratios. No run may end 1 dB below zero filling in silence."""

import argparse
import itertools
import warnings
from dataclasses import replace

import numpy as np
from measuring import print_header, print_row
from skimage import color, data, transform

import cs_imaging as cs
from cs_imaging.imaging.simulation import simulate
from cs_imaging.solvers import METHODS

SAMPLINGS = ("fourier", "pixels", "hadamard", "gaussian", "convolution")
TRANSFORMS = ("wavelet", "none", "undecimated", "patches")
RATIOS, NOISES = (0.15, 0.3, 0.6, 1.0), (0.0, 0.01, 0.03, 0.1)


def picture(side):
    return transform.resize(color.rgb2gray(data.astronaut()[:256, 100:356]), (side, side)).astype(np.float32)


def outcome(truth, method, sampling, ratio, noise, stated):
    """Its PSNR, that of zero filling, and whether it warned."""
    measured = simulate(truth, sampling, ratio, noise=noise)
    measured = measured if stated else replace(measured, noise=None)
    with warnings.catch_warnings(action="ignore"):
        result, plain = (cs.reconstruct(measured, each) for each in (method, "zero-filled"))
    return cs.metrics.psnr(truth, result.image), cs.metrics.psnr(truth, plain.image), bool(result.warnings)


def drawn_cases(count, seed=0):
    """Each method in turn, on a case that is drawn at random."""
    rng, methods = (
        np.random.default_rng(seed),
        [name for name in METHODS if name not in ("grappa", "locally-low-rank", "zero-filled")],
    )
    for name in itertools.islice(itertools.cycle(methods), count):
        solver = cs.solvers.solver_class(name)
        place = "" if solver.on_images else "@" + TRANSFORMS[rng.integers(4 if solver.takes_frames else 2)]
        yield name + place, *(options[rng.integers(len(options))] for options in (SAMPLINGS, RATIOS, NOISES, (0, 1)))


def against_zero_filling(truth, count):
    tally = np.zeros((2, 2), int)
    print_header("Silent failures", "method", "sampling", "ratio", "noise", "stated", "dB", "zero filling")
    for case in drawn_cases(count):
        ours, plain, warned = outcome(truth, *case)
        failed = bool(plain < 40 and ours < plain - 1)
        tally[int(failed), int(warned)] += 1
        if failed and not warned:
            print_row(*case, f"{ours:.1f}", f"{plain:.1f}")
    print_header(f"{count} runs", "", "no warning", "a warning")
    print_row("not 1 dB below zero filling", *tally[0])
    print_row("1 dB below it", *tally[1])


def monotony(truth):
    print_header("The most that `auto` loses by", "sampling", "noise", "more data (dB)", "less noise (dB)")
    for sampling, stated in itertools.product(SAMPLINGS, (True, False)):
        scores = np.array([[outcome(truth, "auto", sampling, r, n, stated)[0] for n in NOISES] for r in RATIOS])
        losses = max(-np.diff(scores, axis=0).min(), 0), max(np.diff(scores, axis=1).max(), 0)
        print_row(sampling, "stated" if stated else "unstated", *(f"{loss:.2f}" for loss in losses))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--side", type=int, default=48)
    arguments = parser.parse_args()
    monotony(picture(arguments.side))
    against_zero_filling(picture(arguments.side), arguments.runs)
