"""Tables 2 to 7 and Figures 2 to 6 of Pan and Chen (2021), with our results beside theirs."""

import numpy as np
import radial_phantom
import tables
from tables import beside

import cs_imaging as cs

PENALTIES = ("l1", "mcp", "lp", "fraction")
# The paper measures in absolute units, and takes its iterate as it is.
PAPER = {"first_smoothing": 1, "x_scale": 1, "y_scale": 1, "tol": 1e-6, "refit": False, "max_iter": 3000}
LEVELS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)

# For each size: the non-zero groups of FISTA, group SPGL1 and the four penalties.
TABLE_2 = {
    (720, 768, 38): (633, 561, 554, 554, 554, 554),
    (900, 960, 48): (770, 717, 699, 700, 697, 697),
    (1080, 1152, 57): (933, 849, 837, 836, 836, 836),
    (1260, 1344, 67): (1091, 1045, 964, 962, 961, 961),
    (1440, 1536, 76): (1218, 1117, 1099, 1106, 1096, 1096),
    (1620, 1728, 86): (1419, 1263, 1255, 1253, 1252, 1252),
    (1800, 1920, 96): (1524, 1448, 1389, 1390, 1385, 1385),
}
# For each noise level: the PSNR of group SPGL1 and the four penalties.
TABLE_3 = (
    (19.2, 19.6, 19.6, 19.6, 19.6),
    (23.9, 48.3, 48.3, 48.3, 48.3),
    (23.9, 64.3, 64.2, 64.4, 64.2),
    (23.7, 88.3, 87.3, 87.3, 87.3),
    (23.4, 103.7, 106.9, 106.9, 106.9),
    (24.0, 105.3, 107.7, 107.7, 107.7),
)
TABLE_4 = (
    (21.4, 21.8, 21.7, 21.8, 21.7),
    (24.0, 35.2, 36.0, 36.0, 36.0),
    (24.4, 52.1, 52.1, 52.1, 52.1),
    (24.4, 71.6, 71.4, 71.4, 71.4),
    (24.4, 90.6, 94.8, 94.8, 94.8),
    (24.4, 101.6, 99.5, 97.1, 99.5),
)
TABLE_5 = (
    (18.0, 18.1, 18.1, 18.1, 18.1),
    (24.0, 39.0, 38.9, 38.9, 38.9),
    (24.9, 57.7, 58.4, 58.4, 58.4),
    (24.9, 78.1, 76.5, 76.5, 76.5),
    (24.8, 103.1, 96.2, 96.2, 96.2),
    (24.8, 106.6, 103.5, 103.5, 103.5),
)
TABLE_6 = (
    (23.5, 23.8, 23.8, 23.8, 23.8),
    (25.4, 29.4, 29.8, 29.8, 29.8),
    (25.5, 39.7, 39.7, 39.7, 39.7),
    (25.6, 41.1, 40.4, 40.4, 40.4),
    (25.5, 40.4, 40.6, 40.6, 40.6),
    (25.5, 41.8, 40.7, 40.7, 40.7),
)
# For each cap: the PSNR of capped ℓ1, and that which the other three share.
TABLE_7 = {
    0.002: (38.5, 39.6),
    0.004: (38.5, 39.6),
    0.006: (35.8, 39.6),
    0.008: (35.6, 38.8),
    0.010: (36.6, 38.5),
    0.012: (33.3, 38.8),
    0.014: (34.7, 38.9),
    0.016: (34.3, 39.2),
    0.018: (33.5, 38.6),
    0.020: (31.8, 37.4),
}


def settings(penalty, alpha, caps, growths=(3, 3, 3, 3), **shared):
    """The paper's constants for one penalty. `caps` holds that of capped ℓ1, and that of the others."""
    knee = {"mcp": {"knee": alpha}, "fraction": {"knee": 1 / alpha}}.get(penalty, {})
    own = {"penalty": penalty, "cap": caps[penalty != "l1"], "growth": growths[PENALTIES.index(penalty)]}
    return PAPER | {"first_weight": 40} | own | knee | shared


