"""Rows from outside, patterns and bare names are scored like for like."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import cs_imaging as cs
from cs_imaging import remarks
from cs_imaging.imaging.simulation import coil_kspace
from cs_imaging.methods.checks import WORSE_THAN_ZERO_FILLING


@pytest.fixture
def noisy(phantom, draw):
    """A full scan whose noise matters, with every second column and the centre."""
    full = coil_kspace(phantom.truth / phantom.truth.max(), 12)
    full = (full + 0.02 * draw(full.shape)).astype(np.complex64)
    columns = np.arange(full.shape[-1]) - full.shape[-1] // 2
    return full, np.broadcast_to((columns % 2 == 0) | (np.abs(columns) < 10), full.shape[1:])


def cg_sense(kspace, mask):
    """Ours without its last step, as another program would give it."""
    maps = cs.reconstruct(kspace[0], "zero-filled", keep_maps=True).maps.image
    A = cs.operators.Sense(cs.operators.PartialFourier(mask[0, 0]), maps)
    return cs.solve(cs.Problem(A, kspace[0][:, mask[0, 0]]), "cg-sense").x.reshape(1, *mask.shape[2:])


def test_an_outside_image_gets_our_last_step_whatever_its_scale_and_phase(noisy, scoring):
    full, mask = noisy
    image = cg_sense((full * mask)[None], mask[None, None])[0]
    ramp = np.exp(1j * np.linspace(0, 3, len(image)))[:, None]
    results = {"same": image, "turned": 7e3 * ramp * image, "magnitude": np.abs(image)}
    table = cs.compare(full * mask, ["cg-sense"], truth=full, results=results)
    maps = cs.reconstruct(full * mask, "zero-filled", keep_maps=True).maps.image
    plain, filled = (
        scoring.score(each, full[None])[0]
        for each in (image, scoring.with_samples_back(image[None], maps, (full * mask)[None]))
    )
    assert filled > plain + 1
    for label in results:
        assert table[label].psnr == pytest.approx(filled, abs=0.15)
        assert table[label].psnr - table[label].last_step_gain == pytest.approx(plain, abs=0.01)
    assert table["same"].psnr == pytest.approx(table["cg-sense"].psnr, abs=0.3)
    assert "same (samples put back)" in str(table)
    assert any("put back" in note for note in table.notes)


@pytest.mark.parametrize("layout", ["volume", "cropped", "interpolated", "trajectory"])
def test_the_last_step_restores_the_measured_samples_in_any_layout(layout, noisy):
    """Every sample is measured, so the step turns a blurred image into the truth."""
    full = noisy[0][:4, 32:64, 24:56]
    if layout == "volume":
        scan = cs.io.from_array(full[:, None] * np.hamming(8).astype(np.float32)[:, None, None], axes="coil,z,y,x")
    elif layout == "trajectory":
        points = np.stack(np.meshgrid(*2 * [np.arange(-16, 16) / 32], indexing="ij"), -1).reshape(-1, 2)
        scan = cs.io.from_array(full.reshape(4, -1), trajectory=points, matrix=(32, 32))
    else:
        sizes = {"matrix": (32, 24)} if layout == "cropped" else {"interpolated": (48, 48)}
        scan = replace(cs.io.from_array(full, axes="coil,y,x"), **sizes)
    truth = np.abs(cs.reconstruct(scan, "zero-filled").image)
    (row,) = cs.compare(scan, [], truth=truth, results={"blurred": ndimage.uniform_filter(truth, 3)})
    assert row.nrmse < (0.05 if layout == "trajectory" else 1e-4)


def test_a_transposed_image_is_scored_as_it_is_with_a_warning(photograph):
    with pytest.warns(cs.ResultWarning, match="better transposed"):
        (row,) = cs.compare(photograph, [], results={"other": photograph.swapaxes(0, 1)})
    assert row.psnr == pytest.approx(cs.metrics.psnr(photograph, photograph.swapaxes(0, 1)), abs=0.01)


def test_an_image_that_would_lose_is_left_as_it_is(noisy, scoring):
    full, mask = noisy
    truth = np.linalg.norm(scoring.to_image(full), axis=0)
    table = cs.compare(full * mask, [], truth=full, results={"exact": truth})
    assert (table[0].psnr > 100, table[0].last_step_gain, "put back" in str(table)) == (True, None, False)


@pytest.mark.filterwarnings("ignore::cs_imaging.ResultWarning")
def test_a_series_is_scored_as_a_root_sum_of_squares(noisy):
    full = np.stack([noisy[0], noisy[0][:, ::-1] / 2])
    (row,) = cs.compare(full, ["zero-filled"], axes="contrast,coil,y,x", pattern="random-lines", ratios=1)
    assert row.nrmse < 1e-5


def test_a_function_is_a_method_in_a_sweep(phantom, scoring):
    seen = []

    def zero_filling(kspace, mask):
        seen.append((kspace.shape, mask.shape, mask.mean(), kspace[~np.broadcast_to(mask, kspace.shape)].any()))
        image = np.linalg.norm(scoring.to_image(kspace), axis=1)
        kspace[...] = 0  # It may do as it likes with its own copy.
        return image

    full = np.stack([phantom.full, phantom.full[::-1]])
    table = cs.compare(full, [zero_filling, "zero-filled"], ratios=[0.2, 0.3], seeds=2, axes="slice,coil,y,x")
    assert {each[:2] + each[3:] for each in seen} == {((1, 4, 96, 80), (1, 1, 96, 80), False)}
    assert [each[2] for each in seen] == pytest.approx([0.2] * 4 + [0.3] * 4, abs=0.005)
    for mine, ours in zip(table.rows[::2], table.rows[1::2], strict=True):
        assert (mine.method, mine.psnr) == ("zero_filling", pytest.approx(ours.psnr, abs=1e-3))


def test_a_function_on_a_picture(photograph, scoring):
    methods = {"mine": lambda kspace, _: scoring.to_image(kspace)[:, 0], "ours": "zero-filled"}
    mine, ours = cs.compare(photograph, methods)
    assert mine.psnr == pytest.approx(ours.psnr, abs=0.01)
    assert "Cartesian k-space" in cs.compare(photograph, methods, sampling="pixels")[0].error


def test_a_function_is_scored_on_held_out_samples_whatever_its_phase(noisy):
    full, mask = noisy
    table = cs.compare(full * mask, {"mine": lambda k, m: 5j * cg_sense(k, m), "ours": "cg-sense"})
    assert table["mine"].held_out == pytest.approx(table["ours"].held_out, rel=0.1)


def test_a_function_that_fails_is_a_row_that_says_why(phantom):
    methods = {"shape": lambda k, _: k, "nan": lambda _, m: m[0] * np.nan, "raises": lambda k, m: 1 / 0}
    errors = [row.error for row in cs.compare(phantom.full, methods)]
    assert "1×96×80" in errors[0]
    assert "NaN" in errors[1] or "finite" in errors[1]
    assert "ZeroDivisionError" in errors[2]


def test_a_row_gives_the_share_really_sampled(phantom):
    (row,) = cs.compare(phantom.full, ["zero-filled"], pattern="every-nth", ratios=0.25, centre=16)
    lines = np.arange(-48, 48)
    assert (row.pattern, row.ratio) == ("every-nth", 0.25)
    assert row.sampled == pytest.approx(np.mean((lines % 4 == 0) | ((lines >= -8) & (lines < 8))))


def test_lines_are_whole_readouts_of_a_bart_file(phantom, scoring, tmp_path):
    """BART's readout is dimension 0, which holds the rows here."""
    scoring.write_cfl(tmp_path / "k", phantom.full[None])
    (row,) = cs.compare(tmp_path / "k.cfl", "zero-filled", pattern="random-lines")
    along = row.scene.mask.shape.index(96)
    assert np.array_equal(row.scene.mask.any(along), row.scene.mask.all(along))


