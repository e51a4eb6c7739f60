"""How many groups of three can be recovered from 300 noiseless Gaussian measurements of 1200 unknowns."""

import argparse
import logging
from pathlib import Path

import numpy as np
import signals
from matplotlib.figure import Figure
from measuring import print_header, print_row

import cs_imaging as cs

METHODS = {"group-l0": {}, "group-spgl1": {"radius": 0, "tol": 1e-6, "max_iter": 1500}, "group-omp": {"radius": 1e-6}}
ACTIVE = range(25, 80, 5)


def recovered(method, active, seed):
    problem, truth = signals.gaussian_case(300, 1200, active, 0, seed)
    return cs.metrics.nrmse(truth, cs.solve(problem, method, **METHODS[method]).x) < 1e-2


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--trials", type=int, default=20)
parser.add_argument("--picture", type=Path, default="phase-transition.png")
arguments = parser.parse_args()
logging.getLogger("cs_imaging").setLevel(logging.ERROR)  # failing is what is being counted

figure = Figure((6, 3.4), layout="constrained")
axes = figure.subplots()
print_header("The share recovered to within 1%, by active groups", "method", *ACTIVE)
for method in METHODS:
    rates = [np.mean([recovered(method, active, seed) for seed in range(arguments.trials)]) for active in ACTIVE]
    print_row(f"`{method}`", *(f"{rate:.0%}" for rate in rates))
    axes.plot(ACTIVE, rates, "o-", label=method)
axes.set(xlabel="active groups of 3, from 300 measurements", ylabel="share recovered")
axes.legend()
figure.savefig(arguments.picture, dpi=100)
