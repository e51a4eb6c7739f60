"""Example 1, Tables 2 to 6 and Figures 1 to 5 of Sun et al. (2020), with our results beside theirs."""

import warnings

import numpy as np
import tables
from tables import beside

import cs_imaging as cs
from cs_imaging import operators
from cs_imaging.methods.lookup import find_solver
from cs_imaging.solvers.loop import run

BASELINES = ("l1-admm", "ssnal", "p-shrinkage", "gmc", "l1-l2", "half-threshold", "aiht")
BASES = ("l1", "l1-l2", "l2")
METHODS = (*BASELINES, *(f"s-difference ({base})" for base in BASES))
MATRICES = ("Gaussian", "partial DCT")

# Relative errors, a row for each multiple of 256×1024 with 48 non-zeros, in the order of METHODS.
# Table 2 is in units of 1e-5; its fourth row has a misprint for s-difference (l1), which is left out.
TABLE_2 = """
12.1 1.61 1.88 1.67 2.39 2.36 1.44 1.55 1.55 1.56
9.84 1.62 1.61 1.53 2.60 2.08 1.32 1.32 1.28 1.29
10.1 1.66 1.64 1.46 2.48 2.13 1.35 1.37 1.32 1.33
12.1 1.56 1.56 1.43 2.53 2.09 1.28 nan 1.25 1.26
13.0 1.64 1.61 1.51 2.53 2.11 1.29 1.32 1.29 1.30
11.6 1.58 1.57 1.45 2.47 2.11 1.29 1.28 1.26 1.26
10.7 1.54 1.54 1.44 2.53 2.10 1.27 1.27 1.23 1.23
14.6 1.57 1.56 1.44 2.54 2.07 1.29 1.28 1.25 1.26"""
# In units of 1e-6.
TABLE_3 = """
67.7 5.79 5.12 4.69 25.2 7.68 4.21 3.13 2.97 3.11
91.4 5.77 5.47 4.68 23.0 7.94 4.51 3.44 3.20 3.31
78.3 5.85 5.27 4.55 24.2 7.86 4.34 3.25 3.08 3.17
109 5.57 5.05 4.88 21.9 7.70 4.16 3.07 2.94 3.01
120 5.75 5.18 4.62 24.0 7.87 4.27 3.28 3.02 3.09
109 5.79 5.35 5.08 24.2 6.90 4.41 3.27 3.12 3.18
144 5.63 5.12 4.61 22.2 7.84 4.21 3.18 2.97 3.03
86.0 5.64 5.13 4.64 22.9 7.65 4.22 3.19 2.97 3.02"""
# Tables 4 and 5 are in units of 1e-2.
TABLE_4 = """
12.4 12.2 12.2 10.4 10.5 7.38 21.2 6.19 5.86 5.89
12.3 12.2 12.1 10.5 10.8 9.21 21.5 6.19 5.96 5.98
12.4 12.2 12.2 10.9 11.2 10.2 22.0 6.30 6.15 6.12
12.3 12.1 12.0 10.5 11.0 11.0 21.8 6.19 5.90 5.99"""
TABLE_5 = """
7.36 7.35 7.35 6.84 6.27 4.30 17.8 4.01 3.11 3.12
7.94 7.93 8.03 7.53 7.14 5.27 18.6 3.95 3.25 3.27
7.43 7.29 7.13 7.04 6.76 6.08 17.3 4.30 3.03 3.06
7.48 7.37 7.36 7.16 6.89 6.61 17.6 4.29 3.00 2.98"""
# For each matrix and noise level: the error of l1-admm, then the error and iterations of dca-admm, pdca and fbs.
TABLE_6 = {
    ("Gaussian", 0): (1.1e-4, (2.3e-5, 178), (3.7e-5, 530), (1.4e-5, 126)),
    ("partial DCT", 0): (1.4e-4, (2.5e-5, 170), (4.1e-5, 460), (3.1e-6, 65)),
    ("Gaussian", 0.01): (0.12, (0.072, 302), (0.12, 5120), (0.062, 195)),
    ("partial DCT", 0.01): (0.075, (0.044, 511), (0.10, 3559), (0.043, 108)),
}
ALGORITHMS = ("dca-admm", "pdca", "fbs")


