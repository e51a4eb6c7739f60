"""Any penalty in any transform."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

import cs_imaging as cs
from cs_imaging import _threads, penalties, solvers
from cs_imaging import operators as op
from cs_imaging.imaging.simulation import simulate
from cs_imaging.methods.lookup import find_solver
from cs_imaging.solvers.loop import run
from cs_imaging.solvers.registry import solver_class

PAPERS = ["capped-concave", "dc-line-search", "dc-extrapolation", "partial-sparse", "s-difference"]


def dense(A):
    return np.column_stack([A.matvec(unit) for unit in np.eye(A.shape[1])])


@pytest.fixture(autouse=True)
def one_thread():
    """On problems this small, starting threads takes longer than the work."""
    with _threads.limited(1):
        yield


@pytest.fixture
def tiny(rng):
    truth = np.add.outer(np.arange(6) > 2, np.arange(5) / 4)
    A = op.Matrix(rng.standard_normal((20, 30)) / 5, truth.shape)
    return A, A(truth) + 0.02 * rng.standard_normal(20), truth


@pytest.fixture
def scan(photograph, draw):
    """Six noisy coils at fourfold undersampling."""
    y, x = np.ogrid[-1:1:48j, -1:1:48j]
    maps = 1 / (x + 1j * y - 1.6 * np.exp(2j * np.pi * np.arange(6) / 6)[:, None, None])
    F, maps = op.PartialFourier(cs.sampling.mask("variable-density", (48, 48), 4)), maps / np.linalg.norm(maps, axis=0)
    A = op.Sense(F, maps)
    return cs.Problem(A, A(photograph) + 0.01 * draw(A.out_shape))


@pytest.mark.parametrize("colours", [1, 2])
def test_tv_agrees_with_cvxpy(colours, tiny):
    cp = pytest.importorskip("cvxpy")
    A, y, _ = tiny
    planes, ys = [cp.Variable((6, 5)) for _ in range(colours)], np.stack([y, y[::-1]][:colours])
    down, across = (np.vstack([np.diff(np.eye(n), axis=0), np.zeros(n)]) for n in (6, 5))
    slopes = cp.vstack([cp.vec(slope, "C") for x in planes for slope in (down @ x, x @ across.T)])
    misfit = sum(cp.sum_squares(dense(A) @ cp.vec(x, "C") - own) for x, own in zip(planes, ys, strict=True))
    cp.Problem(cp.Minimize(misfit / 2 + 0.05 * cp.sum(cp.norm(slopes, axis=0)))).solve()
    problem = cs.Problem(op.PerChannel(A, colours), ys, axes="contrast,y,x")
    assert_allclose(cs.solve(problem, "tv", weight=0.05, tol=1e-8).x, [x.value for x in planes], atol=2e-3)


def test_the_balanced_model_agrees_with_cvxpy(tiny):
    cp = pytest.importorskip("cvxpy")
    A, y, truth = tiny
    W = op.Patches(truth + 0.1 * A.H(y), patch=2, members=10)
    frame, alpha = dense(W), cp.Variable(W.shape[0])
    penalty = sum(cp.norm(alpha[np.flatnonzero(W.groups.owners == group)]) for group in range(W.groups.count))
    gap = A.norm() * (alpha - frame @ frame.T @ alpha)
    loss = (cp.sum_squares(dense(A) @ frame.T @ alpha - y) + cp.sum_squares(gap)) / 2
    cp.Problem(cp.Minimize(loss + 0.05 * penalty)).solve()
    ours = cs.solve(cs.Problem(A, y, transform=W), "group-lasso", weight=0.05, tol=1e-9)
    assert_allclose(ours.x.ravel(), frame.T @ alpha.value, atol=1e-3)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("group-l0", {}),
        ("dc-line-search", {"memory": 0}),
        ("dc-extrapolation", {"momentum": 0}),
        ("partial-sparse", {}),
    ],
)
def test_in_patches_the_objective_falls(method, options, scan):
    result = cs.solve(scan, f"{method}@patches", tol=1e-3, **options)
    values = [record["objective"] for record in result.history]
    assert len(values) > 4
    assert np.all(np.diff(values) <= 1e-9 * values[0])


@pytest.mark.parametrize("method", ["group-l0", "group-lasso", *PAPERS])
def test_in_patches_each_beats_group_lasso_in_wavelets_and_keeps_up_with_the_default(
    method, scan, photograph, distance
):
    ours, lasso, default = (cs.solve(scan, name) for name in (f"{method}@patches", "group-lasso@wavelet", "auto"))
    assert (ours.status, ours.warnings) == ("converged", [])
    assert distance(ours.x, photograph) < 0.85 * distance(lasso.x, photograph)
    decibels = 20 * np.log10(distance(ours.x, photograph) / distance(default.x, photograph))
    assert decibels < (1 if method == "group-lasso" else 0.25)


@pytest.mark.parametrize(("method", "rounding"), [("patch-groups", 3e-3), ("tv", 3e-3), ("group-l0@patches", 0.015)])
def test_equal_operators_give_equal_images(method, rounding, scan, distance):
    """A hard threshold cannot hold 3e-3: rounding flips a tie between two patches, and whole groups then come or go."""
    A = scan.A
    forms = 1.0 * A, op.PerChannel(A.sampling, 6) @ op.Sensitivities(A.maps)
    for other in forms:
        assert distance(cs.solve(scan.replace(A=other), method).x, cs.solve(scan, method).x) < rounding


@pytest.mark.parametrize(
    "method", ["auto", "wavelet-groups", "group-l0@patches", "group-l0", "group-lasso", "group-lasso@undecimated", "tv"]
)
def test_the_record_replays_the_run(method, photograph, distance):
    measured = simulate(photograph, "fourier", 0.25, noise=0.01)
    first = cs.reconstruct(measured, method)
    assert distance(cs.reconstruct(measured, first.method, **first.options).image, first.image) < 1e-5


def test_group_l0_in_patches_is_3_db_above_the_group_lasso_on_colour():
    from skimage import data

    picture = data.astronaut()[60:156, 170:266] / 255
    measured = simulate(picture, "fourier", 0.25)
    ours, lasso = (cs.reconstruct(measured, name).image for name in ("group-l0", "group-lasso@wavelet"))
    assert cs.metrics.psnr(picture, ours) > cs.metrics.psnr(picture, lasso) + 3


def test_a_denoiser_gets_real_planes_near_1_at_any_scale(scan, photograph, distance):
    seen = []

    def denoise(plane, sigma):
        seen.append((plane.dtype.kind, plane.ndim, np.abs(plane).max()))
        return plane + (ndimage.median_filter(plane, 3) - plane).clip(-sigma, sigma)

    x = cs.solve(scan.replace(y=1e6 * scan.y), solvers.PlugAndPlay(denoise)).x / 1e6
    assert {each[:2] for each in seen} == {("f", 2)}
    assert 0.7 < max(each[2] for each in seen) < 2
    assert distance(x, photograph) < 0.7 * distance(scan.back_projection, photograph)


@pytest.mark.parametrize(
    "method", ["group-l0@differences", "group-omp@patches", "tv@patches", "patch-groups@wavelet", "auto@curvelets"]
)
def test_a_pair_that_cannot_work_is_refused(method, command, root):
    command.refuses("reconstruct", root / "data/phantom_undersampled.npy", "--method", method, "-o", "x.npy")


def test_options_are_honoured_or_warned_of(scan):
    assert cs.solve(scan, "patch-groups", tol=0.01).history[-1]["stage"] == "patches"
    assert cs.solve(scan, "wavelet-groups", threshold=1e-4).history[-1]["threshold"] == pytest.approx(1e-4)
    assert solvers.Auto(tol=1e-5).for_images().tol == 1e-5
    with pytest.warns(cs.ResultWarning, match="groups or sparsity"):
        cs.solve(scan.replace(sparsity=3), "wavelet-groups")
    with pytest.warns(cs.ResultWarning, match="effort=best is not used"):
        cs.reconstruct(scan.y, sensing=scan.A, levels=2, effort="best")


@pytest.mark.parametrize("shape", [(16, 12, 12), (17, 12, 12), (40, 40, 31)])
def test_a_guess_at_the_axes_is_announced(shape):
    with pytest.warns(cs.ResultWarning, match="guessed"):
        cs.solve(cs.Problem(op.Identity(shape), np.ones(shape)), "wavelet-groups", iterations=1)


@pytest.fixture
def small(photograph):
    return simulate(photograph[:24, :24], "fourier", 0.4, noise=0.01)


@pytest.mark.parametrize(
    ("method", "options", "transform"),
    [
        ("group-lasso", {}, "patches"),
        ("capped-concave", {"max_iter": 999}, "patches"),
        ("group-lasso", {"weight": 0.01}, "wavelet"),
        ("dc-line-search", {"entry_weight": 1e-4}, "wavelet"),
        ("group-lasso", {"levels": 2}, "wavelet"),
        ("group-omp", {}, "wavelet"),
        (solvers.GroupLasso(), {}, "wavelet"),
    ],
)
def test_a_bare_name_takes_patches_unless_it_is_given_a_weight_or_a_wavelet(method, options, transform, small):
    result, name = cs.reconstruct(small, method, **options), getattr(method, "name", method)
    assert (result.method, result.requested, result.options["transform"]) == (name, name, transform)
    assert_allclose(result.image, cs.reconstruct(small, f"{name}@{transform}", **options).image)


def test_the_command_takes_patches_too_and_its_record_replays(command, root):
    arguments = "reconstruct", root / "data/phantom_undersampled.npy", "--method", "group-l0"
    options = command(*arguments, "-o", "first.npy", "--json").json["options"]
    assert options["transform"] == "patches"
    command(*arguments, *(f"--set={name}={value}" for name, value in options.items()), "-o", "again.npy")
    assert_allclose(np.load("again.npy"), np.load("first.npy"), atol=1e-5)


@pytest.mark.filterwarnings("ignore::cs_imaging.ResultWarning")
@pytest.mark.parametrize("name", solvers.METHODS)
def test_a_renamed_subclass_gives_the_same_image(name, phantom, scan, draw):
    own = solver_class(name)
    renamed = type("Mine", (own,), {"name": "mine"})
    transforms = [None, "patches"] if own.takes_frames and not own.on_images else [None]
    F = op.PartialFourier(cs.sampling.mask("variable-density", (16, 16), 2))
    A = op.Sense(F, scan.A.maps[:, ::3, ::3])
    data, sensing = A(scan.back_projection[::3, ::3]) + 0.05 * draw(A.out_shape), {"sensing": A}
    if own.fills_kspace:
        data, sensing = phantom.kspace, {}
    elif name == "locally-low-rank":
        data, sensing = simulate(np.random.default_rng(0).random((16, 16, 3)), "fourier", 0.5), {}
    for transform in transforms:
        first, second = (
            cs.reconstruct(data, kind(max_iter=10 if own.on_images else 4), transform=transform, **sensing).image
            for kind in (own, renamed)
        )
        assert np.array_equal(first, second)


@pytest.mark.parametrize("method", ["tv", "group-lasso@undecimated", "locally-low-rank"])
def test_baselines_take_nothing_from_the_default(method, photograph, distance):
    truth = np.stack([photograph, photograph**2, 1 - photograph])
    A = op.PerChannel(op.PartialFourier(cs.sampling.mask("variable-density", (48, 48), 3)), 3)
    entered = set()
    sys.setprofile(lambda frame, *_: entered.add(frame.f_globals.get("__name__", "")))
    try:
        x = run(cs.Problem(A, A(truth), real=True, axes="contrast,y,x"), find_solver(method)).x
    finally:
        sys.setprofile(None)
    assert not [name for name in entered if "methods.default" in name or "regularisers" in name]
    assert distance(x, truth) < 0.7 * distance(A.H(A(truth)).real, truth)


class ElasticGroups(penalties.RadialPenalty):
    def profile(self, norms):
        return norms + 0.01 * norms**2

    def shrink(self, norms, strength):
        return np.maximum(norms - strength, 0) / (1 + 0.02 * strength)


def test_a_new_penalty_needs_only_its_map_to_get_weights_and_transforms(scan, photograph, distance):
    class Elastic(solvers.PenalisedSolver):
        convex = True

        def shrinker(self, problem, weight):
            return ElasticGroups(problem.groups, weight)

    for transform in "wavelet", "patches":
        ours, lasso = (
            cs.reconstruct(scan.y, method, sensing=scan.A, transform=transform).image
            for method in (Elastic(), "group-lasso")
        )
        assert distance(ours, photograph) < 1.05 * distance(lasso, photograph)


def test_a_regulariser_serves_as_a_method(scan, photograph, distance):
    class Median(cs.Regulariser):
        def prox(self, image, sigma):
            rough = image - ndimage.median_filter(image.real, (1, 3, 3))
            return image - rough * sigma / np.maximum(np.abs(rough), sigma)

    solved = cs.solve(scan, Median()).x
    assert distance(solved, photograph) < 0.7 * distance(scan.back_projection, photograph)
    assert distance(cs.reconstruct(scan.y, Median(), sensing=scan.A).image, solved) < 1e-3