def measured(A, truth, groups, level, seed=0):
    """The problem, and the norm of its noise: the paper's σ."""
    clean, draws = A(truth), np.random.default_rng(seed).standard_normal((2, *A.out_shape))
    noise = level * ((draws[0] + 1j * draws[1]) / np.sqrt(2) if np.iscomplexobj(clean) else draws[0])
    return cs.Problem(A, clean + noise, groups, noise=level, real=True), np.linalg.norm(noise)


def table_2(arguments):
    rows = []
    sizes = {(60, 64, 3): (None,) * 6} if arguments.quick else TABLE_2
    for (count, groups, active), theirs in list(sizes.items())[: None if arguments.full else 3]:
        rng, truth = np.random.default_rng(count), np.zeros((groups, 8))
        truth[rng.choice(groups, active, replace=False)] = 2 * rng.standard_normal((active, 8))
        A = tables.OrthonormalRows(rng, count, truth.size)
        problem, radius = measured(A, truth.ravel(), cs.Groups.blocks(truth.size, 8), 0.01)
        runs = [tables.timed_solve(problem, "group-lasso", weight=0.01)]
        runs.append(tables.timed_solve(problem, "group-spgl1", radius=radius))
        for penalty in PENALTIES:
            options = settings(penalty, 20, (0.02, 0.02), (2,) * 4, radius=radius)
            runs.append(tables.timed_solve(problem, "capped-concave", start=np.ones(truth.size), **options))
        runs.append(tables.timed_solve(problem, "capped-concave"))
        theirs = (*theirs, None)
        found = [np.count_nonzero(problem.groups.norms(result.x)) for result, _ in runs]
        cells = (f"{beside(n, their, 'd')}, {run[1]:.1f} s" for n, their, run in zip(found, theirs, runs, strict=True))
        rows.append([count, groups, active, *cells])
    header = ["rows", "groups", "true", "FISTA", "group SPGL1", *PENALTIES, "our defaults"]
    tables.print_table("Table 2: non-zero groups, and processor time", header, rows)


def image_table(arguments, title, case, published, to_picture=lambda x: x, **constants):
    """The paper's settings, started from group SPGL1 as there; then our defaults, which are told only the noise."""
    A, truth, groups = case
    rows, curves = [], []
    for level, theirs in zip(LEVELS, published, strict=True):
        if arguments.quick and level != 1e-3:
            continue
        problem, radius = measured(A, truth, groups, level)
        runs = [tables.timed_solve(problem, "group-spgl1", radius=radius)]
        for penalty in PENALTIES:
            options = settings(penalty, radius=radius, **constants)
            runs.append(tables.timed_solve(problem, "capped-concave", start=runs[0][0].x, **options))
        runs.append(tables.timed_solve(problem, "capped-concave"))
        pictures = [to_picture(x) for x in (truth, *(run[0].x for run in runs), tables.oracle(problem, truth))]
        scores = [cs.metrics.psnr(pictures[0], x, peak=np.abs(pictures[0]).max()) for x in pictures[1:]]
        cells = map(beside, scores, (*theirs, None, None), [".1f"] * 7)
        times = [*(f", {seconds:.1f} s" for _, seconds in runs), ""]
        rows.append([level, *(cell + time for cell, time in zip(cells, times, strict=True))])
        curves.append([level, scores[0], np.mean(scores[1:5]), runs[0][1], np.mean([run[1] for run in runs[1:5]])])
        if arguments.output and level == 1e-3:
            shown = dict(zip(["true", "group SPGL1", *PENALTIES], pictures, strict=False))
            tables.draw_pictures(arguments.output, f"pan-chen-table-{title[6]}", shown)
    note = "PSNR in dB, and processor time. The image is a stand-in, so compare with the oracle."
    tables.print_table(title, ["noise", "group SPGL1", *PENALTIES, "our defaults", "oracle"], rows, note)
    if arguments.output:
        draw_trends(arguments.output, f"pan-chen-trend-{title[6]}", np.array(curves))