class Case:
    """A random problem, with the paper's start: ℓ1 by ADMM, stopped after as many iterations as there are unknowns."""

    def __init__(self, matrix, rows, columns, count, noise, trial):
        rng = np.random.default_rng([rows, count, trial])
        self.truth, self.count, self.noise = np.zeros(columns), count, noise
        self.truth[rng.choice(columns, count, replace=False)] = rng.standard_normal(count)
        if matrix == "Gaussian":
            gaussian = rng.standard_normal((rows, columns))
            A = operators.Matrix(gaussian / np.linalg.norm(gaussian, 2))  # Only this scale gives the paper's errors.
        else:
            A = operators.PartialCosine(rng.permutation(columns) < rows)
        self.problem = cs.Problem(A, A(self.truth) + noise * rng.standard_normal(rows))
        self.small_weight, self.large_weight = (1e-3, 1.0) if noise else (1e-6, 0.1)
        admm = {"weight": self.small_weight, "coupling": 10 * self.small_weight, "max_iter": columns, "tol": 1e-5}
        self.start = cs.solve(self.problem, "l1-admm", start=np.zeros(columns), **admm).x

    def solve(self, method, weight=None, callback=None, **options):
        name, _, base = method.rstrip(")").partition(" (")
        if name == "s-difference":
            options = {"base": base, "sparsity": self.count, "momentum": False} | options
            options["weight"] = weight or self.large_weight
        else:
            options |= {"sparsity": self.count} if name == "aiht" else {"weight": weight or self.small_weight}
        solver = find_solver(name, max_iter=5 * self.truth.size, tol=1e-5, **options)
        return run(self.problem.starting_from(self.start), solver, callback)

    def error(self, x):
        return np.linalg.norm(x - self.truth) / np.linalg.norm(self.truth)


def cases(arguments, matrix, noise, multiple=1):
    size = (32, 128, 4) if arguments.quick else (256 * multiple, 1024 * multiple, 48 * multiple)
    return [Case(matrix, *size, noise, trial) for trial in range(tables.trials(arguments, 30))]


def error_table(arguments, number, matrix, noise, published, unit):
    published = np.array([line.split() for line in published.split("\n")[1:]], float) * unit
    columns = []
    for multiple, theirs in enumerate(published[: None if arguments.full else 1 if arguments.quick else 2], 1):
        own = cases(arguments, matrix, noise, multiple)
        errors = np.array([[case.error(case.solve(method).x) for case in own] for method in METHODS])
        oracle = np.mean([case.error(tables.oracle(case.problem, case.truth)) for case in own])
        cells = [
            f"{beside(ours.mean(), None if np.isnan(their) else their, '.2e')} ± {ours.std():.0e}"
            for ours, their in zip(errors, theirs, strict=True)
        ]
        columns.append(["×".join(map(str, own[0].problem.A.shape)), *cells, f"{oracle:.1e}"])
    header, *rows = zip(["method", *METHODS, "oracle"], *columns, strict=True)
    note = "± is the spread over the trials. aiht and s-difference are told the true sparsity: an oracle."
    tables.print_table(f"Table {number}: relative error, {matrix} matrix, noise {noise}", header, rows, note)


def table_6(arguments):
    rows = []
    for (matrix, noise), (lasso, *published) in TABLE_6.items():
        own = cases(arguments, matrix, noise)
        start = beside(np.mean([case.error(case.start) for case in own]), lasso, ".1e")
        # Our ℓ1 start nearly meets the stopping rule already, so iterations are also counted from one that does not.
        for label in start, "a tenth of the way back to Aᵀy":
            cells = []
            for algorithm, (error, iterations) in zip(ALGORITHMS, published, strict=True):
                results = [case.solve("s-difference (l1)", algorithm=algorithm) for case in own]
                ours = np.mean([(case.error(r.x), r.n_iter) for case, r in zip(own, results, strict=True)], axis=0)
                cells.append(f"{beside(ours[0], error, '.1e')}; {beside(ours[1], iterations, '.0f')}")
            rows.append([matrix, noise, label, *cells])
            for case in own:
                case.start = 0.9 * case.start + 0.1 * case.problem.back_projection
    tables.print_table("Table 6: relative error; iterations", ["matrix", "noise", "start", *ALGORITHMS], rows)


def regularisers(s):
    """Each of the paper's functions along the last axis, and then its s-difference."""

    def norm(x, order):
        return np.linalg.norm(x, order, axis=-1)

    def largest(x):
        return np.sort(np.abs(x))[..., -s:]

    plain = {
        "ℓ1": lambda x: norm(x, 1),
        "ℓ2": lambda x: norm(x, 2),
        "ℓ1 − ℓ2": lambda x: norm(x, 1) - norm(x, 2),
        "ℓ1/ℓ2": lambda x: norm(x, 1) / np.maximum(norm(x, 2), 1e-12),
        "MCP": lambda x: (np.minimum(np.abs(x), 15) * (1 - np.minimum(np.abs(x), 15) / 30)).sum(-1),
    }
    differences = {f"s-difference of {name}": lambda x, R=R: R(x) - R(largest(x)) for name, R in plain.items()}
    return {name: R for name, R in plain.items() if name != "ℓ2"} | {"ℓ½": lambda x: norm(x, 0.5) ** 0.5} | differences


