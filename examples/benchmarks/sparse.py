"""Exactly sparse signals: group-l0, which is told nothing, against the oracle, spgl1 and skglm."""

import numpy as np
import signals
from measuring import print_header, print_row, timed
from signals import psnr

import cs_imaging as cs


def spgl1(problem, truth):
    """Told the norm of the noise."""
    return cs.solve(problem, "group-spgl1", radius=np.linalg.norm(problem.A(truth) - problem.y)).x


def best_skglm(problem, truth):
    """The best of a range of weights, with the time of that one fit."""
    from skglm import GroupLasso

    matrix, fits = np.asfortranarray(problem.A.matrix), []
    GroupLasso(3, fit_intercept=False).fit(np.asfortranarray(matrix[:9, :9]), problem.y[:9])  # compiles
    for weight in (0.1, 0.03, 0.01, 0.003, 0.001):
        model, seconds = timed(
            GroupLasso(3, weight / len(matrix), tol=1e-7, fit_intercept=False).fit, matrix, problem.y
        )
        fits.append((psnr(truth, model.coef_), seconds))
    return max(fits)


def row(label, problem, truth, *more):
    runs = timed(lambda: cs.solve(problem, "group-l0").x), timed(spgl1, problem, truth)
    cells = [f"{score:.1f} ({seconds:.1f} s)" for score, seconds in [*((psnr(truth, x), s) for x, s in runs), *more]]
    print_row(label, f"{psnr(truth, signals.oracle(problem, truth)):.1f}", *cells, *[""] * (1 - len(more)))


print_header("PSNR in dB", "problem", "oracle", "`group-l0`", "spgl1", "skglm")
for noise in (0.01, 0.001):
    case = signals.gaussian_case(1152, 6912, 152, noise, seed=0)
    row(f"Gaussian 1152×6912, 152 groups, noise {noise}", *case, best_skglm(*case))
for pattern in ("variable-density", "uniform"):
    row(f"FFT after Haar, 724 groups, {pattern}", *signals.fourier_case(pattern, 0.01, seed=0))

print_header("Signals too dense to recover: Gaussian 300×1200, PSNR in dB", "active groups", "`auto`", "`group-lasso`")
for active in (80, 120, 400):
    problem, truth = signals.gaussian_case(300, 1200, active, 0.01, seed=0)
    print_row(active, *(f"{psnr(truth, cs.solve(problem, method).x):.2f}" for method in ("auto", "group-lasso")))


def with_skglm(matrix, y, truth, robust):
    """The least error of skglm's group lasso, or its robust lasso and MCP, over a range of weights."""
    from skglm import GeneralizedLinearEstimator, GroupLasso, datafits, penalties, solvers

    weights = np.geomspace(1e-5, 1e-2, 10)
    models = [GroupLasso(3, weight, tol=1e-7) for weight in weights]
    for weight in weights if robust else ():
        for penalty in penalties.L1(weight), penalties.MCPenalty(weight, 3 * len(matrix)):
            models.append(GeneralizedLinearEstimator(datafits.Huber(0.02), penalty, solvers.AndersonCD(tol=1e-7)))
    return min(np.linalg.norm(model.fit(np.asfortranarray(matrix), y).coef_ - truth) for model in models)


print_header("Regression, Gaussian 200×600 with 10 groups: error over the oracle's", "case", "`auto`", "skglm")
for title, facts in ("an intercept of 3", {"intercept": True}), ("5% outliers", {"loss": "huber"}):
    ratios = []
    for seed in range(5):
        problem, truth = signals.gaussian_case(200, 600, 10, 0.01, seed)
        y = problem.y + (3 if "intercept" in facts else np.resize([3, *[0] * 19, -3, *[0] * 19], 200))
        ours = np.linalg.norm(cs.solve(problem.replace(y=y, **facts)).x - truth)
        theirs = with_skglm(problem.A.matrix, y, truth, "loss" in facts)
        ratios.append(np.array([ours, theirs]) / np.linalg.norm(signals.oracle(problem, truth) - truth))
    print_row(title, *(f"{ratio:.2f}" for ratio in np.mean(ratios, 0)))
