"""What the papers' scripts share: their arguments, their tables and figures, the stand-in images and the oracle."""

import argparse
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy import linalg

import cs_imaging as cs
from cs_imaging import operators
from cs_imaging.solvers.least_squares import least_squares


def main(description, experiments):
    """Run the experiments that the command line asks for. Each is a function of the parsed arguments."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--tables", nargs="+", choices=list(experiments), help="what to run (default: all)")
    parser.add_argument("--trials", type=int, help="random problems for each cell (default: the paper's number)")
    parser.add_argument("--quick", action="store_true", help="small sizes and one trial: a few seconds in all")
    parser.add_argument("--full", action="store_true", help="include the largest cases, which take many minutes")
    parser.add_argument("-o", "--output", type=Path, metavar="FOLDER", help="draw the figures into this folder")
    arguments = parser.parse_args()
    if arguments.trials is not None and arguments.trials < 1:
        parser.error("--trials must be at least 1")
    for name in arguments.tables or experiments:
        experiments[name](arguments)


def trials(arguments, published):
    """The number of trials to run, where the paper ran `published`."""
    return arguments.trials or (1 if arguments.quick else published)


def beside(ours, published, style=".3g"):
    """A cell that holds our figure and, in brackets, the paper's, if it has one.

    >>> beside(2.213e-5, 2.18e-5, ".2e")
    '2.21e-05 (2.18e-05)'
    """
    return f"{ours:{style}}" + ("" if published is None else f" ({published:{style}})")


def print_table(title, header, rows, note=None):
    """Print a Markdown table whose columns line up in a terminal too."""
    cells = [[str(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n### {title}\n")
    for row in cells:
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |")
    print(f"\n{note + ' ' if note else ''}Published figures are in brackets.", flush=True)


@contextmanager
def figure(folder, name, rows=1, columns=1, panel=(4.0, 3.2)):
    """Give a 2-D array of axes to draw on, then save them as `folder/name.png`."""
    from matplotlib.figure import Figure

    canvas = Figure(figsize=(panel[0] * columns, panel[1] * rows), layout="constrained")
    yield canvas.subplots(rows, columns, squeeze=False)
    folder.mkdir(parents=True, exist_ok=True)
    canvas.savefig(folder / f"{name}.png", dpi=110)


def draw_pictures(folder, name, pictures):
    """Save colour pictures, given by title, side by side."""
    with figure(folder, name, columns=len(pictures), panel=(2.0, 2.3)) as axes:
        for axis, (title, picture) in zip(axes.flat, pictures.items(), strict=True):
            axis.imshow(np.clip(picture.real, 0, 1), interpolation="nearest")
            axis.set_title(title, fontsize=9)
            axis.set_axis_off()


def timed_solve(problem, method, **options):
    """The result and the processor time that it took, which other work on the machine disturbs less than the clock."""
    began = time.process_time()
    result = cs.solve(problem, method, **options)
    return result, time.process_time() - began


def tuned_solve(problem, method, truth):
    """A baseline at its best: its weight, if it has one, is moved in steps of 3 for as long as the true error falls.

    Returns the best result, and the processor time of the run with the default weight.
    """
    best, seconds = timed_solve(problem.replace(), method)  # a fresh problem, so that no estimate comes free
    for factor in (1 / 3, 3) if best.solver.tunable == "weight" else ():
        first = best
        while np.linalg.norm(best.x - truth) > 1e-5 * np.linalg.norm(truth):
            rival = cs.solve(problem, method, weight=factor * best.solver.weight)
            if np.linalg.norm(rival.x - truth) >= 0.99 * np.linalg.norm(best.x - truth):
                break
            best = rival
        if best is not first:
            break
    return best, seconds


class OrthonormalRows(operators.Operator):
    """A Gaussian matrix with its rows made orthonormal, as L⁻¹G with LLᵀ = GGᵀ: a third of the work of a QR."""

    is_coisometry = True

    def __init__(self, rng, rows, columns):
        self.in_shape, self.out_shape = (columns,), (rows,)
        self.gaussian = rng.standard_normal((rows, columns))
        self.factor = linalg.cholesky((self.gaussian @ self.gaussian.T).T, lower=True, overwrite_a=True)

    def forward(self, x):
        return linalg.solve_triangular(self.factor, self.gaussian @ x, lower=True, check_finite=False)

    def adjoint(self, y):
        return linalg.solve_triangular(self.factor, y, "T", lower=True, check_finite=False) @ self.gaussian


def oracle(problem, truth):
    """Least squares on the non-zero entries of `truth`: what a method would get if it were told the support."""
    return least_squares(problem, np.asarray(truth) != 0, tol=1e-13, max_iter=2000)


def stroke_picture(side=48, active=152):
    """A stand-in for the papers' first image: a coloured spiral of `active` pixels on black, side×side×3, up to 1."""
    angle = np.linspace(0, 4 * np.pi, 20 * side)
    curve = (0.08 + 0.3 * angle / angle[-1]) * side * np.exp(1j * angle) + (1 + 1j) * side / 2
    rows, columns = np.indices((side, side))
    distances = np.abs((rows + 1j * columns).reshape(-1, 1) - curve)
    chosen = np.argsort(distances.min(axis=1), kind="stable")[:active]
    hue = angle[distances[chosen].argmin(axis=1), None] * 0.7 + 2 * np.pi * np.arange(3) / 3
    picture = np.zeros((side * side, 3))
    picture[chosen] = 0.65 + 0.35 * np.cos(hue)
    return picture.reshape(side, side, 3) / picture.max()


def photograph(side):
    """scikit-image's astronaut (NASA, public domain), side×side×3, from 0 to 1."""
    from skimage import data, transform

    return transform.resize(data.astronaut(), (side, side), anti_aliasing=True)