def example(arguments):
    """Figures 1 and 2. Of the solutions of the 5×6 system in Example 1, that at t = 0 is the sparsest."""
    t = np.linspace(-5, 15, 2001)
    solutions = np.stack([t, t, t, 15 - 3 * t, 20 - 4 * t, 4 * t - 40], -1)
    curves = {name: R(solutions) for name, R in regularisers(3).items()}
    rows = [
        [name, beside(t[own.argmin()], 0 if "s-" in name or "/" in name else 5, ".1f")] for name, own in curves.items()
    ]
    tables.print_table("Example 1: the minimiser", ["function", "t"], rows)
    if arguments.output is None:
        return
    with tables.figure(arguments.output, "sun-example", 2, 5, panel=(2.4, 2)) as axes:
        for axis, (name, own) in zip(axes.flat, curves.items(), strict=True):
            axis.plot(t, own)
            axis.set(title=name, xlabel="t")
    plane = np.stack(np.meshgrid(*2 * [np.linspace(-2, 2, 101)]), -1)
    with tables.figure(arguments.output, "sun-level-sets", 2, 5, panel=(2.4, 2.4)) as axes:
        for axis, (name, R) in zip(axes.flat, regularisers(1).items(), strict=True):
            axis.contour(plane[..., 0], plane[..., 1], R(plane))
            axis.set(title=name)


def success(arguments):
    """Figure 3. As in the paper, a method succeeds if any weight does: oracle tuning, here on a coarser grid."""
    counts = (2,) if arguments.quick else (1, *range(2, 41, 2)) if arguments.full else range(12, 33, 4)
    weights = np.geomspace(1e-6, 10, 30 if arguments.full else 2 if arguments.quick else 10)[::-1]
    rates = np.zeros((len(MATRICES), len(METHODS), len(counts)))
    for (index, matrix), (column, count) in ((m, c) for m in enumerate(MATRICES) for c in enumerate(counts)):
        trials = tables.trials(arguments, 100)
        for case in (Case(matrix, 64, 256, count, 0, trial) for trial in range(trials)):
            for row, method in enumerate(METHODS):
                errors = (
                    case.error(case.solve(method, weight).x) for weight in weights[: 1 if method == "aiht" else None]
                )
                rates[index, row, column] += any(error <= 1e-3 for error in errors) / trials
    for matrix, own in zip(MATRICES, rates, strict=True):
        rows = [
            [method, *(f"{rate:.0%}" for rate in row), f"{row.mean():.0%}"]
            for method, row in zip(METHODS, own, strict=True)
        ]
        tables.print_table(f"Figure 3: successes by sparsity, {matrix}, 64×256", ["method", *counts, "mean"], rows)
    if arguments.output:
        with tables.figure(arguments.output, "sun-success", columns=2, panel=(5, 4)) as axes:
            for axis, matrix, own in zip(axes.flat, MATRICES, rates, strict=True):
                axis.plot(counts, own.T, ".-", label=METHODS)
                axis.set(title=matrix, xlabel="non-zeros", ylabel="share recovered")
            axis.legend(fontsize=7)


def figures(arguments):
    """Figure 4, the three algorithms' convergence, and Figure 5, what a wrong s does."""
    if arguments.output is None:
        return
    with tables.figure(arguments.output, "sun-convergence", columns=3) as axes:
        for axis, matrix in zip(axes.flat[1:], MATRICES, strict=True):
            case = Case(matrix, *(32, 128, 4) if arguments.quick else (256, 1024, 48), 0, 0)
            counts = np.unique(np.geomspace(1, case.truth.size - 24, 3 if arguments.quick else 20).astype(int))
            for algorithm in ("fbs", "dca-admm"):
                results = (case.solve("s-difference (l1-l2)", algorithm=algorithm, sparsity=s) for s in counts)
                axis.loglog(counts, [case.error(result.x) for result in results], ".-", label=algorithm)
            axis.set(title=matrix, xlabel="s", ylabel="relative error")
            axis.legend()
        case.start = case.problem.back_projection + 0.99 * (case.start - case.problem.back_projection)
        for algorithm in ALGORITHMS:
            steps = []
            case.solve("s-difference (l1)", callback=steps.append, algorithm=algorithm)
            axes[0, 0].semilogy([case.error(step.x) for step in steps], label=algorithm)
        axes[0, 0].set(title=f"{matrix}, from near the ℓ1 start", xlabel="iteration", ylabel="relative error")
        axes[0, 0].legend()


if __name__ == "__main__":
    warnings.simplefilter("ignore", cs.ResultWarning)  # the start is meant to stop at its limit
    experiments = {
        "2": lambda arguments: error_table(arguments, 2, "Gaussian", 0, TABLE_2, 1e-5),
        "3": lambda arguments: error_table(arguments, 3, "partial DCT", 0, TABLE_3, 1e-6),
        "4": lambda arguments: error_table(arguments, 4, "Gaussian", 0.01, TABLE_4, 1e-2),
        "5": lambda arguments: error_table(arguments, 5, "partial DCT", 0.01, TABLE_5, 1e-2),
    }
    tables.main(__doc__, experiments | {"6": table_6, "example": example, "success": success, "figures": figures})