def test_a_bart_image_beside_a_raw_file_is_not_transposed(real_data, tmp_path):
    path = real_data / "files" / "siemens_gre_2coil.dat"
    cs.save(tmp_path / "x.cfl", cs.reconstruct(path))
    assert cs.compare(path, [], results={"given": tmp_path / "x.cfl"})[0].nrmse < 1e-3
    assert cs.compare(path, "zero-filled", truth=tmp_path / "x.cfl")[0].nrmse < 1e-3


def test_one_command_ranks_three_masks_at_equal_share(command, root):
    mask = np.zeros((96, 80), bool)
    mask[:, 24:56] = True
    np.save("central.npy", mask)
    flags = "--pattern", "random-lines,uniform", "--pattern", "central.npy", "--methods", "zero-filled", "--json"
    run = command("compare", root / "data" / "phantom_full.npy", *flags)
    assert [row["pattern"] for row in run.json] == ["random-lines", "uniform", "central.npy"]
    assert [row["sampled"] for row in run.json] == pytest.approx([0.4] * 3, abs=0.01)
    (ranking,) = [line for line in run.err.splitlines() if "best first" in line]
    assert sorted(run.json, key=lambda row: ranking.index(row["pattern"])) == sorted(run.json, key=lambda r: -r["psnr"])
    assert "warning" not in run.err


