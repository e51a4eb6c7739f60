"""Tables 1 to 5 and Figures 2 to 6 of Li, Bian and Toh (2022), with our results beside theirs."""

import numpy as np
import radial_phantom
import tables
from tables import beside

import cs_imaging as cs

# Our loss is half the paper's, so its weights and tolerances are halved here.
SIGNAL = {"entry_weight": 0.5, "schedule": "linear", "first_cap": 4, "release": False, "stop": "absolute", "tol": 5e-16}
SEARCH = {"first_trial": 1 / 4, "decrease": 1 / 4, "memory": 1}
IMAGE = SIGNAL | SEARCH | {"first_cap": 1, "order": 1, "tol": 5e-8}
ALGORITHMS = {
    "1": ("dc-line-search", SIGNAL | SEARCH | {"cap_steps": 16}),
    "2": ("dc-extrapolation", SIGNAL | {"cap_steps": 40, "momentum": 0}),
    "2, β ≤ 0.9": ("dc-extrapolation", SIGNAL | {"cap_steps": 40, "momentum": 0.9}),
}
NOISES = {
    "Gaussian": lambda rng, size: rng.standard_normal(size),
    "Rayleigh": lambda rng, size: rng.rayleigh(1, size),
    "gamma": lambda rng, size: rng.gamma(1, 2, size),
    "exponential": lambda rng, size: rng.exponential(2, size),
    "uniform": lambda rng, size: rng.uniform(0, 2, size),
}
BASELINES = ("group-mcp", "gpdasc", "group-omp", "group-spgl1")

# (algorithm, n): iterations, MSE. The figures for Algorithm 2 at n = 16000 are missing from our copy of the paper.
TABLE_1 = {
    ("1", 160): (42.0, 1.87e-5),
    ("1", 1600): (42.5, 2.18e-5),
    ("1", 16000): (42.8, 2.20e-5),
    ("2", 160): (83.0, 1.87e-5),
    ("2", 1600): (89.3, 2.18e-5),
}
# Keyed by the divisor of the first curvature tried. Each cell: iterations, trials for each iteration, MSE.
TABLE_2 = {
    8: {0: (839.7, 2.9, 0.75), 4: (44.5, 2.9, 2.24e-5), 20: (123.5, 2.9, 2.24e-5), 50: (273.5, 2.9, 2.24e-5)},
    15: {0: (159.6, 3.9, 1.11), 4: (43.0, 3.8, 2.24e-5), 20: (120.7, 3.8, 2.24e-5), 50: (270.7, 3.7, 2.24e-5)},
}
TABLE_3 = {
    8: {0: (40.1, 2.9, 2.26e-5), 2: (42.1, 2.9, 2.26e-5), "random": (41.6, 2.9, 2.26e-5), -1: (40.7, 2.9, 2.26e-5)},
    15: {0: (37.9, 3.8, 2.26e-5), 2: (41.3, 3.9, 2.26e-5), "random": (59.1, 3.8, 2.26e-5), -1: (38.8, 3.8, 2.26e-5)},
}
NOISY = {1e-4: (2.2e-9, 4.2e-9, 1.8e-8, 1.8e-8, 2.9e-9), 1e-2: (2.3e-5, 4.6e-5, 1.9e-4, 1.8e-4, 2.9e-5)}
TABLE_4 = {8: {0: (2.3e-18,) * 5} | NOISY, 15: {0: (5.7e-18,) * 5} | NOISY}
# For each noise level: the PSNR of Algorithm 1 with N = 1, 2 and 3, then of the baselines.
FIRST_IMAGE = {
    0.01: (31.3, 31.3, 31.3, 28.5, 28.5, 28.5, 22.9),
    0.02: (31.2, 31.2, 31.2, 22.5, 22.5, 22.4, 22.8),
    0.03: (31.3, 31.3, 31.3, 19.0, 19.0, 18.5, 22.5),
}
SECOND_IMAGE = {
    0.01: (42.8, 43.2, 42.9, 42.6, 42.1, 39.8, 24.7),
    0.02: (36.8, 37.1, 36.7, 36.1, 33.8, 33.7, 23.7),
    0.03: (32.0, 32.3, 32.2, 31.9, 30.7, 30.1, 22.6),
}


