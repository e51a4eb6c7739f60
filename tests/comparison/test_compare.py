import csv
import json
from pathlib import Path

import numpy as np
import pytest

import cs_imaging as cs


@pytest.fixture
def sparse(draw):
    A, truth = draw((40, 90), float), np.zeros(90)
    truth[:9] = 2
    return cs.Problem(A, A @ truth + 0.1 * draw(40, float), np.arange(90) // 3), truth


def test_scores_are_those_of_the_methods_own_result(sparse):
    problem, truth = sparse
    table = cs.compare(problem, ["group-l0", "group-lasso", "wavelet-groups"], truth=truth)
    assert table["group-lasso"].psnr == pytest.approx(cs.metrics.psnr(truth, cs.solve(problem, "group-lasso").x))
    assert table["group-l0"].psnr > table["group-lasso"].psnr
    assert "needs an image" in table["wavelet-groups"].error
    assert "<table" in table._repr_html_()
    assert "group-l0" in cs.solve(problem)._repr_html_()


def test_tuning_helps_and_is_labelled(sparse):
    problem, truth = sparse
    poor = {"lasso": cs.solvers.GroupLasso(weight=30)}
    plain, tuned = (cs.compare(problem, poor, truth=truth, tune=tune) for tune in (False, True))
    assert tuned[0].psnr > plain[0].psnr + 6
    assert "oracle" in repr(tuned)
    with pytest.raises(cs.InputError, match="truth"):
        cs.compare(problem, tune=True)


def test_without_a_truth_samples_are_held_out(phantom):
    ours, plain = cs.compare(phantom.kspace, ["auto", "zero-filled"])
    assert ours.psnr is None
    assert ours.held_out < 0.5 * plain.held_out


def test_samples_of_a_trajectory_are_held_out_too(phantom, scoring, rng):
    points = rng.normal(0, 0.16, (3000, 2)).clip(-0.5, 0.5)
    samples = np.stack(
        [cs.operators.NonuniformFourier(points, (96, 80))(coil) for coil in scoring.to_image(phantom.full)]
    )
    ours, plain = cs.compare(samples, ["auto", "zero-filled"], trajectory=points, matrix=(96, 80))
    assert ours.held_out < 0.5 * plain.held_out


def test_a_sweep_and_its_tables(command, root):
    outputs = [word for suffix in ("csv", "json", "md", "tex") for word in ("-o", f"table.{suffix}")]
    sweep = "--ratios", "0.2,0.4", "--noises", "0,0.05", "--seeds", 2, "--methods", "zero-filled"
    rows = command("compare", root / "data" / "picture.png", *sweep, *outputs, "--json").json
    assert len(rows) == 8
    assert json.loads(Path("table.json").read_text()) == rows
    with Path("table.csv").open(encoding="utf-8-sig") as file:
        assert [float(row["psnr"]) for row in csv.DictReader(file)] == pytest.approx([row["psnr"] for row in rows])
    assert "tabular" in Path("table.tex").read_text()


def test_flattering_sources_get_a_warning(command, root, phantom):
    cs.save("photo.jpg", cs.io.load_source(root / "data" / "picture.png"))
    np.save("padded.npy", np.pad(phantom.full, ((0, 0), (48, 48), (40, 40))))
    for name, words in ("photo.jpg", "JPEG"), ("padded.npy", "zero"):
        warnings = [
            line for line in command("compare", name, "--methods", "zero-filled").err.splitlines() if "warning" in line
        ]
        assert words in " ".join(warnings)


def test_a_formula_stays_text_in_a_spreadsheet(sparse, tmp_path):
    cs.compare(sparse[0], {"=1+1": "zero-filled"}, truth=sparse[1]).save(tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8-sig") as file:
        assert next(csv.DictReader(file))["method"] == "'=1+1"