def test_a_pattern_whose_centre_comes_on_top_does_not_win_by_it(phantom):
    options = {"methods": "zero-filled", "pattern": ["every-nth", "random-lines"], "centre": 16}
    first, second = cs.compare(phantom.full, **options)
    assert (first.sampled, second.sampled) == pytest.approx((0.375, 0.375))
    assert np.mean(second.scene.mask) == pytest.approx(0.375)
    with pytest.warns(cs.ResultWarning, match="unequal"):
        assert [row.sampled for row in cs.compare(phantom.full, ratios=0.25, **options)] == [0.375, 0.25]


def test_every_list_flag_may_be_repeated(command, root):
    flags = "--ratios 0.2 --ratios 0.4 --noises 0 --noises 0.1 --methods zero-filled --methods cg-sense --json"
    rows = command("compare", root / "data" / "picture.png", *flags.split()).json
    assert len({(row["ratio"], row["noise"], row["method"]) for row in rows}) == 8


@pytest.mark.filterwarnings("ignore::cs_imaging.ResultWarning")
def test_a_bare_name_takes_patches_and_keeps_its_label(photograph):
    table = cs.compare(photograph[:24, :24], ["group-lasso", "group-lasso@wavelet", cs.solvers.GroupLasso(max_iter=9)])
    assert [(row.method, row.transform) for row in table] == [
        ("group-lasso", "patches"),
        ("group-lasso@wavelet", "wavelet"),
        ("group-lasso (max_iter=9)", "wavelet"),
    ]
    assert "patches" in str(table)


def test_tuning_stays_in_the_transform_of_the_bare_name(photograph):
    (row,) = cs.compare(photograph[:16, :16], ["group-lasso"], tune=True, noises=0.05, ratios=0.5)
    assert (row.transform, row.tuned) == ("patches", "weight")


def test_the_default_rows_and_baseline_stay_in_wavelets(command, photograph):
    np.save("face.npy", photograph[:16, :16])
    flags = "--seeds", 2, "--ratios", 0.5, "--set", "group-lasso.max_iter=7", "--json"
    rows = {row["method"]: row for row in command("compare", "face.npy", *flags).json}
    assert [rows[name]["transform"] for name in ("group-lasso@wavelet", "group-mcp@wavelet")] == ["wavelet"] * 2
    assert (rows["group-lasso@wavelet"]["difference"], rows["group-lasso@wavelet"]["options"]["max_iter"]) == (0, 7)


@pytest.mark.filterwarnings("ignore::cs_imaging.ResultWarning")
def test_no_guess_about_zero_filling_where_the_truth_is_known(photograph):
    class Doubted(cs.solvers.solver_class("zero-filled")):
        def steps(self, problem):
            remarks.warn(f"It is probably {WORSE_THAN_ZERO_FILLING}.", "Another doubt.")
            return super().steps(problem)

    measured = cs.imaging.simulate(photograph, "fourier", 0.3)
    assert len(cs.compare(measured, Doubted())[0].warnings) == 2
    assert cs.compare(measured, Doubted(), truth=photograph)[0].warnings == ["Another doubt."]


@pytest.mark.parametrize("target", ["truths/a.csv", "peer/b.csv"])
def test_no_table_replaces_a_file_that_is_read_from_a_folder(target, command, rng, scoring):
    for folder in "truths", "peer":
        Path(folder).mkdir()
        for name in "ab":
            np.savetxt(f"{folder}/{name}.csv", image := rng.random((12, 12)), delimiter=",")
            np.save(f"{name}.npy", scoring.to_kspace(image) * (np.arange(12) % 3 != 1))
    before = Path(target).read_bytes()
    flags = "--truth", "truths", "--result", "peer=peer", "--methods", "zero-filled"
    assert "would replace" in command.refuses("compare", "a.npy", "b.npy", *flags, "-o", target)
    table = cs.compare(["a.npy", "b.npy"], "zero-filled", truth="truths", results={"peer": "peer"})
    with pytest.raises(cs.InputError, match="would replace"):
        table.save(target)
    assert Path(target).read_bytes() == before


def test_no_figure_replaces_the_source_or_a_mask(command, photograph):
    cs.save("face.png", photograph)
    cs.save("mask.png", (photograph > 0.4).astype(float))
    for name in "face.png", "mask.png":
        assert "would replace" in command.refuses("compare", "face.png", "--pattern", "mask.png", "-o", name)


def test_a_regulariser_is_a_method_in_a_sweep(phantom):
    class Blur(cs.Regulariser):
        def prox(self, image, sigma):
            return image + min(10 * sigma, 1) * (ndimage.gaussian_filter(image, (0, 0.7, 0.7)) - image)

    table = cs.compare(phantom.full, {"mine": Blur(), "plain": "zero-filled"}, ratios=[0.3, 0.5])
    for mine, plain in zip(table.rows[::2], table.rows[1::2], strict=True):
        assert (mine.method, mine.error) == ("mine", None)
        assert mine.psnr > plain.psnr + 3