def draw_trends(folder, name, curves):
    with tables.figure(folder, name, columns=2) as axes:
        for axis, label, columns in zip(axes.flat, ("PSNR (dB)", "seconds"), ([1, 2], [3, 4]), strict=True):
            axis.semilogx(curves[:, 0], curves[:, columns], "o-", label=["group SPGL1", "Algorithm 4.1"])
            axis.set(xlabel="noise", ylabel=label)
        axis.legend()


def gaussian_case(truth, share, groups=None):
    A = cs.operators.Gaussian(truth.size // share, truth.shape, block=truth.size)
    return A, truth, groups or cs.Groups.channels(truth.shape)


def table_3(arguments):
    case = gaussian_case(tables.stroke_picture(*(12, 6) if arguments.quick else ()), 6)
    image_table(arguments, "Table 3: first image", case, TABLE_3, alpha=4, caps=(0.02, 0.01), growths=(5,) * 4)


def thresholded_picture(side, active):
    """The `active` brightest pixels of a photograph, in their order and hues, with brightnesses from 0.1 to 1.

    The paper's small caps act as hard thresholds, which find this many groups only if their sizes differ widely.
    """
    picture = tables.photograph(side).reshape(-1, 3)
    brightness, gains = picture.max(1), np.zeros(side**2)
    brightest = np.argsort(brightness, kind="stable")[-active:]
    gains[brightest] = np.geomspace(0.1, 1, active) / brightness[brightest]
    return (gains[:, None] * picture).reshape(side, side, 3)


def table_4(arguments):
    """Without --full, at half the side, as the whole matrix takes 1.5 GB."""
    side, active = (96, 1363) if arguments.full else (12, 14) if arguments.quick else (48, 341)
    case, constants = gaussian_case(thresholded_picture(side, active), 4), {"first_weight": 55, "memory": 5}
    image_table(
        arguments,
        f"Table 4: second image, {active} of {side}² pixels",
        case,
        TABLE_4,
        alpha=10,
        caps=(0.001, 0.03),
        **constants,
    )


def table_5(arguments):
    A, truth, wavelet = radial_phantom.case("tissues", *(8, 6) if arguments.quick else ())
    case, title = (A, truth, cs.Groups.channels(truth.shape)), "Table 5: third image, 22 radial lines"
    image_table(arguments, title, case, TABLE_5, wavelet.H, alpha=10, caps=(0.001, 0.01), memory=5)


def grey_case(arguments):
    """The brightest 2×2 blocks of a grey photograph, less what is below 0.3. The paper does not give their number."""
    side = 128 if arguments.full else 16 if arguments.quick else 64
    groups, grey = cs.Groups.blocks((side, side), (2, 2)), tables.photograph(side).mean(2)
    return gaussian_case(groups.keep_largest(grey * (grey >= 0.3), groups.count // 7), 4, groups)


GREY = {"alpha": 10, "growths": (1.5, 1.2, 2, 2), "memory": 8}


def table_6(arguments):
    image_table(arguments, "Table 6: fourth image", grey_case(arguments), TABLE_6, caps=(0.001, 0.001), **GREY)


def table_7(arguments):
    A, truth, groups = grey_case(arguments)
    problem, radius = measured(A, truth, groups, 1e-3)
    start, rows = cs.solve(problem, "group-spgl1", radius=radius).x, []
    for cap in [0.002] if arguments.quick else [*TABLE_7, 0.2, 1.0, 2.0]:
        runs = (settings(penalty, caps=(cap, cap), radius=radius, **GREY) for penalty in PENALTIES)
        scores = [cs.metrics.psnr(truth, cs.solve(problem, "capped-concave", start=start, **run).x) for run in runs]
        first, others = TABLE_7.get(cap, (None, None))
        rows.append([cap, *map(beside, scores, (first, others, others, others), [".1f"] * 4)])
    tables.print_table("Table 7: PSNR in dB by cap, at noise 0.001", ["cap", *PENALTIES], rows)


if __name__ == "__main__":
    tables.main(__doc__, {"2": table_2, "3": table_3, "4": table_4, "5": table_5, "6": table_6, "7": table_7})
