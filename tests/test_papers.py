"""The papers' scripts at their quick sizes, against the published figures and against the oracle."""

import re
import runpy
import sys

import pytest

# The quick sizes include cases that a baseline fails, and says so.
pytestmark = pytest.mark.filterwarnings("ignore::cs_imaging.ResultWarning")


@pytest.fixture
def tables(root, tmp_path, monkeypatch, capsys):
    """Runs a script. Each table, by the start of its title, is a list of rows that map headings to cells."""
    monkeypatch.syspath_prepend(root / "examples" / "papers")

    def run(name):
        monkeypatch.setattr(sys, "argv", [name, "--quick", "-o", str(tmp_path)])
        runpy.run_path(str(root / "examples" / "papers" / f"{name}.py"), run_name="__main__")
        assert any(tmp_path.glob("*.png"))
        printed = capsys.readouterr().out

        def table(title):
            text = printed.split(f"### {title}")[1].split("\n\n")[1]
            header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines())
            return [dict(zip(header, row, strict=True)) for row in rows]

        return table

    return run


def ours(cell):
    return float(re.match(r"[-+\d.e]+", cell)[0])


def published(cell):
    return float(re.search(r"\(([-+\d.e]+)", cell)[1])


def by_method(rows):
    return {method: ours(cell) for method, cell in map(dict.values, rows)}


def test_li_bian_toh(tables):
    table = tables("li_bian_toh")
    for row in table("Table 1")[:2]:
        assert ours(row["iterations"]) == pytest.approx(published(row["iterations"]), rel=0.1)
        assert ours(row["MSE"]) == pytest.approx(ours(row["oracle's MSE"]), rel=0.01)
        assert ours(row["non-zeros"]) == 16
    for row in table("Table 2"):
        if row["M"] != "0":
            assert ours(row["iterations"]) == pytest.approx(published(row["iterations"]), rel=0.12)
    for row in table("Table 3"):
        assert ours(row["MSE"]) < published(row["MSE"])
    for row in table("Table 4"):
        for cell in list(row.values())[2:]:
            assert 0.5 < ours(cell) / published(cell) < 2
    psnr = by_method(table("Table 5: first image"))
    assert min(psnr["dc-line-search"], psnr["dc-extrapolation"], psnr["auto"]) > psnr["oracle"] - 0.2
    assert psnr["group-spgl1"] < psnr["oracle"] - 10


def test_wu_peng_zhang(tables):
    table = tables("wu_peng_zhang")
    (row,) = table("Table 1")
    assert ours(row["error, σ = 0"]) < 1e-3
    assert ours(row["error, σ = 0.001"]) == pytest.approx(published(row["error, σ = 0.001"]), rel=0.15)
    (row,) = table("Table 2")
    assert ours(row["partial-sparse"]) == pytest.approx(published(row["partial-sparse"]), rel=0.3)
    (row,) = table("Table 3")
    assert ours(row["partial-sparse"]) == pytest.approx(ours(row["oracle"]), rel=0.05)
    assert ours(row["partial-sparse"]) < min(
        ours(row[name]) for name in ("pgm-gso", "group-spgl1", "group-mcp", "irls")
    )


def test_pan_chen(tables):
    table = tables("pan_chen")
    (row,) = table("Table 2")
    assert ours(row["our defaults"]) == ours(row["true"])
    for number in 3, 4, 6:
        (row,) = table(f"Table {number}")
        for penalty in "l1", "mcp", "lp", "fraction", "our defaults":
            assert ours(row[penalty]) > max(published(row["l1"]), ours(row["group SPGL1"]) + 5)
        if number != 4:
            assert ours(row["our defaults"]) > ours(row["oracle"]) - 0.2


def test_sun_et_al(tables):
    table = tables("sun_et_al")
    for row in table("Example 1"):
        assert ours(row["t"]) == published(row["t"])
    for number in 2, 3:
        assert max(by_method(table(f"Table {number}")).values()) < 1e-4
    for number in 4, 5:
        errors = by_method(table(f"Table {number}"))
        assert errors["s-difference (l1)"] == pytest.approx(errors["oracle"], rel=0.03)
        assert errors["s-difference (l1)"] < errors["l1-admm"] / 2
    for row in table("Table 6"):
        assert ours(row["fbs"]) < (2e-4 if row["noise"] == "0" else published(row["fbs"]))
