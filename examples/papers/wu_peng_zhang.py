"""Tables 1 to 4 and Figures 1 and 2 of Wu, Peng and Zhang, with our results beside theirs.

As in the paper, `partial-sparse` is told the true number of non-zeros in each part: these are oracle runs.
"""

import numpy as np
import tables
from tables import beside

import cs_imaging as cs

PAPER = {"entry_step": 0.7, "group_step": 0.9, "stop": "movement", "tol": 1e-4}
BASELINES = ("pgm-gso", "group-spgl1", "group-mcp", "irls")
GROUP_SIZE = 4
SUCCESS = 1e-2

# (measurements, non-zero entries, non-zero groups): the relative error without noise and with 0.001. All succeed.
TABLE_1 = {
    (800, 5, 5): (1.58e-4, 1.69e-3),
    (800, 40, 20): (2.88e-4, 1.59e-3),
    (800, 80, 40): (6.19e-4, 1.65e-3),
    (1000, 5, 5): (1.36e-4, 2.05e-3),
    (1000, 100, 50): (5.74e-4, 1.73e-3),
    (2000, 5, 5): (1.39e-4, 2.25e-3),
    (2000, 50, 20): (1.79e-4, 1.55e-3),
    (2000, 200, 100): (5.77e-4, 1.63e-3),
}
# The relative errors of the paper's method and of the baselines: Table 2 without noise, then Table 3 with 0.01.
TABLES_2_AND_3 = {
    (400, 5, 5): ((3.59e-4, 2.05e-4, 3.18e-4, 3.41e-2, 1.99e-3), (3.69e-2, 2.02e-2, 4.17e-2, 1.99e-2, 6.53e-2)),
    (400, 25, 15): ((8.15e-4, 7.16e-4, 3.50e-4, 4.21e-2, 3.87e-3), (3.72e-2, 2.40e-2, 1.00e-1, 3.03e-2, 4.55e-2)),
    (800, 5, 5): ((3.10e-4, 1.25e-4, 2.87e-4, 3.91e-2, 6.28e-4), (3.27e-2, 1.87e-2, 2.95e-2, 1.95e-2, 6.25e-2)),
    (800, 20, 10): ((3.48e-4, 1.92e-4, 3.91e-4, 4.10e-2, 1.17e-2), (3.66e-2, 2.03e-2, 3.74e-2, 2.43e-2, 4.93e-2)),
    (800, 40, 20): ((5.65e-4, 4.87e-4, 6.03e-4, 2.97e-2, 1.73e-2), (3.43e-2, 1.18e-2, 3.21e-2, 1.19e-2, 6.89e-2)),
    (1000, 5, 5): ((2.54e-4, 1.35e-4, 2.90e-4, 1.53e-2, 4.06e-4), (4.29e-2, 1.84e-2, 3.05e-2, 2.37e-2, 8.72e-2)),
    (1000, 60, 30): ((7.49e-4, 5.91e-4, 7.59e-4, 2.89e-2, 2.61e-2), (3.92e-2, 2.45e-2, 6.09e-2, 2.83e-2, 4.18e-2)),
    (2000, 5, 5): ((3.00e-4, 1.09e-4, 1.58e-4, 1.85e-2, 5.58e-4), (2.75e-2, 1.28e-2, 3.00e-2, 1.44e-2, 9.93e-2)),
    (2000, 50, 20): ((3.69e-4, 1.95e-4, 1.48e-4, 2.20e-2, 7.62e-4), (3.14e-2, 2.06e-2, 3.78e-2, 2.51e-2, 5.13e-2)),
    (2000, 100, 50): ((5.35e-4, 4.67e-4, 3.00e-4, 1.68e-2, 2.79e-3), (3.25e-2, 2.29e-2, 5.29e-2, 2.87e-2, 4.41e-2)),
    (4000, 5, 5): ((2.57e-4, 9.79e-5, 2.01e-4, 8.99e-17, 3.54e-4), (3.45e-2, 1.61e-2, 2.83e-2, 1.64e-2, 1.11e-1)),
    (4000, 60, 30): ((3.17e-4, 1.40e-4, 1.02e-4, 6.65e-3, 3.02e-3), (2.68e-2, 1.84e-2, 3.55e-2, 2.25e-2, 5.54e-2)),
    (4000, 200, 100): ((6.73e-4, 4.12e-4, 2.26e-4, 1.15e-2, 1.29e-2), (2.17e-2, 2.17e-2, 5.08e-2, 2.75e-2, 5.25e-2)),
    (6000, 5, 5): ((2.43e-4, 8.95e-5, 5.10e-5, 1.12e-16, 2.94e-4), (3.96e-2, 2.16e-2, 3.93e-2, 1.95e-2, 1.66e-1)),
    (6000, 80, 40): ((2.41e-4, 1.77e-4, 4.40e-5, 6.03e-3, 2.82e-3), (2.90e-2, 1.97e-2, 3.74e-2, 2.71e-2, 6.65e-2)),
    (6000, 300, 150): ((5.20e-4, 4.35e-4, 1.70e-4, 7.78e-3, 1.21e-2), (2.89e-2, 2.10e-2, 4.77e-2, 2.83e-2, 4.79e-2)),
}
# For each noise level, the PSNR of the paper's method and of the baselines.
TABLE_4 = {
    0: (80.11, 72.97, 61.57, 33.27, 37.74),
    1e-3: (64.55, 60.16, 43.21, 60.71, 37.75),
    1e-2: (39.04, 37.29, 34.68, 38.02, 33.85),
    1e-1: (29.29, 23.50, 24.05, 26.72, 21.18),
}