def signals(n, trials):
    """Section 5.1: n/2 orthonormal rows, and n/10 non-zeros between 2 and 10."""
    for trial in range(trials):
        rng = np.random.default_rng([n, trial])
        truth = np.zeros(n)
        truth[rng.choice(n, n // 10, replace=False)] = rng.uniform(2, 10, n // 10)
        yield tables.OrthonormalRows(rng, n // 2, n), truth


def measured(A, truth, level=0.01, noise="Gaussian"):
    rng = np.random.default_rng(np.flatnonzero(truth))
    return cs.Problem(A, A(truth) + level * NOISES[noise](rng, A.out_shape), bounds=(0, 10))


def recover(problem, truth, algorithm="1", start=1.97, **changes):
    """The iterations, the trials in each, the MSE, the non-zeros and the time."""
    method, options = ALGORITHMS[algorithm]
    start = np.random.default_rng(0).uniform(-1, 2, truth.size) if start == "random" else np.full(truth.size, start)
    result, seconds = tables.timed_solve(problem, method, start=start, **options | changes)
    trials = np.mean([record.get("trials", 1) for record in result.history])
    return result.n_iter, trials, np.mean((result.x - truth) ** 2), np.count_nonzero(result.x), seconds


def table_1(arguments):
    rows = []
    for n in [160] if arguments.quick else [160, 1600, 16000] if arguments.full else [160, 1600]:
        runs, best = [], []
        for A, truth in signals(n, tables.trials(arguments, 10)):
            problem = measured(A, truth)
            runs.append([recover(problem, truth, algorithm) for algorithm in ALGORITHMS])
            best.append(np.mean((tables.oracle(problem, truth) - truth) ** 2))
        for algorithm, (steps, _, error, count, seconds) in zip(ALGORITHMS, np.mean(runs, axis=0), strict=True):
            their_steps, their_error = TABLE_1.get((algorithm, n), (None, None))
            cells = beside(steps, their_steps, ".1f"), beside(error, their_error, ".2e"), f"{np.mean(best):.2e}"
            rows.append([algorithm, n, *cells, beside(count, their_steps and n // 10, "g"), f"{seconds:.2f}"])
    header = ["algorithm", "n", "iterations", "MSE", "oracle's MSE", "non-zeros", "seconds"]
    tables.print_table("Table 1: signals of several sizes", header, rows)


def sweep(arguments, title, name, published, options):
    """Tables 2 and 3: Algorithm 1 with one setting varied, and two curvatures to try first."""
    n = 160 if arguments.quick else 1600
    cases = [(measured(A, truth), truth) for A, truth in signals(n, tables.trials(arguments, 10))]
    rows = []
    for divisor, cells in published.items():
        for value, theirs in cells.items():
            ours = np.mean([recover(*case, first_trial=1 / divisor, **options(value)) for case in cases], axis=0)
            rows.append([f"L/{divisor}", value, *map(beside, ours, theirs, (".1f", ".1f", ".2e"))])
    tables.print_table(f"{title}, n = {n}", ["first curvature", name, "iterations", "trials in each", "MSE"], rows)


def table_2(arguments):
    sweep(arguments, "Table 2: the cap M − k/5", "M", TABLE_2, lambda cap: {"first_cap": cap, "cap_steps": 5 * cap})


def table_3(arguments):
    sweep(arguments, "Table 3: starting points", "start", TABLE_3, lambda start: {"start": start})


def table_4(arguments):
    n = 160 if arguments.quick else 1600
    cases = list(signals(n, tables.trials(arguments, 10)))

    def error(divisor, level, noise):
        return np.mean([recover(measured(A, x, level, noise), x, first_trial=1 / divisor)[2] for A, x in cases])

    rows = []
    for divisor, levels in TABLE_4.items():
        for level, theirs in levels.items():
            ours = [error(divisor, level, noise) for noise in NOISES] if level else [error(divisor, 0, "Gaussian")] * 5
            rows.append([f"L/{divisor}", level, *map(beside, ours, theirs, [".1e"] * 5)])
    tables.print_table(f"Table 4: MSE by kind of noise, n = {n}", ["first curvature", "σ", *NOISES], rows)


def convergence(arguments):
    """Figures 2 to 4: the objective's distance from its limit, the gradient on the support, and the signal."""
    if arguments.output is None:
        return
    A, truth = next(signals(160 if arguments.quick else 1600, 1))
    problem = measured(A, truth)
    with tables.figure(arguments.output, "li-bian-toh-convergence", columns=3) as axes:
        gap, slope, signal = axes.flat
        for algorithm, (method, options) in ALGORITHMS.items():
            steps = []
            x = cs.solve(problem, method, start=np.full(truth.size, 1.97), callback=steps.append, **options).x
            gap.semilogy([abs(step.objective - steps[-1].objective) or np.nan for step in steps], label=algorithm)
            slope.semilogy([np.linalg.norm(problem.gradient(step.x)[step.x != 0]) for step in steps])
        gap.set(xlabel="iteration", ylabel="distance of the objective from its limit")
        gap.legend(title="algorithm")
        slope.set(xlabel="iteration", ylabel="gradient on the support")
        signal.plot(truth, "o", fillstyle="none", label="true")
        signal.plot(x, ".", markersize=3, label="recovered")
        signal.set(xlabel="entry")
        signal.legend(loc="upper right")


def image_table(arguments, name, title, A, truth, settings, published, to_picture=lambda x: x):
    """Table 5 for one image: the paper's settings, our defaults, and the baselines at their best."""
    rng, groups = np.random.default_rng(0), cs.Groups.channels(truth.shape)
    # The paper's box is ±10, but the phantom's mean is a larger Haar coefficient.
    box = np.array([-10, 10]) * np.ceil(np.abs(truth).max() / 10)
    levels, columns = [0.02] if arguments.quick else list(published), []
    for level in levels:
        clean, noise = A(truth), rng.standard_normal((2, *A.out_shape))
        y = clean + level * ((noise[0] + 1j * noise[1]) / np.sqrt(2) if np.iscomplexobj(clean) else noise[0])
        theirs = published[level]
        told = cs.Problem(A, y, groups, noise=level, sparsity=np.count_nonzero(groups.norms(truth)), real=True)
        runs = {}
        for memory in (1, 2, 3) if arguments.full else (2,):
            run = tables.timed_solve(
                cs.Problem(A, y, groups, bounds=box), "dc-line-search", **IMAGE | settings | {"memory": memory}
            )
            runs[f"Algorithm 1, N = {memory}"] = *run, theirs[memory - 1]
        for method in ("dc-line-search", "dc-extrapolation", "auto"):
            runs[method] = *tables.timed_solve(told.replace(), method), None
        for method, figure in zip(BASELINES, theirs[3:], strict=True):
            runs[method] = *tables.tuned_solve(told, method, truth), figure
        column = {"oracle": f"{psnr(tables.oracle(told, truth), truth):.1f}"}
        for method, (result, seconds, figure) in runs.items():
            column[method] = f"{beside(psnr(result.x, truth), figure, '.1f')}, {seconds:.1f} s"
        columns.append(column)
        if arguments.output and level == 0.02:
            pictures = {"true": truth} | {method: run[0].x for method, run in runs.items()}
            tables.draw_pictures(arguments.output, name, {key: to_picture(x) for key, x in pictures.items()})
    rows = [[method, *(column[method] for column in columns)] for method in columns[0]]
    note = "PSNR in dB, and processor time. The image is a stand-in, so compare with the oracle."
    tables.print_table(f"Table 5: {title}", ["method", *(f"σ = {level}" for level in levels)], rows, note)


def psnr(x, truth):
    return -10 * np.log10(np.mean((x - truth) ** 2))


def first_image(arguments):
    truth = tables.stroke_picture(*(12, 6) if arguments.quick else ())
    A = cs.operators.Gaussian(truth.size // 6, truth.shape)
    settings = {"entry_weight": 0.05, "group_weight": 0.05, "cap_steps": 200}
    image_table(arguments, "li-bian-toh-gaussian", "first image, Gaussian matrix", A, truth, settings, FIRST_IMAGE)


def second_image(arguments, colouring="tissues"):
    A, truth, wavelet = radial_phantom.case(colouring, *(8, 6) if arguments.quick else ())
    settings = {"entry_weight": 2e-4, "group_weight": 2e-3, "cap_steps": 100 if arguments.quick else 1200}
    title = f"second image, 22 radial lines, colouring '{colouring}'"
    image_table(arguments, f"li-bian-toh-{colouring}", title, A, truth, settings, SECOND_IMAGE, wavelet.H)


if __name__ == "__main__":
    signal_tables = {"1": table_1, "2": table_2, "3": table_3, "4": table_4, "convergence": convergence}
    images = {"5a": first_image, "5b": second_image, "5c": lambda arguments: second_image(arguments, "vivid")}
    tables.main(__doc__, signal_tables | images)