class Case:
    """Measurements of a vector whose first `loose` entries are sparse, and whose others are sparse in groups."""

    def __init__(self, rng, A, truth, loose, level):
        self.truth = truth
        labels = np.arange(truth.size) // GROUP_SIZE
        y = A(truth) + level * rng.standard_normal(A.out_shape)
        self.problem = cs.Problem(A, y, np.where(np.arange(truth.size) < loose, -1, labels))
        self.counts = {"entry_count": np.count_nonzero(truth[:loose]), "group_count": active_groups(truth[loose:])}
        # The baselines know only groups, so the paper groups the first part too.
        self.grouped = cs.Problem(A, y, labels, noise=level, sparsity=active_groups(truth))

    @classmethod
    def random(cls, rng, A, entries, groups, level):
        """Example 6.1: the two parts have 1.5 and 2 unknowns for each measurement, and Gaussian non-zeros."""
        rows = A.shape[0]
        first, second = np.zeros(3 * rows // 2), np.zeros((2 * rows // GROUP_SIZE, GROUP_SIZE))
        first[rng.choice(len(first), entries, replace=False)] = rng.standard_normal(entries)
        second[rng.choice(len(second), groups, replace=False)] = rng.standard_normal((groups, GROUP_SIZE))
        return cls(rng, A, np.concatenate([first, second.ravel()]), first.size, level)

    def solve(self, method="partial-sparse", **options):
        if method == "oracle":
            return tables.oracle(self.problem, self.truth)
        if method == "partial-sparse":
            return cs.solve(self.problem, method, start=0 * self.truth, **PAPER | self.counts | options).x
        return tables.tuned_solve(self.grouped, method, self.truth)[0].x

    def error(self, x):
        return np.linalg.norm(x - self.truth) / max(1, np.linalg.norm(self.truth))


def active_groups(x):
    return np.count_nonzero(x.reshape(-1, GROUP_SIZE).any(axis=1))


def errors(sizes, levels, methods, trials):
    """For each size, an array of errors by trial, noise level and method. A trial's sizes share their matrices."""
    found = {size: [] for size in sizes}
    for rows in sorted({size[0] for size in sizes}):
        for trial in range(trials):
            rng = np.random.default_rng([rows, trial])
            A = tables.OrthonormalRows(rng, rows, 7 * rows // 2)
            for size in (size for size in sizes if size[0] == rows):
                cases = [Case.random(rng, A, *size[1:], level) for level in levels]
                found[size].append([[case.error(case.solve(method)) for method in methods] for case in cases])
    return {size: np.array(values) for size, values in found.items()}


def table_1(arguments):
    sizes = list(TABLE_1)[:1] if arguments.quick else TABLE_1
    rows = []
    for size, found in errors(sizes, (0, 1e-3), ("partial-sparse", "oracle"), tables.trials(arguments, 100)).items():
        means = [beside(*pair, ".2e") for pair in zip(found[..., 0].mean(axis=0), TABLE_1[size], strict=True)]
        rates = [beside(rate, 1, ".0%") for rate in (found[..., 0] < SUCCESS).mean(axis=0)]
        rows.append([*size, means[0], rates[0], means[1], f"{found[:, 1, 1].mean():.2e}", rates[1]])
    header = ["p", "entries", "groups", "error, σ = 0", "success", "error, σ = 0.001", "oracle's", "success"]
    tables.print_table("Table 1: relative error and success rate", header, rows)


def comparison(arguments, number, level):
    sizes = [size for size in TABLES_2_AND_3 if size[0] <= 1000 or arguments.full][: 1 if arguments.quick else None]
    methods = ["partial-sparse", *BASELINES] + ["oracle"] * (level > 0)
    rows = []
    for size, found in errors(sizes, [level], methods, tables.trials(arguments, 100)).items():
        theirs = [*TABLES_2_AND_3[size][number - 2], None]
        rows.append([*size, *map(beside, found.mean(axis=0)[0], theirs, [".1e"] * len(methods))])
    tables.print_table(f"Table {number}: relative error, σ = {level}", ["p", "entries", "groups", *methods], rows)


def table_4(arguments):
    """The red channel is the sparse part, and the other two are grouped along their columns."""
    picture = tables.stroke_picture(*(12, 10) if arguments.quick else ())
    truth, rng = picture.T.ravel(), np.random.default_rng(0)
    A = tables.OrthonormalRows(rng, truth.size // 3, truth.size)
    methods, rows = ["partial-sparse", *BASELINES, "oracle"], []
    for level in [0.1] if arguments.quick else TABLE_4:
        case = Case(rng, A, truth, truth.size // 3, level)
        found = {method: case.solve(method) for method in methods}
        # The paper takes the peak from the reconstruction, which rewards overshoot. This is the truth's.
        scores = [cs.metrics.psnr(truth, x) for x in found.values()]
        rows.append([level, *map(beside, scores, [*TABLE_4[level], None], [".1f"] * len(methods))])
    note = "The image is a stand-in with {entry_count} entries and {group_count} groups (152 and 172)."
    tables.print_table("Table 4: PSNR of a colour image, in dB", ["σ", *methods], rows, note.format(**case.counts))
    if arguments.output:
        pictures = {name: x.reshape(picture.T.shape).T for name, x in ({"true": truth} | found).items()}
        tables.draw_pictures(arguments.output, "wu-peng-zhang-image", pictures)


def figures(arguments):
    """Figure 1, and two that the paper lacks: the convergence, and the success rate as the signal gets denser."""
    if arguments.output is None:
        return
    rng = np.random.default_rng(0)
    size = (200, 5, 2) if arguments.quick else (2000, 50, 20)
    case, steps = Case.random(rng, tables.OrthonormalRows(rng, size[0], 7 * size[0] // 2), *size[1:], 0), []
    x = case.solve(callback=steps.append)
    sizes = [(200, 2 * groups, groups) for groups in range(4, 25, 10 if arguments.quick else 2)]
    found = errors(sizes, [0], ["partial-sparse"], tables.trials(arguments, 100))
    with tables.figure(arguments.output, "wu-peng-zhang-signals", columns=3) as axes:
        signal, convergence, success = axes.flat
        signal.plot(case.truth, "o", fillstyle="none", label="true")
        signal.plot(x, ".", markersize=3, label="recovered")
        signal.set(xlabel="entry")
        signal.legend(loc="upper right")
        convergence.semilogy([case.error(step.x) for step in steps])
        convergence.set(xlabel="iteration", ylabel="relative error")
        success.plot([6 * size[2] for size in sizes], [np.mean(found[size] < SUCCESS) for size in sizes], "o-")
        success.set(xlabel="non-zeros among 700, from 200 measurements", ylabel="success rate")


if __name__ == "__main__":
    comparisons = {"2": lambda given: comparison(given, 2, 0), "3": lambda given: comparison(given, 3, 0.01)}
    tables.main(__doc__, {"1": table_1} | comparisons | {"4": table_4, "figures": figures})
